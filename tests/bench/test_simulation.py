from dataclasses import replace

import numpy as np
import pytest

from kstage.bench import backtest, evaluate, simulate
from kstage.frameworks import OnlinePlanner
from kstage.instances import (
    FacilityLocation,
    IndependentDemand,
    Instance,
    LimitError,
    Node,
    Process,
    Signal,
    SteinerTree,
    TreeProcess,
    generate,
    sample_tree,
)
from kstage.solvers import Solution, SpanningTree

EDGE = SteinerTree("r", [("r", "a", 1)])


def uneven(problem):
    """A ragged tree on `problem`, with fractional inflation that differs among siblings."""
    a, b, c, d = problem.clients[1:5]
    calm = [Node(probability=0.7, clients=[a]), Node(probability=0.3, inflation=1.5, clients=[b])]
    wild = [
        Node(probability=0.2, inflation=3.5, clients=[b, c, d]),
        Node(probability=0.8, inflation=1.2, clients=[d]),
    ]
    children = [
        Node(probability=0.5, inflation=1.1, children=calm),
        Node(probability=0.2, inflation=1.8, children=wild),
        Node(probability=0.3, inflation=1.4, clients=[a, c]),
    ]
    return Instance(problem, Node(children=children))


def final_connections():
    rows = {c: {f: 1 + abs(c - f) for f in (0, 2, 5)} for c in range(6)}
    return FacilityLocation({0: 3, 2: 5, 5: 2}, rows, "final")


@pytest.mark.parametrize("kind", ["steiner-tree", "facility-location", "vertex-cover", "final"])
def test_online_on_a_trees_process_agrees_with_the_exact_cost_on_the_tree(kind):
    instance = uneven(final_connections() if kind == "final" else generate(kind, size=7).problem)
    exact, online = evaluate(instance, exact=True), simulate(TreeProcess(instance), runs=3000)
    assert online.ci[0] <= exact.mean <= online.ci[1]
    assert online.ci[1] - online.ci[0] < 0.15 * exact.mean
    assert online.stage_costs == pytest.approx(exact.stage_costs, abs=0.04 * exact.mean)
    assert online.optimum_bracket[0] <= exact.optimum <= online.optimum_bracket[1]
    assert (online.bound, online.verdict) == (exact.bound, exact.verdict)
    assert (online.optimum, online.statistical) == (None, kind != "final")


def test_cost_and_lower_bound_match_their_closed_forms_on_one_edge():
    result = simulate(IndependentDemand(EDGE, {"a": 0.2}, stages=2, inflation=3), runs=3000)
    early = 1 - 0.8**3
    assert result.stage_costs == pytest.approx((early, (1 - early) * 0.2 * 3), abs=0.04)
    assert early - 0.04 < result.optimum_bracket[0] < early


@pytest.mark.parametrize(("chance", "inflation"), [(0.001, 1), (0.001, 30), (0.02, 5), (0.1, 2)])
def test_the_interval_covers_the_truth_when_rare_events_go_unseen(chance, inflation):
    rare = Node(probability=chance, inflation=inflation, clients=["a"])
    instance = Instance(EDGE, Node(children=[rare, Node(probability=1 - chance, clients=[])]))
    exact, process = evaluate(instance, exact=True), TreeProcess(instance)
    results = [simulate(process, runs=12, seed=seed) for seed in range(20)]
    assert sum(result.ci[0] <= exact.mean <= result.ci[1] for result in results) >= 18
    assert all(result.optimum_bracket[1] >= exact.optimum * (1 - 1e-9) for result in results)
    assert all(result.verdict != "violated" for result in results)


def test_a_wasteful_algorithm_is_caught_and_its_shares_are_not_believed():
    class Wasteful(SpanningTree):
        def solve(self, prices, clients):
            return Solution(range(len(prices)), np.full(len(clients), 1000.0))

    problem = SteinerTree("r", [("r", "a", 1), ("r", "b", 100)])
    process = IndependentDemand(problem, {"a": 1}, stages=2, inflation=1)
    result = simulate(process, runs=50, algorithm=Wasteful)
    assert (result.mean, result.optimum_bracket[1], result.verdict) == (101, 1, "violated")


def test_the_seed_decides_the_result():
    process = IndependentDemand(generate("vertex-cover").problem, 0.2, stages=3, inflation=1.5)
    first, again, other = (
        replace(simulate(process, runs=20, seed=s), seconds=0) for s in (1, 1, 2)
    )
    assert first == again != other


def test_no_demand_costs_nothing_and_holds():
    result = simulate(IndependentDemand(EDGE, 0, stages=3, inflation=2), runs=5)
    assert (result.ci, result.optimum_bracket, result.verdict) == ((0, 0), (0, 0), "holds")


def test_the_draws_of_all_runs_are_counted_before_the_first(monkeypatch):
    calls = []

    def draw(history, rng):
        calls.append(history)
        return Signal(None, 2, ["a"] if history else None)

    process = Process(EDGE, draw, stages=3, max_inflation=2)
    monkeypatch.setenv("KSTAGE_MAX_DRAWS", "160")
    with pytest.raises(LimitError, match=r"176 draws .* at most 10 runs, or set KSTAGE_MAX_DRAWS"):
        simulate(process, runs=11)
    calls.clear()
    simulate(process, runs=10)
    assert len(calls) == 160


def test_where_no_useful_number_of_runs_fits_the_stages_are_blamed():
    process = IndependentDemand(EDGE, 0.5, stages=10, inflation=5)
    with pytest.raises(LimitError, match=r"one run alone .* 9 stages") as refusal:
        simulate(process, runs=2)
    assert "runs" not in str(refusal.value)


def test_at_fractional_inflation_the_bound_nears_the_optimum_from_below():
    """A rare client on a star is best served once it is known, at stage 2 or 3 alike."""
    star = SteinerTree("r", [("r", leaf, 1) for leaf in range(200)])
    rare = simulate(IndependentDemand(star, 0.01, stages=3, inflation=1.25), runs=1000)
    assert 0.9 < rare.optimum_bracket[0] / (200 * 0.01 * (1.25 + 1.25**2) / 2) < 1
    certain = simulate(IndependentDemand(EDGE, {"a": 1}, stages=4, inflation=1.25), runs=200)
    assert 0.98 < certain.optimum_bracket[0] <= 1


@pytest.mark.parametrize(
    "policy",
    ["boosted-ordered", "boosted[merge=3.6]", "boosted[merge=1.5]", "boosted-ordered[draws=3]"],
)
def test_each_sampling_policy_costs_and_draws_online_what_it_does_on_the_tree(policy):
    instance = uneven(generate("vertex-cover", size=7).problem)
    exact = evaluate(instance, policy, exact=True)
    online = simulate(TreeProcess(instance), policy, runs=800)
    assert online.stage_costs == pytest.approx(exact.stage_costs, abs=0.07 * exact.mean)
    assert (online.policy, online.bound, online.verdict) == (policy, exact.bound, "holds")
    assert online.improved_bound == exact.improved_bound
    if "merge" not in policy:  # a black box knows no bound on a merged draw but that of its stages
        assert online.draws == pytest.approx(exact.draws, rel=0.06)


@pytest.mark.parametrize("policy", ["boosted", "boosted[merge=2]", "boosted[draws=15]"])
def test_the_draws_are_the_calls_of_the_black_box(policy):
    calls = []

    def draw(history, rng):
        calls.append(history)
        return Signal(None, 2, ["a"] if len(history) == 3 else None)

    process = Process(EDGE, draw, stages=5, max_inflation=2)
    draws = simulate(process, policy, runs=2).draws
    assert draws == evaluate(sample_tree(process, 1), policy).draws
    calls.clear()
    OnlinePlanner(process, policy).start()
    assert len(calls) == draws == {"boosted": 30, "boosted[merge=2]": 40}.get(policy, 15)


def test_a_limit_on_draws_makes_a_huge_inflation_feasible():
    process = IndependentDemand(EDGE, 0.5, stages=4, inflation=1000)
    result = simulate(process, "boosted[draws=22]", runs=3)
    assert (result.mean, result.draws, result.bound) == (1, 22, 8 * 1000**3 / 20)


class Union:
    """Serves the clients of so many futures."""

    bound = 50

    def __init__(self, futures=1):
        self.futures = futures

    def decide(self, situation, rng):
        return situation.serve(np.concatenate([situation.sample(rng) for _ in range(self.futures)]))


def test_a_users_policy_draws_from_the_process_itself():
    """A sampled tree of 36 leaves would mostly lack the client, and so would all draws from it."""
    process = IndependentDemand(EDGE, {"a": 0.01}, stages=2, inflation=300)
    result = simulate(process, Union(800), runs=5)
    assert (result.stage_costs, result.draws, result.bound) == ((1, 0), 800, 50)
    tested = backtest(process, {"own": Union(800)}, runs=5, lower_bound=False)
    assert tested.stage_costs["own"] == (1, 0)


def test_a_policy_on_sampled_trees_has_no_bound_and_no_draws():
    result = simulate(IndependentDemand(EDGE, {"a": 1}, stages=2, inflation=2), "polished", runs=2)
    assert (result.mean, result.bound, result.draws) == (1, None, None)
    assert "sampled trees" in result.reason


def test_thirty_stages_of_mild_inflation_need_few_draws_and_no_tree():
    process = IndependentDemand(EDGE, 0.1, stages=30, inflation=1.05)
    assert simulate(process, runs=3).draws < 1000
    options = {"runs": 2, "lower_bound": False, "branching": 3}
    assert backtest(process, ["boosted", Union], **options).paths == 2
    with pytest.raises(LimitError, match="use less branching"):
        backtest(process, "defer", **options)
    assert backtest(process, Union, runs=2).lower_bound is not None
