"""The first-order method, the reductions and the dynamic program, with the heuristics off."""

import itertools
from contextlib import contextmanager

import networkx as nx
import numpy as np
import pytest
from fractional import fractional_instance
from hypothesis import given, settings
from hypothesis import strategies as st
from tiny import brute_force, tiny_instances

from kstage.bench import verify
from kstage.instances import generate
from kstage.instances.kernels import kernel
from kstage.instances.problems.adjacency import first_of_trees
from kstage.solvers import solve
from kstage.solvers.core import thresholds
from kstage.solvers.core.first_plans import served_at
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.scaling import prove_scaled
from kstage.solvers.core.search import Clock, Search
from kstage.solvers.exact import decomposition
from kstage.solvers.exact.relaxing import relax
from kstage.solvers.kernels.lanes import any_exceeds, exceeds, greater, lesser, load, splat, store
from kstage.solvers.local.search import LocalSearch
from kstage.solvers.steiner.dreyfus_wagner import best_tree
from kstage.solvers.steiner.flow import branching, commodities, one_stage
from kstage.solvers.steiner.flow.model import FlowModel
from kstage.solvers.steiner.flow.rounding import Rounding
from kstage.solvers.steiner.flow.solver import FlowSolver
from kstage.solvers.steiner.methods import first_method
from kstage.solvers.steiner.reductions import ascend, useful_edges

STEINER = "steiner-tree"


@contextmanager
def first_order(*changes):
    """Send every instance to the first-order method. Nothing else may close what it leaves."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(thresholds, "SMALL_TREE", 0)
        patch.setattr(thresholds, "SMALL_GRAPH", 0)
        patch.setattr(thresholds, "TINY_GRAPH", 0)
        patch.setattr(LocalSearch, "round", lambda *_: None)
        patch.setattr(LocalSearch, "polish", lambda *_, **__: None)
        patch.setattr(Rounding, "improve", lambda *_: None)
        for change in changes:
            patch.setattr(*change)
        yield patch


def unaided(instance, *changes, threads=1):
    """The optimum by the presolve alone, from a poor plan."""
    search = Search(PricedTree.of(instance), Clock(), threads)
    search.offer(served_at(search.priced, instance.stages - 1))
    with first_order(*changes):
        prove_scaled(search, first_method)
    assert search.closed, instance.name
    return search.upper


@pytest.mark.parametrize("stages", [2, 3, 4])
@settings(max_examples=30)
@given(data=st.data())
def test_first_order_branching_finds_the_optimum_of_brute_force(stages, data):
    instance = data.draw(tiny_instances(STEINER, stages))
    assert unaided(instance) == pytest.approx(brute_force(instance), rel=1e-9)


VARIANTS = {
    "plain": [],
    "in small balls": [(commodities, "FEW_CLIENTS", 0), (commodities, "RADIUS", 1.0)],
    "with ties left to the simplex": [(branching, "_MANY_NEAR_TIES", 0), (branching, "_TILT", 0.0)],
    "with ties branched on": [(thresholds, "SIMPLEX_TABLE", 0)],
    "with no iterates saved": [(branching, "_SAVED_BYTES", 0)],
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_it_agrees_with_the_extensive_form_where_the_lp_has_a_gap(variant):
    gaps = 0
    for stages, seed in itertools.product((2, 3), range(5)):
        instance = fractional_instance(STEINER, stages, seed)
        optimum = solve(instance, "extensive").objective
        gaps += relax(PricedTree.of(instance), Clock()).value < optimum * (1 - 1e-6)
        found = unaided(instance, *VARIANTS[variant], threads=1 + seed % 2)
        assert found == pytest.approx(optimum, rel=1e-9), instance.name
    assert gaps >= 3


@pytest.mark.parametrize("stages", [2, 3, 4])
def test_its_certificates_prove_the_optimum(stages, tmp_path):
    for seed in range(4):
        instance = fractional_instance(STEINER, stages, seed)
        with first_order():
            solve(instance, certificate=tmp_path / "proof.json")
        proved = verify(instance, tmp_path / "proof.json")
        assert proved.optimal, (seed, proved.reason)
        assert proved.lower_bound == pytest.approx(solve(instance).objective, rel=1e-9)


def flow_solver(instance):
    priced = PricedTree.of(instance)
    return FlowSolver(FlowModel(priced, instance.problem.graph, 1e6, Clock()), Clock())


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
        solver = flow_solver(instance)
        for _ in range(10):
            solver.run(100, threads)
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
    with first_order((thresholds, "LARGE_GRAPH", large)):
        optimum, (bound, reduced) = brute_force(instance), ascend(graph, prices, clients)
    assert bound <= optimum + 1e-9
    if clients.any():
        kept = np.where(
            useful_edges(graph, reduced, clients, optimum - bound + 1e-7), prices, np.inf
        )
        assert best_tree(graph, kept, clients[clients > 0], Clock())[1] == pytest.approx(optimum)


def test_one_stage_is_reduced_without_losing_its_optimum():
    no_program = (thresholds, "FEW_CLIENTS", 0), (thresholds, "CHEAP_PROGRAM", 0)
    reduced, reduce = [], one_stage.reduce_one_stage
    watched = one_stage, "reduce_one_stage", lambda *given: reduced.append(1) or reduce(*given)
    for seed in range(8):
        instance = fractional_instance(STEINER, 1, seed)
        search = Search(PricedTree.of(instance), Clock())
        search.offer(np.ones(search.priced.price.shape, np.bool_))
        with first_order((thresholds, "LARGE_GRAPH", 0), watched, *no_program):
            prove_scaled(search, decomposition.prove)
        assert search.closed
        assert search.upper == pytest.approx(solve(instance, "extensive").objective, rel=1e-9)
    assert len(reduced) >= 8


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
