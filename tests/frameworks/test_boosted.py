import csv
import os
from pathlib import Path

import numpy as np
import pytest
from commands import kstage_process
from hypothesis import given
from tiny import PROBLEMS, brute_force, tiny_instance, tiny_instances

from kstage.bench import evaluate, hard_instance
from kstage.frameworks import get_policy
from kstage.frameworks.paper.bounds import multistage_bound, two_stage_bound
from kstage.instances import (
    FacilityLocation,
    Instance,
    Node,
    NotApplicableError,
    VertexCover,
    generate,
    load,
    save,
)
from kstage.solvers import Claims

with (Path(__file__).parents[1] / "cases" / "expected.csv").open() as table:
    EXPECTED = list(csv.DictReader(table))


def exact_cost(instance, policy="boosted"):
    return get_policy(policy).expectation(instance, 1e9).sum()


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row["file"])
def test_each_known_figure_is_reproduced(cases, row):
    instance = load(cases / row["file"])
    assert evaluate(instance).optimum == pytest.approx(float(row["optimum"]), rel=1e-9, abs=0)
    for policy in "boosted", "boosted-floor":
        if row[policy]:
            result = evaluate(instance, policy, exact=True, optimum=False)
            assert result.mean == pytest.approx(float(row[policy]), rel=1e-9, abs=0)


def test_the_mean_rule_falls_into_the_trap_of_section_4(cases):
    # ⌊E[σ]⌋ = 99 draws nearly always see the client, who comes once in 100 and uninflated.
    instance = load(cases / "correlated-inflation.json")
    assert exact_cost(instance, "boosted-mean") == pytest.approx(1 - 0.99**99 + 0.99**99 * 0.01)


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize(
    ("policy", "stages", "seeds"),
    [("boosted", 3, 8), ("boosted", 4, 8), ("boosted-mean", 3, 3), ("boosted-exact", 2, 4)],
)
def test_each_stages_exact_cost_agrees_with_long_runs(problem, policy, stages, seeds):
    chosen, runs = get_policy(policy), 10_000
    for seed in range(seeds):
        instance = tiny_instance(problem, stages, seed)
        exact = chosen.expectation(instance, 1e9)
        costs = chosen.costs(instance, runs, np.random.default_rng(seed))
        # The second term is for an outcome that is too rare to be seen.
        leeway = 4.5 * costs.std(axis=0) / runs**0.5 + 2e-3 * exact.sum()
        assert (abs(costs.mean(axis=0) - exact) <= leeway).all(), seed


def test_partial_payments_carry_over_and_a_leaf_buys_only_what_is_paid_in_full():
    # Two draws always find the edge to the tip, and pay 1 of the hub's 4. So the hub is owned one
    # time in 4, and a leaf that needs it pays for the other three.
    problem = VertexCover({"hub": 4, "tip": 1, "costly": 100}, [("hub", "tip"), ("hub", "costly")])
    rare = 1e-6
    leaves = [
        Node(probability=1 - rare, inflation=2, clients=[("hub", "tip")]),
        Node(probability=rare, inflation=2, clients=[("hub", "costly")]),
    ]
    stages = get_policy().expectation(Instance(problem, Node(children=leaves)), 1e9)
    assert stages == pytest.approx([2, rare * 2 * 3], rel=1e-4)


@given(tiny_instances(paper=True))
def test_the_exact_cost_lies_between_the_optimum_and_the_bound(instance):
    optimum = brute_force(instance)
    for name in ["boosted", "boosted-exact"][: 1 + (instance.stages <= 2)]:
        bound = get_policy(name).guarantee(instance).bound
        assert optimum - 1e-9 <= exact_cost(instance, name) <= bound * optimum + 1e-9


@pytest.mark.parametrize(
    ("problem", "formula", "two_stage"),
    [
        ("steiner-tree", lambda k: 2 * k, 3),
        ("facility-location", lambda k: 3 * (2**k - 1), 8.45),
        ("vertex-cover", lambda k: 2 * (4**k - 1) / 3, 4),
    ],
)
def test_the_bounds_are_those_of_figure_2_and_theorem_8(problem, formula, two_stage):
    for stages in range(1, 7):
        instance = hard_instance(problem, stages, 2)
        for name in "boosted", "boosted-floor":
            assert get_policy(name).guarantee(instance).bound == formula(stages)
    assert get_policy("boosted-exact").guarantee(hard_instance(problem, 2)).bound == two_stage


def test_the_bounds_follow_from_the_claims_alone():
    for monotone, bound in (True, 5 * (1 + 2 + 4)), (False, 5 * (1 + 6 + 36)):
        claims = Claims(alpha=5, c_strictness=2, strictness=3, cross_monotone=monotone)
        assert multistage_bound(claims, 3).bound == bound
        assert two_stage_bound(claims).bound == 8


def test_outside_the_theorems_there_is_a_reason_and_no_bound(cases):
    def sites(far, connections):
        distances = {"i": {"p": 1, "q": 1}, "j": {"p": 1, "q": far}}
        return Instance(
            FacilityLocation({"p": 1, "q": 1}, distances, connections), Node(clients=[])
        )

    for instance, policy, word in [
        (load(cases / "both-directions.json"), "boosted", "own costs"),
        (sites(3, "final"), "boosted", "final"),
        (sites(4, "inflated"), "boosted-exact", "triangle"),
        (sites(3, "inflated"), "boosted-mean", "Section 4"),
    ]:
        guarantee = get_policy(policy).guarantee(instance)
        assert guarantee.bound is None and word in guarantee.reason


@pytest.mark.parametrize(
    ("name", "policy", "message"),
    [
        ("correlated-inflation.json", "boosted-floor", "tree: .* one inflation among siblings"),
        ("three-stage-fork.json", "boosted-exact", "two stages"),
    ],
)
def test_a_policy_that_does_not_apply_says_why(cases, name, policy, message):
    with pytest.raises(NotApplicableError, match=message):
        evaluate(load(cases / name), policy)


def test_a_seed_gives_the_same_result_in_another_process(tmp_path):
    instance = generate("vertex-cover", size=12, stages=3, seed=3)
    save(instance, tmp_path / "cover.json")
    here, other = (evaluate(instance, runs=50, seed=seed, optimum=False) for seed in (7, 8))
    options = "--runs", 50, "--seed", 7, "--no-optimum", "--json"
    environment = os.environ | {"PYTHONHASHSEED": "123"}
    there = kstage_process("evaluate", tmp_path / "cover.json", *options, env=environment).stdout
    assert here.mean != other.mean
    assert f'"mean": {here.mean!r}, "ci": {list(here.ci)!r}' in there
    assert f'"optimum_bracket": {list(here.optimum_bracket)!r}' in there
