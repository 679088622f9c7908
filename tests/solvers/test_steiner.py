"""The first-order method, the reductions and the dynamic program, with the heuristics off."""

import itertools
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from certifying import METHODS, certified, forced, unaided
from fractional import fractional_instance
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import brute_force, tiny_instances

from kstage.bench import verify
from kstage.instances import generate
from kstage.instances.kernels import kernel
from kstage.instances.problems.adjacency import first_of_trees
from kstage.solvers import solve
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.mappings import scaled
from kstage.solvers.core.parameters import Parameters
from kstage.solvers.core.plans import served_at
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.search import Search
from kstage.solvers.exact.textbook_lp import relax
from kstage.solvers.kernels.lanes import any_exceeds, exceeds, greater, lesser, load, splat, store
from kstage.solvers.steiner.dreyfus_wagner import best_tree
from kstage.solvers.steiner.dual_ascent import ascend, useful_edges
from kstage.solvers.steiner.flow.model import FlowModel
from kstage.solvers.steiner.flow.solver import FlowSolver
from kstage.solvers.steiner.phases import flow_branch_and_bound

STEINER = "steiner-tree"


def by_the_flow_lp_alone(instance, **changes):
    """The optimum from a poor plan. No later phase may close what this one leaves."""
    priced = PricedTree.of(instance)
    parameters = replace(METHODS["flow LP"], heuristics=False, **changes)
    search = Search(priced, Clock(), parameters, served_at(priced, instance.stages - 1))
    flow_branch_and_bound(search.mapped(scaled(search)))
    assert search.closed, instance.name
    return search.upper


@pytest.mark.parametrize("stages", [2, 3, 4])
@settings(max_examples=30)
@given(data=st.data())
def test_first_order_branching_finds_the_optimum_of_brute_force(stages, data):
    instance = data.draw(tiny_instances(STEINER, stages))
    assert unaided(instance, "flow LP") == pytest.approx(brute_force(instance), rel=1e-9)


VARIANTS = {
    "plain": {},
    "in small balls": {"ball_clients": 0, "ball_radius": 1.0},
    "with near ties left to branch and cut": {"near_ties": 0},
    "with ties branched on": {"tie_table": 0},
    "with no iterates saved": {"saved_bytes": 0},
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_it_agrees_with_the_extensive_form_where_the_lp_has_a_gap(variant):
    gaps = 0
    for stages, seed in itertools.product((2, 3), range(5)):
        instance = fractional_instance(STEINER, stages, seed)
        optimum = solve(instance, "extensive").objective
        gaps += relax(PricedTree.of(instance), Clock()).value < optimum * (1 - 1e-6)
        found = by_the_flow_lp_alone(instance, threads=1 + seed % 2, **VARIANTS[variant])
        assert found == pytest.approx(optimum, rel=1e-9), instance.name
    assert gaps >= 3


@pytest.mark.parametrize("stages", [2, 3, 4])
def test_its_certificates_prove_the_optimum(stages, tmp_path):
    for seed in range(4):
        instance = fractional_instance(STEINER, stages, seed)
        certified(instance, tmp_path / "proof.json", "flow LP")
        proved = verify(instance, tmp_path / "proof.json")
        assert proved.optimal, (seed, proved.reason)
        assert proved.lower_bound == pytest.approx(solve(instance).objective, rel=1e-9)


def flow_solver(instance, threads=1):
    priced = PricedTree.of(instance)
    model = FlowModel(priced, instance.problem.graph, 1e6, Clock(), Parameters())
    return FlowSolver(model, Clock(), threads)


@given(tiny_instances(STEINER, 3), st.integers(0, 99))
def test_any_duals_give_a_lower_bound(instance, seed):
    solver, rng = flow_solver(instance), np.random.default_rng(seed)
    if solver.model.price.any():
        solver.run(int(rng.integers(1, 200)))
    is_free = solver.model.steps.potential[:, None] > 0
    solver.point.potential[:] += is_free * rng.normal(0, 0.02, solver.point.potential.shape)
    solver.point.coupling[:] += rng.normal(0, 0.02, solver.point.coupling.shape)
    assert solver.bound().value <= brute_force(instance) + 1e-9


@pytest.mark.parametrize("stages", [2, 3, 4])
def test_the_bound_reaches_the_textbook_lp_with_any_number_of_threads(stages):
    instance = generate(STEINER, size=12, stages=stages, branching=18 if stages == 2 else 3)
    lp = relax(PricedTree.of(instance), Clock()).value
    for threads in 1, 2:
        solver = flow_solver(instance, threads)
        for _ in range(10):
            solver.run(100)
        assert lp * (1 - 1e-3) <= solver.bound().value <= solve(instance).objective + 1e-9


def one_leaf(instance):
    return instance.problem.graph, PricedTree.of(instance).price[0], instance.tree.clients[0]


@given(tiny_instances(STEINER, 1))
def test_the_dynamic_program_finds_the_tree_of_brute_force(instance):
    graph, prices, clients = one_leaf(instance)
    if clients.any():
        use, cost = best_tree(graph, prices, clients[clients > 0], Clock())
        assert cost == pytest.approx(brute_force(instance))
        assert prices[use].sum() == pytest.approx(cost)
        assert instance.problem.served(use[None], clients).all()


@pytest.mark.parametrize("large", [0, 1000])
@given(tiny_instances(STEINER, 1))
def test_dual_ascent_keeps_an_optimal_tree(large, instance):
    graph, prices, clients = one_leaf(instance)
    optimum, (bound, reduced) = brute_force(instance), ascend(graph, prices, clients, large)
    assert bound <= optimum + 1e-9
    if clients.any():
        kept = np.where(
            useful_edges(graph, reduced, clients, optimum - bound + 1e-7), prices, np.inf
        )
        assert best_tree(graph, kept, clients[clients > 0], Clock())[1] == pytest.approx(optimum)


def test_one_stage_is_reduced_without_losing_its_optimum():
    iterations = 0
    for seed in range(8):
        instance = fractional_instance(STEINER, 1, seed)
        found = forced(instance, "flow LP", heuristics=False)
        iterations += found.work.first_order_iterations
        assert found.proved
        assert found.objective == pytest.approx(solve(instance, "extensive").objective, rel=1e-9)
    assert iterations


@given(tiny_instances(STEINER, 1), st.randoms())
def test_each_vertex_finds_the_first_of_its_tree(instance, random):
    problem = instance.problem
    edges = np.array([random.random() < 0.5 for _ in problem.costs])
    forest = nx.empty_graph(len(problem.vertices))
    forest.add_edges_from(problem.ends[edges].tolist())
    firsts = [min(nx.node_connected_component(forest, vertex)) for vertex in forest]
    assert first_of_trees(problem.graph, edges).tolist() == firsts


@kernel
def mix_lanes(rows):
    a, b = load(rows, 0), load(rows, 1)
    store(rows, 2, greater(a, b) * splat(2) - lesser(a, b) / splat(4) + exceeds(a, b))
    return any_exceeds(a, b), any_exceeds(a, a)


def test_lanes_compute_as_numpy_does():
    rows = np.random.default_rng(0).normal(size=(3, 8)).astype(np.float32)
    plain = rows.copy()
    assert mix_lanes(rows) == mix_lanes.py_func(plain) == (True, False)
    assert rows == pytest.approx(plain)
