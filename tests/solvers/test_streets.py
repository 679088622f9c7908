"""Steiner tree on large graphs: directed plans, regions, and the flow LP after split prices."""

from itertools import islice

import numpy as np
import pytest
from certifying import ROUNDING, forced
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import brute_force, plain_cost, tiny_instances

from kstage.bench import verify
from kstage.frameworks import get_policy
from kstage.instances import Plan, SteinerTree, check, generate, load
from kstage.solvers import solve
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.parameters import Parameters
from kstage.solvers.core.priced_tree import PricedTree, two_stage
from kstage.solvers.core.search import Search
from kstage.solvers.local.regional import RegionalSearch
from kstage.solvers.polishing import polish
from kstage.solvers.steiner.directed_plans import directed_plans
from kstage.solvers.steiner.flow.model import FlowModel
from kstage.solvers.steiner.flow.solver import FlowSolver
from kstage.solvers.steiner.flow.start import warm_start
from kstage.solvers.steiner.regions import region, regions

PHASE = "bounding phase"
DIRECTED = {"directed_edges": 0, "directed_flows": 0}


@pytest.fixture(scope="module")
def grid():
    return generate("steiner-tree", family="grid", size=36, stages=3, inflation=1.5, seed=1)


def directed(instance):
    table = PricedTree.of(instance)
    finite = table.repriced(np.minimum(table.price, 1e6))
    return map(Plan.from_masks, directed_plans(finite, Clock(), Parameters(**DIRECTED)))


@settings(max_examples=40)
@given(tiny_instances("steiner-tree"))
def test_each_directed_plan_is_feasible(instance):
    optimum, costs = brute_force(instance), [plain_cost(instance, p) for p in directed(instance)]
    assert bool(costs) == (len(instance.tree.leaves) > 1)
    assert all(optimum <= cost * ROUNDING < float("inf") for cost in costs)


def test_directed_plans_come_close_to_the_optimum_with_no_search(grid):
    optimum = solve(grid).objective
    assert min(check(grid, plan).cost for plan in islice(directed(grid), 7)) <= 1.01 * optimum
    start, parameters = get_policy("defer").plan(grid), Parameters(**DIRECTED)
    assert check(grid, polish(grid, start, 0, parameters=parameters)).cost <= 1.01 * optimum


@settings(max_examples=150)
@given(tiny_instances("steiner-tree"), st.integers(0, 2**32))
def test_a_plan_for_a_region_is_feasible_just_if_it_completes_the_rest(instance, seed):
    rng, table = np.random.default_rng(seed), PricedTree.of(instance)
    plan = get_policy("defer").plan(instance).masks(instance)
    plan = np.array(list(plan)) | (rng.random(table.price.shape) < rng.random() / 2)
    vertices = np.flatnonzero(rng.random(len(instance.problem.vertices)) < 0.7)
    small, start, edges = region(table, plan, vertices)
    outside = plain_cost(instance, Plan.from_masks(plan)) - small.cost(start)
    for density in np.linspace(0, 1, 12):
        start[:, : len(edges)] = plan[:, edges] = rng.random(plan[:, edges].shape) < density
        cost = outside + small.cost(start) if small.feasible(start) else float("inf")
        assert cost == pytest.approx(plain_cost(instance, Plan.from_masks(plan)))


def test_regions_cover_a_graph_and_their_search_nears_the_optimum():
    instance = generate("steiner-tree", family="grid", size=121, stages=2, inflation=1.5, seed=2)
    table = PricedTree.of(instance)
    start = np.array(list(get_policy("upfront").plan(instance).masks(instance)))
    parts = [part.elements for part in regions(table, start, 75, np.random.default_rng(0))]
    assert max(map(len, parts)) < 100
    assert len(np.unique(np.concatenate(parts))) > 0.95 * table.price.shape[1]
    search, regional = Search(table, Clock(), Parameters(), start), RegionalSearch()
    assert not regional.applies(search)
    search = Search(table, Clock(), Parameters(regional_elements=0), start)
    for _ in range(4):
        regional.improve(search)
    assert plain_cost(instance, Plan.from_masks(search.plan)) == pytest.approx(search.upper)
    assert search.upper <= 1.01 * solve(instance).objective < table.cost(start)


@pytest.mark.parametrize("method", [PHASE, "flow LP"])
def test_the_directed_value_is_never_reported_as_a_bound(cases, method):
    """Two leaves cross one edge in opposite directions, so the directed value exceeds Z*."""
    instance, bounds = load(cases / "both-directions.json"), []

    def report(plan=None, lower_bound=0.0):
        bounds.append(lower_bound)

    found = forced(instance, method, report=report, reduce=False, **DIRECTED)
    assert found.objective == pytest.approx(brute_force(instance))
    assert max(bounds) <= brute_force(instance) * ROUNDING


def test_the_flow_lp_starts_with_the_price_of_a_long_edge_to_a_cluster_of_clients():
    """Only the first client's ball reaches across that edge, so the cut must go to that client."""
    edges = [(0, 1, 1e6), *((v, v + 1, 1 + v % 3) for v in range(1, 30))]
    problem, clients = SteinerTree(0, edges), np.arange(1, 31)
    table = two_stage(problem, problem.costs, problem.costs[None], [clients])
    model = FlowModel(table, problem.graph, 1e7, Clock(), Parameters(ball_clients=0))
    solver = FlowSolver(model, Clock())
    warm_start(model, np.ones(table.price.shape, bool), solver.point, Clock())
    assert 1e6 <= solver.bound().value <= problem.costs.sum() * (1 + 1e-6)


def test_the_flow_lp_goes_past_the_split_prices_and_is_certified(grid, tmp_path, monkeypatch):
    def bound(file=None, **changes):
        clock = Clock()

        def stop_in_time():
            if clock.work.first_order_iterations > 1900:
                clock.stop()
            Clock.check(clock)

        clock.check = stop_in_time
        return forced(grid, PHASE, clock, file, wide_gap=0, flow_gap=0, **changes).lower_bound

    with_flows, without = bound(tmp_path / "proof.json"), bound(high_inflation=0)
    assert without < with_flows <= solve(grid).objective * (1 + 1e-9)
    result = verify(grid, tmp_path / "proof.json")
    assert result.valid and result.lower_bound == pytest.approx(with_flows, rel=1e-9)
    monkeypatch.setenv("KSTAGE_MAX_FILE_BYTES", "1000")
    assert bound(tmp_path / "proof.json") < with_flows
