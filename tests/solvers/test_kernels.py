"""Shortest paths, maximum flow and the cut-packing simplex against SciPy."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra, maximum_flow

from kstage.instances import generate
from kstage.instances.problems.adjacency import Graph
from kstage.solvers import solve
from kstage.solvers.core.parameters import Parameters
from kstage.solvers.kernels.flows import dual_ascent, entering_amount, violated_cut
from kstage.solvers.kernels.shortest_paths import Paths, clear, search
from kstage.solvers.solving import start_proof
from kstage.solvers.steiner.benders import Leaves, advance_leaves

NONE, NOWHERE = np.empty(0, np.int64), np.empty(0, np.bool_)


def random_graph(rng, most, connected=True):
    """It may have loops and parallel edges. Returns the graph, its size, and each arc's head."""
    size = int(rng.integers(2, most + 1))
    tree = [(rng.integers(v), v) for v in range(1, size if connected else 2)]
    ends = np.vstack([tree, rng.integers(size, size=(size, 2))])
    return Graph.from_ends(ends, size), size, ends[:, ::-1].ravel()


def distances(graph, size, head, length, sources):
    matrix = np.full((size, size), np.inf)
    np.minimum.at(matrix, (graph.tail, head), length)
    return dijkstra(csgraph_from_dense(matrix, null_value=np.inf), indices=sources, min_only=True)


@pytest.mark.parametrize("by_arc", [False, True])
def test_shortest_paths_from_several_sources(by_arc):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        graph, size, head = random_graph(rng, 25, connected=False)
        given = rng.choice([0, 1, 2, 3.5, np.inf], len(head) // (1 if by_arc else 2))
        length = given if by_arc else given.repeat(2)
        paths = Paths.on(graph)
        for limit in np.inf, 2.0:
            sources = rng.integers(size, size=3)
            clear(paths)
            assert search(graph, given, paths, sources, NOWHERE, limit) == -1
            expected = distances(graph, size, head, length, sources)
            near = expected <= limit
            assert (paths.distance[near] == expected[near]).all(), seed
            assert (paths.distance[~near] > limit).all(), seed
            for vertex in np.flatnonzero(near & np.isfinite(expected)):
                at, total = vertex, 0.0
                while (arc := paths.via[at]) >= 0:
                    at, total = graph.tail[arc], total + length[arc]
                assert (at, total) == (sources[paths.source[vertex]], expected[vertex]), seed


def test_a_resumed_search_finds_the_nearest_target_from_all_sources_so_far():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        graph, size, head = random_graph(rng, 40)
        length = rng.integers(0, 9, len(head) // 2).astype(float)
        paths, sources, new = Paths.on(graph), [0], np.array([0])
        wanted = rng.random(size) < 0.5
        while wanted.any():
            found = search(graph, length, paths, new, wanted, np.inf)
            expected = distances(graph, size, head, length.repeat(2), sources)
            assert wanted[found], seed
            assert paths.distance[found] == expected[found] == expected[wanted].min(), seed
            wanted[found] = False
            new = np.array([found]) if rng.random() < 0.7 else NONE
            sources += list(new)
        assert search(graph, length, paths, NONE, wanted, np.inf) == -1


def test_a_cut_is_violated_exactly_when_the_maximum_flow_falls_short():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        graph, size, head = random_graph(rng, 12)
        units = rng.integers(0, 6, len(head)).astype(np.int32) * (graph.tail != head)
        client = int(rng.integers(1, size))
        ends = graph.tail.astype(np.int32), head.astype(np.int32)
        most = maximum_flow(csr_array((units, ends), (size, size)), 0, client).flow_value / 7
        inside, flow = np.zeros(size, np.bool_), np.zeros(len(head))
        space = inside, flow, np.zeros((2, size), np.int64)
        assert not violated_cut(graph, units / 7, client, most - 1e-6, *space), seed
        assert violated_cut(graph, units / 7, client, most + 1e-6, *space), seed
        assert inside[client] and not inside[0] and not flow.any()
        assert entering_amount(graph, units / 7, inside) == pytest.approx(most), seed


def leaf_lp(graph, size, head, price, clients, owned):
    """Buy x, and orient what is owned or bought as z, so that z enters every cut."""
    edges = len(price)
    sets = np.array([(False, *rest) for rest in product([False, True], repeat=size - 1)])
    sets = sets[sets[:, clients].any(axis=1)]
    entering = sets[:, head] > sets[:, graph.tail]
    rows = np.block(
        [
            [-np.eye(edges), np.eye(edges).repeat(2, axis=1)],
            [np.zeros((len(sets), edges)), -1.0 * entering],
        ]
    )
    limits = np.concatenate([owned, -np.ones(len(sets))])
    return linprog(np.concatenate([price, np.zeros(2 * edges)]), rows, limits).fun


def test_the_simplex_reaches_the_optimum_from_any_basis_and_its_cuts_hold_elsewhere():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        graph, size, head = random_graph(rng, 8)
        edges = len(head) // 2
        price = rng.integers(1, 4, edges) * 1.0 if seed % 2 else rng.uniform(0.1, 9, edges)
        clients = np.unique(rng.integers(1, size, size=4))
        leaves, cuts = Leaves.unsolved(price[None], [clients], size), []
        for _ in range(4):
            owned = rng.choice([0, 0, 0.3, 0.5, 1], edges)
            leaves.gain[0], leaves.patience[0] = np.concatenate([-owned, [1]]), 10_000
            while leaves.patience.any():
                advance_leaves(graph, leaves, np.array([0]), 50)
            optimum = leaf_lp(graph, size, head, price, clients, owned)
            cuts.append(leaves.weight[0].copy())
            assert cuts[-1] @ leaves.gain[0] == pytest.approx(optimum, abs=1e-6), seed
            assert max(cut @ leaves.gain[0] for cut in cuts) <= optimum + 1e-7, seed


def test_dual_ascent_packs_cuts_within_the_prices_and_stays_below_the_lp():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        graph, size, head = random_graph(rng, 8)
        price = rng.uniform(0.1, 9, len(head) // 2)
        clients, reduced = np.unique(rng.integers(1, size, size=3)), price.repeat(2)
        record = np.zeros((len(head), size), np.bool_), np.zeros(len(head), np.int64)
        _, bound = dual_ascent(graph, reduced, clients, *record)
        optimum = leaf_lp(graph, size, head, price, clients, 0 * price)
        assert reduced.min() >= 0 and 0 < bound <= optimum + 1e-9, seed
        assert not distances(graph, size, head, reduced, [0])[clients].any(), seed


def test_the_process_that_compiles_ahead_works_on_the_proof():
    instance = generate("steiner-tree", size=10)
    search = start_proof(instance, Parameters("decomposition"))
    assert search.clock.work.lp_solves
    assert search.lower <= solve(instance).objective * (1 + 1e-9)
