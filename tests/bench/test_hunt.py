import shlex
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import planted
import pytest
from commands import kstage, kstage_json
from tiny import PROBLEMS

from kstage.bench import audit, evaluate, hunt
from kstage.bench.hunting import objectives, search
from kstage.bench.hunting.moves import changed, random_sketch
from kstage.bench.hunting.sketch import Sketch, SketchNode
from kstage.instances import (
    InputError,
    NotApplicableError,
    Plan,
    PolicyError,
    Problem,
    SteinerTree,
    load,
)
from kstage.instances.problems.catalog import problem_class
from kstage.solvers import RisingDuals
from kstage.solvers.core.toolkit import algorithm_for


@pytest.mark.parametrize("problem", PROBLEMS)
def test_boosted_sampling_is_pushed_above_k(problem):
    found = hunt(problem, 3, steps=400)
    assert 3 < found.ratio <= found.bound and found.verdict == "holds"
    assert found.instance.stages == 3 and found.steps <= 400


def test_the_floor_rule_is_caught_and_the_file_shows_it(tmp_path):
    file = tmp_path / "worst.json"
    options = "--policy", "boosted-floor"
    found = kstage_json(
        "hunt",
        "steiner-tree",
        "--stages",
        10,
        *options,
        "--steps",
        400,
        "--seed",
        2,
        "--out",
        file,
        exit_code=1,
    )
    assert found["ratio"] > found["bound"] == 20 and found["verdict"] == "violated"
    again = kstage_json("evaluate", file, *options, "--exact", exit_code=1)
    assert again["ratio"] == pytest.approx(found["ratio"], rel=1e-9)


def test_a_seed_and_a_count_of_steps_fix_the_result():
    first, again, other = (hunt("vertex-cover", 2, steps=60, seed=seed) for seed in (1, 1, 2))
    assert first.instance == again.instance != other.instance


def test_a_users_false_bound_is_broken_on_a_small_instance():
    found = hunt("vertex-cover", 2, planted.Waits, steps=300)
    assert found.verdict == "violated" and found.evaluation.exact


def test_shrinking_drops_all_that_the_ratio_does_not_need(monkeypatch):
    # Waiting for one edge costs 5 times its price, and nothing else here matters.
    leaves = [
        SketchNode(inflation=5.0, clients={(1,)}),
        SketchNode(inflation=5.0, clients={(1,), (2,)}),
    ]
    lengths = {(0, 1): 1.2345, (1, 2): 1e-7, (0, 2): 7.0, (2, 3): 3.0}
    start = Sketch(SteinerTree, dict.fromkeys(range(4), 1.0), lengths, SketchNode(children=leaves))
    monkeypatch.setattr(search, "random_sketch", lambda *_: start)
    monkeypatch.setattr(search, "_RESTARTS_END", 0)
    monkeypatch.setattr(search, "_CLIMBING_ENDS", 0)
    found = hunt("steiner-tree", 2, planted.Waits, steps=100)
    assert found.ratio == pytest.approx(5)
    assert len(found.instance.problem.costs) == 1 and len(found.instance.tree) == 2
    assert found.instance.problem.costs[0] in (1, 7)


def test_a_users_algorithm_is_hunted():
    found = hunt("facility-location", 1, algorithm=planted.EagerFacilities, steps=400)
    assert found.verdict == "violated"
    assert evaluate(found.instance).verdict == "holds"


def test_a_random_policy_is_measured_again_on_fresh_runs():
    found = hunt("vertex-cover", 2, planted.SamplesOnce, steps=40)
    assert not found.evaluation.exact and found.evaluation.runs > objectives.RUNS
    low, high = evaluate(found.instance, planted.SamplesOnce, runs=1000, seed=9).ratio_bracket
    assert low <= found.ratio <= high


def test_a_policy_that_never_applies_is_refused_with_its_reason():
    with pytest.raises(NotApplicableError, match="two stages"):
        hunt("vertex-cover", 3, "boosted-exact", steps=10)


def test_the_instance_on_which_a_policy_fails_is_saved(tmp_path):
    file = tmp_path / "fault.json"
    result = kstage("hunt", "vertex-cover", "-k", 2, "--policy", "planted:NeverBuys", "-o", file)
    assert result.exit_code == 1 and "infeasible" in result.stderr
    with pytest.raises(PolicyError, match="infeasible"):
        evaluate(load(file), planted.NeverBuys)


def test_an_interrupt_saves_the_best_so_far(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(search, "changed", interrupt)
    file = tmp_path / "worst.json"
    found = kstage_json("hunt", "vertex-cover", "-k", 3, "-o", file, exit_code=130)
    assert found["interrupted"] and found["ratio"] == pytest.approx(evaluate(load(file)).ratio)


def test_with_no_time_the_first_usable_instance_is_the_result(tmp_path):
    result = kstage("hunt", "steiner-tree", "-k", 2, "--seconds", 0, "-o", tmp_path / "worst.json")
    assert result.exit_code == 0 and "(exact)" in result.stdout
    assert load(tmp_path / "worst.json").stages == 2


def test_a_place_that_cannot_be_written_is_refused_before_the_search(tmp_path, monkeypatch):
    monkeypatch.setattr(search, "random_sketch", None)
    result = kstage("hunt", "steiner-tree", "-k", 2, "-o", tmp_path / "missing" / "worst.json")
    assert result.exit_code == 2 and "folder does not exist" in result.stderr


@pytest.mark.parametrize(
    "options",
    [
        {"problem": "steiner"},
        {"stages": 0},
        {"seconds": -1},
        {"steps": 0},
        {"seed": -1},
        {"claim": "strict"},
        {"claim": "strictness", "policy": "defer"},
        {"features": ["costs"]},
        {"features": ["quantities"]},
    ],
)
def test_bad_arguments_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        hunt(**{"problem": "steiner-tree", "stages": 2} | options)


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("stages", [1, 4])
def test_moves_keep_the_stages_and_the_theorems(problem, stages):
    rng = np.random.default_rng(0)
    sketch, usable = random_sketch(problem_class(problem), stages, rng), 0
    for _ in range(300):
        try:
            instance = (moved := changed(sketch, rng)).instance()
        except InputError:
            continue
        sketch, usable = moved, usable + 1
        assert instance.stages == stages and algorithm_for(instance.problem).caveat() is None
    assert usable > 200


def everything(instance, seed, time_limit):
    assert time_limit < 1
    return Plan.from_names(instance, {0: instance.problem.elements})


def test_a_function_is_hunted_with_a_short_time_limit():
    found = hunt("vertex-cover", 2, everything, steps=15)
    assert found.evaluation.mean == pytest.approx(found.instance.problem.costs.sum())
    assert found.ratio > 1


def test_a_program_is_hunted_and_reads_the_first_format(tmp_path):
    program = tmp_path / "all.py"
    program.write_text(
        "import json, sys\n"
        "top = json.load(open(sys.argv[1]))\n"
        "assert top['format'] == 'kstage/1'\n"
        "buy = [name if type(name) is str else name[0] for name in top['vertices']]\n"
        "json.dump({'format': 'kstage-plan/1', 'tree': {'buy': buy}}, open(sys.argv[2], 'w'))\n"
    )
    command = shlex.join([sys.executable, "-S", str(program)])
    found = hunt("vertex-cover", 1, f"exec:{command} {{instance}} {{plan}}", steps=6)
    assert found.evaluation.mean == pytest.approx(found.instance.problem.costs.sum())


def test_a_problem_without_a_generator_is_never_taken_for_another():
    class Bare(Problem):
        def served(self, owned, clients):
            return owned[:, clients]

    with pytest.raises(NotApplicableError, match="Bare has no generator"):
        hunt(Bare, 2, steps=5)


FALSE_CLAIM = f"{Path(__file__).parents[1] / 'cases' / 'false_claim.py'}:NoFreeRule"


def test_a_false_claim_is_refuted_on_an_instance_that_fails_the_audit(tmp_path):
    file, options = tmp_path / "worst.json", ("--algorithm", FALSE_CLAIM)
    command = "hunt", "facility-location", "-k", 2, "--claim", "c-strictness", "--steps", 1500
    found = kstage_json(*command, *options, "-o", file, exit_code=1)
    assert found["worst"] > found["limit"] == 2 and found["verdict"] == "violated"
    assert audit(load(file), FALSE_CLAIM, samples=1, seed=7)["c-strictness"].fails
    assert audit(load(file), samples=1).passed


@pytest.mark.parametrize(
    ("problem", "claim", "least"),
    [
        ("steiner-tree", "c-strictness-residual", 0.99),
        ("facility-location", "c-strictness", 1.1),
        ("vertex-cover", "c-strictness", 0.99),
        ("vertex-cover", "result-5-cost", 1.9),
    ],
)
def test_a_true_claim_is_pressed_but_holds(problem, claim, least):
    found = hunt(problem, 2, claim=claim, steps=1000 if problem == "facility-location" else 200)
    assert least <= found.ratio <= found.bound and found.verdict == "holds"


def test_what_is_not_claimed_cannot_be_violated(tmp_path):
    options = "--claim", "cross-monotonicity", "--steps", 200, "-o", tmp_path / "worst.json"
    shown = kstage("hunt", "vertex-cover", "-k", 1, *options)
    assert shown.exit_code == 0 and "no-guarantee" in shown.stdout
    assert not audit(load(tmp_path / "worst.json"), samples=1)["cross-monotonicity"].holds


def test_the_improved_bound_is_judged(monkeypatch):
    monkeypatch.setattr(RisingDuals, "_improved_bound", lambda stages: 1.5)
    found = hunt("vertex-cover", 2, steps=50)
    assert 1.5 < found.ratio <= found.bound and found.verdict == "violated"


def test_features_reach_the_instances():
    features = "node-costs", "final-connections", "quantities"
    rng = np.random.default_rng(0)
    sketch = random_sketch(problem_class("facility-location"), 3, rng, frozenset(features))
    for _ in range(150):
        with suppress(InputError):
            instance = (moved := changed(sketch, rng)).instance()
            sketch = moved
    assert instance.tree.quantities and (instance.problem.quantities != 1).any()
    assert len({costs.tobytes() for costs in instance.tree.costs.values()}) > 1
    found = hunt("facility-location", 4, "primal-dual", features=features, steps=30)
    assert (found.bound, found.verdict) == (3, "holds")
