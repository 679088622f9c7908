"""The bounds and reductions for large instances, held against brute force on small ones."""

import copy
import math

import numpy as np
import pytest
from certifying import METHODS, ROUNDING, forced, gapped, small_instances, unaided
from fractional import fractional_instance
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import PROBLEMS, brute_force, plain_cost, tiny_instances

from kstage.bench import verify
from kstage.frameworks import get_policy
from kstage.instances import Instance, Node, SteinerTree, VertexCover, check, generate
from kstage.solvers import solve
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.mappings import PricedInstance, scale_exponent, tabulated
from kstage.solvers.core.search import Search
from kstage.solvers.core.toolkit import toolkit_for
from kstage.solvers.polishing import polish
from kstage.solvers.solving import minimise, quick_plan
from kstage.solvers.steiner.graph_reduction import contracted

PHASE = "bounding phase"


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("certificates") / "proof.json"


def rounds(instance, optimum, count):
    """The method after each round, its bound, and the scale of its prices."""
    exponent = scale_exponent(optimum)
    method = toolkit_for(instance.problem).bounding(instance, exponent, Clock(), METHODS[PHASE])
    for _ in range(count):
        yield method, method.advance(100), 2.0**exponent


def best_bound(instance, optimum, count=30):
    return max(bound.value / scale for _, bound, scale in rounds(instance, optimum, count))


@settings(max_examples=90)
@given(small_instances)
def test_no_round_bounds_above_brute_force_and_each_rounding_is_a_plan(instance):
    if not (optimum := brute_force(instance)):
        return
    for method, bound, scale in rounds(instance, optimum, 8):
        assert bound.value / scale <= optimum * (1 + 1e-12)
        if rounded := method.rounded():
            plan = rounded[0].plan(len(instance.tree))
            assert plain_cost(instance, plan) == pytest.approx(rounded[1] / scale)


@pytest.mark.parametrize(
    ("problem", "fraction"),
    [("steiner-tree", 0.95), ("facility-location", 0.999), ("vertex-cover", 0.99)],
)
def test_the_bound_comes_close_to_the_textbook_models_optimum(problem, fraction):
    instance = generate(problem, family="geometric", size=15, stages=3, seed=1)
    optimum = solve(instance, "extensive").objective
    assert fraction * optimum <= best_bound(instance, optimum) <= optimum * (1 + 1e-9)


def test_cliques_close_the_gap_that_edges_leave_before_the_last_stage():
    """The edges alone give half of each vertex, 2.5."""
    edges = [(u, v) for u in range(5) for v in range(u)]
    leaves = [Node(probability=0.1, inflation=100, clients=[edge]) for edge in edges]
    instance = Instance(VertexCover(dict.fromkeys(range(5), 1), edges), Node(children=leaves))
    assert best_bound(instance, 4) == pytest.approx(4, rel=1e-3)


def test_a_bundle_sees_that_the_root_must_serve_all_of_many_rare_clients():
    """On a ring, any one client is within half the way round, but all need all edges but one."""
    size = 40
    ring = SteinerTree(0, [(v, (v + 1) % size, 1) for v in range(size)])
    leaves = [Node(probability=1 / (size - 1), inflation=1e4, clients=[v]) for v in range(1, size)]
    assert 0.95 * (size - 1) <= best_bound(Instance(ring, Node(children=leaves)), size) <= size - 1


def restricted(instance, needed):
    """Facility location in which all other elements are too expensive."""
    dear = copy.copy(instance.problem)
    dear.costs = np.where(needed, dear.costs, 1e6)
    return Instance(dear, instance.tree)


def test_reduced_costs_rule_connections_out_and_keep_an_optimum():
    ruled_out = 0
    for seed in range(12):
        instance = generate(
            "facility-location", family="geometric", size=12, stages=2 + seed % 2, seed=seed
        )
        optimum = solve(instance, "extensive").objective
        for _, bound, scale in list(rounds(instance, optimum, 6))[1::4]:
            needed = bound.needed(optimum * (1 + 1e-9) * scale - bound.value)
            ruled_out += (~needed).sum()
            left = solve(restricted(instance, needed), "extensive").objective
            assert left == pytest.approx(optimum, rel=1e-9)
    assert ruled_out > 100


def test_no_purchase_of_an_optimal_cover_is_too_expensive():
    withdrawn = 0
    for seed in range(12):
        instance = fractional_instance("vertex-cover", 2 + seed % 3, seed)
        best = solve(instance, "extensive")
        for _, bound, scale in rounds(instance, best.objective, 6):
            dear = bound.too_expensive(best.objective * (1 + 1e-9) * scale - bound.value)
            withdrawn += len(dear.node)
            assert not any(e in best.plan.purchases[n] for n, e in zip(*dear, strict=True))
    assert withdrawn > 1000


@given(tiny_instances("steiner-tree"))
def test_a_plan_on_the_contracted_graph_is_a_plan_at_the_same_cost(instance):
    problem, tree = instance.problem, instance.tree
    if not len(tree.possible_clients(0)[tree.possible_clients(0) > 0]):
        return
    core = contracted(problem, tree, np.ones(len(problem.costs), np.bool_))
    outer = Search(PricedInstance(instance), Clock(), METHODS["default"])
    search = outer.mapped(tabulated(core.priced(instance), core.position, None, False))
    search.offer(minimise(search.priced).plan)
    assert plain_cost(instance, outer.plan.plan(len(tree))) == pytest.approx(search.upper)
    if not tree.costs:  # else two parts of a chain may be cheapest at different nodes
        assert search.upper == pytest.approx(brute_force(instance))


@settings(max_examples=60)
@given(small_instances)
def test_the_exact_method_finds_the_optimum_in_what_the_phase_leaves(instance):
    assert unaided(instance, PHASE) == pytest.approx(brute_force(instance), rel=2e-9)


@settings(max_examples=60)
@given(small_instances, st.integers(1, 6))
def test_the_bound_is_certified_whenever_the_phase_is_stopped(file, instance, count):
    clock = Clock()

    def report(**_):
        if clock.work.first_order_iterations >= 50 * count:
            clock.stop()

    found = forced(instance, PHASE, clock, file, report)
    result = verify(instance, file)
    assert result.valid, result.reason
    assert found.lower_bound <= result.lower_bound * (1 + 1e-9)
    assert result.lower_bound <= brute_force(instance) * ROUNDING


@pytest.mark.parametrize("problem", PROBLEMS)
def test_reported_plans_and_bounds_close_in_on_the_optimum(problem):
    instance, costs, bounds = fractional_instance(problem, 3, 1), [], []

    def report(plan=None, lower_bound=None):
        bounds.append(lower_bound) if plan is None else costs.append(plain_cost(instance, plan))

    found = forced(instance, PHASE, report=report, threads=2)
    assert costs == sorted(costs, reverse=True) and costs[0] < math.inf
    assert bounds == sorted(bounds) and len(bounds) > 1
    assert (costs[-1], bounds[-1]) == pytest.approx((found.objective,) * 2, rel=1e-8)
    assert found.objective == pytest.approx(solve(instance, "extensive").objective, rel=1e-8)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_time_limit_well_above_the_proof_does_not_change_its_course(problem):
    for instance in gapped(problem, 2, 0), fractional_instance(problem, 3, 1):
        free, limited = (forced(instance, PHASE, Clock(seconds)) for seconds in (None, 600))
        assert free.proved and limited.proved
        assert limited.work == free.work


def test_the_phase_gets_the_time_back_from_an_exact_method_that_meets_a_limit(monkeypatch):
    instance, clock = gapped("facility-location", 1, 0), Clock(600)
    monkeypatch.setenv("KSTAGE_MAX_VARIABLES", "1")
    alone = forced(instance, PHASE)
    assert "KSTAGE_MAX_VARIABLES" in alone.reason

    def stop_after_more_work():
        if clock.work.first_order_iterations > 3 * alone.work.first_order_iterations:
            clock.stop()
        Clock.check(clock)

    clock.check = stop_after_more_work
    found = forced(instance, PHASE, clock)
    assert "time limit" in found.reason
    assert alone.lower_bound <= found.lower_bound <= brute_force(instance)


@pytest.mark.parametrize("problem", ["facility-location", "vertex-cover"])
def test_a_table_past_its_limit_still_gets_a_bracket(problem, monkeypatch):
    instance = generate(problem, family="geometric", size=40, stages=3, branching=4)
    optimum = solve(instance).objective
    monkeypatch.setenv(
        "KSTAGE_MAX_TABLE", str(len(instance.tree) * len(instance.problem.costs) - 1)
    )
    found = forced(instance, PHASE)
    assert found.lower_bound * (1 - 1e-9) <= optimum <= found.objective * (1 + 1e-9)
    assert found.proved or "KSTAGE_MAX_TABLE" in found.reason
    assert found.gap < 0.1


@pytest.mark.parametrize("problem", PROBLEMS)
def test_polishing_on_the_core_comes_close_to_the_optimum(problem):
    instance = generate(problem, family="geometric", size=25, stages=3, seed=2)
    plan = polish(instance, get_policy("defer").plan(instance), parameters=METHODS[PHASE])
    assert 1 - 1e-9 <= check(instance, plan).cost / solve(instance).objective <= 1.02


@given(tiny_instances("vertex-cover") | tiny_instances("facility-location"))
def test_the_quick_plan_is_feasible_and_no_worse_than_that_of_primal_dual(instance):
    plan = quick_plan(instance, METHODS[PHASE]).plan(len(instance.tree))
    guaranteed = get_policy("primal-dual").plan(instance)
    assert plain_cost(instance, plan) <= plain_cost(instance, guaranteed) * ROUNDING < math.inf
