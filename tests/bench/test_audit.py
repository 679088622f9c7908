import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import planted
import pytest
from commands import kstage, kstage_json
from tiny import PROBLEMS

from kstage.bench import Witness, audit, replay
from kstage.bench.auditing.inequalities import proved_ratio
from kstage.bench.hunting.moves import random_sketch
from kstage.instances import (
    FacilityLocation,
    InputError,
    InputWarning,
    Instance,
    Node,
    PolicyError,
    Problem,
    SteinerTree,
    VertexCover,
    generate,
    load,
    save,
)
from kstage.instances.problems.catalog import problem_class
from kstage.solvers import Claims, CostSharing, Solution, register


def each_alone(problem, clients, inflation=2):
    leaves = [Node(probability=1 / len(clients), inflation=inflation, clients=[c]) for c in clients]
    return Instance(problem, Node(children=leaves))


def star(tips):
    """With each cheap edge in S and the costly one in T, T's share is 1; the centre is unpaid."""
    prices = {"centre": tips + 1, "costly": 100} | dict.fromkeys(range(tips), 1)
    problem = VertexCover(prices, [("centre", tip) for tip in list(prices)[1:]])
    return each_alone(problem, problem.clients)


def fork():
    return each_alone(SteinerTree("r", [("r", "m", 6), ("m", "a", 2), ("m", "b", 3)]), "ab")


def twins():
    """Five facilities in one place, of which one is enough."""
    sites = dict.fromkeys("vwxyz", 10)
    return each_alone(FacilityLocation(sites, {c: dict.fromkeys(sites, 1) for c in "ab"}), "ab")


def failures(result):
    return {claim.name for claim in result.claims if claim.fails}


@pytest.mark.parametrize("problem", ["steiner-tree", "facility-location", "vertex-cover"])
@pytest.mark.parametrize("seed", range(4))
def test_the_three_algorithms_pass_with_ties_and_free_elements(problem, seed):
    rng = np.random.default_rng(seed)
    sketch = random_sketch(problem_class(problem), 3, rng)
    for table in sketch.cost_tables:
        table.update({key: float(rng.integers(0, 4)) for key in table})
    result = audit(sketch.instance(), samples=30, seed=seed)
    assert result.passed, failures(result)
    assert result["strictness"].cases and result["lemma-3"].cases


def test_the_lemmas_match_a_calculation_by_hand():
    # One edge of cost 2 is needed with chance 1/4. Two draws find it with chance 7/16, and its
    # share is 1. Z* is 1, and the leaf has the weight 1/2.
    leaves = [
        Node(probability=0.25, inflation=2, clients=["a"]),
        Node(probability=0.75, inflation=2, clients=[]),
    ]
    result = audit(Instance(SteinerTree("r", [("r", "a", 2)]), Node(children=leaves)))
    assert result["lemma-1"].worst == pytest.approx(7 / 16)
    assert result["lemma-2"].worst == pytest.approx((9 / 16 / 2) / (7 / 16))
    assert {c.coverage for c in result.claims if "result-7" not in c.name} == {"exhaustive"}


@pytest.mark.parametrize(
    ("instance", "algorithm", "claim", "worst"),
    [
        (star(3), planted.ForgetfulCover, "strictness", 4),
        (star(10), planted.ForgetfulCover, "strictness", 11),
        (star(10), planted.ForgetfulCover, "c-strictness", 11),
        (fork(), planted.DoubledShares, "competitiveness", 13 / 11),
        (twins(), planted.EagerFacilities, "approximation", 51 / 11),
        (fork(), planted.OneEdgeShort, "feasibility", 3),
    ],
)
def test_a_planted_fault_is_caught_with_a_witness(instance, algorithm, claim, worst):
    result = audit(instance, algorithm, samples=300)
    found = result[claim]
    assert not result.passed and found.fails
    assert found.worst == pytest.approx(worst)
    (again,) = replay(instance, found.witness, algorithm).claims
    assert again.fails and again.worst == found.worst and again.witness == found.witness
    assert replay(instance, found.witness).passed


def test_a_fault_at_residual_prices_alone_is_caught():
    class DearOnceAnythingIsOwned(planted.SpanningTree):
        def solve(self, prices, clients):
            solution = super().solve(prices, clients)
            return solution if prices.all() else replace(solution, purchases=range(len(prices)))

    failed = failures(audit(fork(), DearOnceAnythingIsOwned))
    assert "approximation-residual" in failed and "approximation" not in failed


def test_a_property_fails_the_audit_only_if_it_is_claimed(cases):
    instance = load(cases / "cover-with-loop.json")
    result = audit(instance, samples=30)
    shown = result["cross-monotonicity"]
    assert result.passed and not shown.holds and not shown.claimed and shown.reason
    assert "cross-monotonicity" in failures(audit(instance, planted.BoastfulCover, samples=30))


def test_the_audit_says_whether_it_tried_everything():
    result = audit(star(7), samples=20)
    assert (result["approximation"].coverage, result["approximation"].cases) == ("exhaustive", 256)
    assert (result["strictness"].coverage, result["strictness"].cases) == ("sampled", 20)
    assert result == audit(star(7), samples=20)


def test_sampled_lemmas_catch_shares_that_grow_and_can_be_replayed():
    problem = SteinerTree("r", [("r", tip, 1) for tip in range(20)])
    leaves = [
        Node(probability=1 / 20, inflation=40, clients=[tip, (tip + 1) % 20]) for tip in range(20)
    ]
    instance = Instance(problem, Node(children=leaves))
    found = audit(instance, planted.BuysNothing, samples=1)["lemma-2"]
    assert found.fails and found.coverage == "sampled"
    assert found.worst < found.witness.left / found.witness.right
    assert replay(instance, found.witness, planted.BuysNothing)["lemma-2"].worst == found.worst
    assert audit(instance, samples=1).passed


@pytest.mark.parametrize("rare", [0.002, 0.02, 0.5])
def test_samples_seldom_prove_more_than_the_truth(rare):
    # Both means are `rare`, but most samples of the right side see too little of it, or nothing.
    rng = np.random.default_rng(0)
    proved = [
        proved_ratio(np.full(200, rare), 1.0 * (rng.random(200) < rare), 1.0, risk=0.05)
        for _ in range(200)
    ]
    assert np.mean(np.array(proved) > 1) <= 0.05
    assert min(proved) > 0


def test_claims_are_withdrawn_where_the_distances_are_not_metric():
    distances = {"a": {"near": 1, "free": 100}, "b": {"near": 1, "free": 1}}
    result = audit(each_alone(FacilityLocation({"near": 1, "free": 0}, distances), "ab"))
    assert result.passed and not result["approximation"].holds
    assert "triangle" in result["approximation"].reason
    assert result["feasibility"].claimed


@pytest.mark.parametrize(
    ("name", "word"), [("two-stage.stp", "own costs"), ("facility.json", "final")]
)
def test_the_lemmas_are_withdrawn_outside_the_model(cases, name, word):
    result = audit(load(cases.parent / "samples" / name))
    assert all(word in result[f"lemma-{number}"].reason for number in (1, 2, 3))


def test_instances_with_nothing_to_try_pass():
    result = audit(Instance(VertexCover({"a": 1}, []), Node(clients=[])))
    assert result.passed and result["lemma-3"].cases == 0


def test_a_problem_of_ones_own_is_audited():
    class Shopping(Problem):
        def served(self, owned, clients):
            return owned[:, clients]

    class PayYourOwn(CostSharing):
        claims = Claims(alpha=1, c_strictness=1, strictness=1, cross_monotone=True)

        def solve(self, prices, clients):
            return Solution(clients, prices[clients])

    def formulation(problem, leaf):
        for client in leaf.clients:
            leaf.require(leaf.owned(client) >= 1)

    register(Shopping, algorithm=PayYourOwn, formulation=formulation)
    result = audit(each_alone(Shopping("abc", [1, 2, 3], "abc"), "abc"))
    assert result.passed and result["competitiveness"].worst == 1


@pytest.mark.parametrize(
    ("algorithm", "message"),
    [(planted.Raises, "Raises.solve: ZeroDivisionError"), (planted.TooFewShares, "1 shares")],
)
def test_a_broken_algorithm_is_blamed(algorithm, message):
    with pytest.raises(PolicyError, match=message):
        audit(fork(), algorithm)


def test_every_witness_replays_from_the_file(tmp_path):
    instance = generate("vertex-cover", size=12, stages=3, seed=1)
    result = audit(instance, samples=20)
    result.save(tmp_path / "audit.json")
    again = replay(instance, tmp_path / "audit.json")
    assert [(c.name, c.worst) for c in again.claims] == [(c.name, c.worst) for c in result.claims]
    with pytest.warns(InputWarning, match="RisingDuals"):
        replay(instance, result, planted.ForgetfulCover)


@pytest.mark.parametrize(
    "witness",
    [
        Witness(claim="strict"),
        Witness(claim="strictness", first=("x",)),
        Witness(claim="strictness", first="ab"),
        Witness(claim="lemma-2", node=1),
    ],
)
def test_a_witness_that_does_not_fit_is_refused(witness):
    with pytest.raises(InputError, match="witness"):
        replay(fork(), witness)


def test_the_command_fails_shows_the_witness_and_replays_it(tmp_path):
    file, saved = tmp_path / "star.json", tmp_path / "audit.json"
    save(star(3), file)
    assert kstage_json("audit", file)["passed"]
    faulty = "audit", file, "--algorithm", "planted:ForgetfulCover"
    shown = kstage(*faulty, "--out", saved)
    assert shown.exit_code == 1 and "witness against strictness" in shown.stdout
    report = kstage_json(*faulty, "--replay", saved, exit_code=1)
    assert [c["worst"] for c in report["claims"]] == [
        c["worst"] for c in json.loads(saved.read_text())["claims"]
    ]
    assert all({"name", "worst", "limit", "holds"} <= set(claim) for claim in report["claims"])
    refused = kstage("audit", file, "--replay", file)
    assert refused.exit_code == 2 and "kstage audit --out" in refused.stderr


class NoShares(planted.SpanningTree):
    def solve(self, prices, clients):
        return replace(super().solve(prices, clients), shares=np.zeros(len(clients)))


def test_an_infinite_ratio_is_null_in_json(tmp_path):
    result = audit(fork(), NoShares)
    assert result["approximation"].worst == math.inf
    result.save(tmp_path / "audit.json")
    claims = json.loads((tmp_path / "audit.json").read_text())["claims"]
    assert [(c["worst"], c["holds"]) for c in claims if c["name"] == "approximation"] == [
        (None, False)
    ]


def test_an_audit_of_another_instance_is_refused(tmp_path):
    result = audit(fork())
    result.save(tmp_path / "audit.json")
    other = each_alone(SteinerTree("r", [("r", "m", 7), ("m", "a", 2), ("m", "b", 3)]), "ab")
    for saved in result, result["strictness"].witness, tmp_path / "audit.json":
        with pytest.raises(InputError, match="found on another instance"):
            replay(other, saved)
    with pytest.raises(InputError, match="expected a Witness, an Audit or its file"):
        replay(fork(), result["strictness"])


@pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parents[1].glob("released/*")), ids=lambda folder: folder.name
)
def test_an_audit_of_a_release_replays_with_its_figures(folder):
    saved = json.loads((folder / "audit.json").read_text(encoding="utf-8"))
    instances = [load(folder / f"{kind}.json") for kind in PROBLEMS]
    (instance,) = (each for each in instances if each.name == saved["instance"])
    again = replay(instance, folder / "audit.json")
    expected = {claim["name"]: claim["worst"] for claim in saved["claims"]}
    assert {claim.name: claim.worst for claim in again.claims} == pytest.approx(expected)
    if "digest" in saved["claims"][0]["witness"]:
        return
    with pytest.warns(InputWarning, match="is replayed on 'other'"):
        replay(Instance(instance.problem, instance.tree, "other"), folder / "audit.json")
