"""Steiner tree on large graphs: plans from directed prices, and the flow LP after split prices."""

import pytest
from certifying import ROUNDING, forced
from hypothesis import given, settings
from tiny import brute_force, plain_cost, tiny_instances

from kstage.bench import verify
from kstage.frameworks import get_policy
from kstage.instances import check, generate, load
from kstage.solvers import solve
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.parameters import Parameters
from kstage.solvers.polishing import polish
from kstage.solvers.steiner.directed_plans import planner

PHASE = "bounding phase"
DIRECTED = {"directed_edges": 0, "directed_flows": 0}


@pytest.fixture(scope="module")
def grid():
    return generate("steiner-tree", family="grid", size=36, stages=3, inflation=1.5, seed=1)


@settings(max_examples=40)
@given(tiny_instances("steiner-tree"))
def test_each_directed_plan_is_feasible(instance):
    optimum = brute_force(instance)
    next_plan = planner(instance, optimum or 1.0, Parameters(**DIRECTED))
    assert (next_plan is None) == (len(instance.tree.leaves) == 1)
    for _ in range(3 if next_plan else 0):
        cost = plain_cost(instance, next_plan(Clock()).plan(len(instance.tree)))
        assert optimum <= cost * ROUNDING < float("inf")


def test_directed_plans_come_close_to_the_optimum_with_no_search(grid):
    optimum = solve(grid).objective
    next_plan = planner(grid, optimum, Parameters(**DIRECTED))
    costs = [check(grid, next_plan(Clock()).plan(len(grid.tree))).cost for _ in range(7)]
    assert min(costs) <= 1.01 * optimum
    start, parameters = get_policy("defer").plan(grid), Parameters(**DIRECTED)
    assert check(grid, polish(grid, start, 0, parameters=parameters)).cost <= 1.01 * optimum


@pytest.mark.parametrize("method", [PHASE, "flow LP"])
def test_the_directed_value_is_never_reported_as_a_bound(cases, method):
    """Two leaves cross one edge in opposite directions, so the directed value exceeds Z*."""
    instance, bounds = load(cases / "both-directions.json"), []

    def report(plan=None, lower_bound=0.0):
        bounds.append(lower_bound)

    found = forced(instance, method, report=report, reduce=False, **DIRECTED)
    assert found.objective == pytest.approx(brute_force(instance))
    assert max(bounds) <= brute_force(instance) * ROUNDING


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
