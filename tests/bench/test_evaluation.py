import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from tiny import brute_force, tiny_instances

from kstage.bench import evaluate, yardsticks
from kstage.bench.evaluation.intervals import interval
from kstage.bench.evaluation.lower_bounds import lemma_bound
from kstage.bench.evaluation.measurement import measure
from kstage.bench.evaluation.ratios import ratio, verdict
from kstage.bench.text import span
from kstage.frameworks import get_policy
from kstage.frameworks.paper.boosted import Boosted
from kstage.instances import InputError, Instance, LimitError, Node, SteinerTree, generate, load
from kstage.solvers import Optimum, Status, solve

CASES = sorted((Path(__file__).parents[1] / "cases").glob("*.json"))


@pytest.fixture
def fork(cases):
    return load(cases / "three-stage-fork.json")


def star(clients, stages, branching):
    """Each leaf has its own clients, so that every set of leaves is another state."""
    count = branching ** (stages - 1)
    nodes = [{"clients": range(leaf, clients, count)} for leaf in range(count)]
    while len(nodes) > 1:
        made = [Node(probability=1 / branching, inflation=3, **node) for node in nodes]
        nodes = [{"children": made[i : i + branching]} for i in range(0, len(made), branching)]
    return Instance(SteinerTree("r", [("r", c, 1) for c in range(clients)]), Node(**nodes[0]))


def bracketed(lower, upper):
    return Optimum(Status.LIMIT, upper, lower, None, 0.0, "auto")


@pytest.mark.parametrize(
    ("cost", "optimum", "bound", "expected"),
    [
        ((5, 6), (2, 3), 3, "holds"),
        ((5, 6.01), (2, 3), 3, "inconclusive"),
        ((9, 10), (2, 3), 3, "inconclusive"),
        ((9.01, 10), (2, 3), 3, "violated"),
        ((0.1 + 0.2, 0.1 + 0.2), (0.15, 0.15), 2, "holds"),
        ((7e-12, 7e-12), (1e-12, 1e-12), 6, "violated"),
        ((0, 0), (0, 0), 2, "holds"),
        ((1e-30, 1e-30), (0, 0), 2, "violated"),
        ((1, 1), (0, math.inf), 2, "inconclusive"),
        ((100, 100), (1, 1), None, "no-guarantee"),
    ],
)
def test_a_verdict_needs_the_whole_of_both_brackets(cost, optimum, bound, expected):
    assert verdict(cost, optimum, bound) == expected


def test_nothing_over_nothing_is_one_and_something_over_nothing_is_no_ratio():
    assert (ratio(0, 0), ratio(1, 0), ratio(3, 2)) == (1, None, 1.5)


def test_a_small_instance_is_exact_by_default_and_sampled_on_request(fork):
    exact, sampled = evaluate(fork), evaluate(fork, runs=2500)
    assert (exact.exact, exact.runs, exact.ci) == (True, None, (exact.mean, exact.mean))
    assert exact.ratio == pytest.approx(14.76990479 / 13.4)
    assert (exact.bound, exact.verdict, exact.reason) == (6, "holds", "Theorem 6")
    assert (sampled.exact, sampled.runs) == (False, 2500)
    assert sampled.ci[0] < exact.mean < sampled.ci[1] < 1.04 * sampled.ci[0]
    assert sampled.ratio_bracket == pytest.approx(np.array(sampled.ci) / 13.4)
    for result in exact, sampled:
        assert len(result.stage_costs) == 3
        assert sum(result.stage_costs) == pytest.approx(result.mean)


@pytest.mark.parametrize("exact", [True, False])
def test_the_floor_rule_is_violated_and_the_repair_holds(cases, exact):
    instance = load(cases / "fractional-inflation.json")
    assert evaluate(instance, "boosted-floor", exact=exact).verdict == "violated"
    assert evaluate(instance, "boosted", exact=exact).verdict == "holds"


@pytest.mark.parametrize("file", CASES, ids=lambda file: file.stem)
def test_the_interval_covers_the_exact_cost_for_nine_seeds_in_ten(file):
    instance, policy = load(file), get_policy()
    exact = measure(instance, policy, exact=True).mean
    intervals = [measure(instance, policy, exact=False, seed=seed).ci for seed in range(50)]
    assert sum(low <= exact <= high for low, high in intervals) >= 45


def test_a_rare_costly_event_that_no_run_saw_keeps_the_verdict_open(cases):
    instance = load(cases / "tight-steiner.json")
    result = evaluate(instance, runs=20)
    assert result.stage_costs[:2] == (0, 0)
    assert result.ci[1] > 0.1133166078 and result.verdict != "violated"


def test_the_interval_is_students_widened_by_what_went_unseen():
    unseen, noise = 1 - 0.025 ** (1 / 100), 1.984217 * math.sqrt(100 / 99) / 10
    samples = np.array([9.0, 11.0] * 50)
    assert interval(samples, 30) == pytest.approx(
        (10 - 10 * unseen - noise, 10 + 20 * unseen + noise)
    )
    assert interval(samples, 30, cap=0.1)[1] == pytest.approx(10.1 + noise)


@pytest.mark.parametrize(("clients", "stages", "branching"), [(10, 3, 4), (600, 2, 6)])
def test_the_exact_cost_matches_a_closed_form_at_size(clients, stages, branching):
    instance = star(clients, stages, branching)
    once = 1 - (1 - 1 / branching) ** 3  # that a node draws a given child
    today = once if stages == 2 else 1 - (1 - once / branching) ** 3
    result = evaluate(instance, exact=True, optimum=False)
    assert result.stage_costs[0] == pytest.approx(clients * today)
    assert result.stage_costs[1] == pytest.approx(
        clients * (1 - today) * 3 / branching * (1 if stages == 2 else once)
    )


def test_a_hopeless_exact_cost_is_refused_before_the_algorithm_runs(monkeypatch):
    instance = star(100, 3, 10)
    assert not measure(instance, get_policy()).exact
    monkeypatch.setattr(Boosted, "step", None)
    with pytest.raises(LimitError, match="--runs"):
        evaluate(instance, exact=True)


@given(tiny_instances())
def test_the_bracket_from_lemma_1_holds_the_optimum(instance):
    result, optimum = evaluate(instance, optimum=False), brute_force(instance)
    assert result.optimum is None and result.ratio is None
    assert result.optimum_bracket[0] - 1e-9 <= optimum <= result.optimum_bracket[1] + 1e-9
    assert result.statistical == (result.optimum_bracket[0] > 0)


def test_lemma_1_is_just_below_the_expected_optimum_of_the_sample():
    # Three draws find each of 4 leaves with chance 1 − (3/4)³, and a client costs 1.
    optimum = 40 * (1 - 0.75**3)
    assert 0.96 * optimum < lemma_bound(star(40, 2, 4)) < optimum


def test_lemma_1_is_not_used_outside_the_papers_model(cases):
    result = evaluate(load(cases / "both-directions.json"), optimum=False)
    assert (result.optimum_bracket[0], result.ratio_bracket[1]) == (0, None)
    assert not result.statistical and result.verdict == "no-guarantee"


def test_the_best_bound_at_hand_is_used_on_each_side(fork):
    firm, weak = (evaluate(fork, optimum=bracketed(*each)) for each in [(13, 14), (1, None)])
    assert (firm.optimum_bracket, firm.statistical, firm.optimum) == ((13, 14), False, None)
    assert firm.ratio_bracket == pytest.approx((firm.mean / 14, firm.mean / 13))
    assert weak.optimum_bracket == (lemma_bound(fork), weak.mean) and weak.statistical


def test_a_proof_with_no_time_still_bounds_the_ratio():
    result = evaluate(generate("steiner-tree", size=40, stages=4), runs=200, time_limit=0)
    assert result.optimum is None and 1 <= result.ratio_bracket[0] < result.ratio_bracket[1]


@pytest.mark.parametrize(
    "options",
    [
        *({"runs": 0}, {"runs": 2.5}, {"runs": 5, "exact": True}, {"seed": -1}, {"exact": "no"}),
        *({"optimum": 123.4}, {"optimum": "no"}, {"progress": True}),
    ],
)
def test_bad_arguments_are_refused(fork, options):
    with pytest.raises(InputError, match=f"^{next(iter(options))}: "):
        evaluate(fork, **options)


def test_a_files_name_in_place_of_an_instance_names_the_way_on():
    with pytest.raises(InputError, match=r"expected an Instance.*instances\.load"):
        evaluate("small.json")


@pytest.mark.parametrize("function", [evaluate, yardsticks])
def test_another_instances_optimum_is_refused(function):
    small, large = (generate("steiner-tree", size=size, stages=2) for size in (5, 12))
    for instance, other in (small, large), (large, small):
        with pytest.raises(InputError, match="optimum"):
            function(instance, optimum=solve(other))


def test_a_lower_bound_that_the_policy_undercuts_is_refused(fork):
    with pytest.raises(InputError, match="lower bound is 20, but boosted has a plan"):
        evaluate(fork, optimum=bracketed(20, 30))


def test_a_sampled_result_shows_its_intervals_in_one_line(fork):
    result = evaluate(fork, runs=50, optimum=False)
    text = repr(result)
    assert f"95% in {span(*result.ci)}" in text
    assert f"Z*: {span(*result.optimum_bracket)}" in text
    assert len(text) < 170
