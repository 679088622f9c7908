"""Dual ascent on one tree: its bound, its cuts, and the edges that its reduced prices rule out."""

import numpy as np

from kstage.instances.problems.adjacency import Graph, first_of_trees
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.parameters import Parameters
from kstage.solvers.kernels.flows import dual_ascent
from kstage.solvers.kernels.shortest_paths import Paths, search
from kstage.solvers.steiner import moats


def ascend(
    graph: Graph, prices: Floats, clients: Indices, large_graph: float = Parameters.large_graph
) -> tuple[float, Floats]:
    """The lower bound, and the arcs' reduced prices. From `large_graph` edges, it uses moats."""
    reduced = np.repeat(prices, 2)
    if len(prices) < large_graph:
        no_sets, no_arcs = np.zeros((0, 0), np.bool_), np.zeros(0, np.int64)
        return dual_ascent(graph, reduced, clients, no_sets, no_arcs)[1], reduced
    space = moats.Moats.on(graph)
    bound = moats.ascend(space, prices, clients, moats.Record())[0]
    reduced[graph.arcs ^ 1] = space.reduced
    return bound, reduced


def packed_cuts(graph: Graph, prices: Floats, clients: Indices) -> tuple[Mask, Floats, Floats]:
    """The cuts of dual ascent as sets of vertices, their weights, and the arcs' reduced prices."""
    from scipy.linalg import solve_triangular

    reduced = np.repeat(prices, 2)
    sets = np.empty((len(reduced), len(graph.start) - 1), np.bool_)
    exhausted = np.empty(len(reduced), np.int64)
    count, _ = dual_ascent(graph, reduced, clients, sets, exhausted)
    sets, exhausted = sets[:count], exhausted[:count]
    # Cut i takes what the earlier ones have left of the arc that it exhausts.
    enters = (sets[:, graph.tail[exhausted ^ 1]] & ~sets[:, graph.tail[exhausted]]).T
    weights = solve_triangular(enters, prices[exhausted >> 1], lower=True, check_finite=False)
    return sets, weights.clip(0), reduced


def useful_edges(graph: Graph, reduced: Floats, clients: Indices, room: float) -> Mask:
    """The edges that may be in a tree whose arcs' `reduced` prices sum to less than `room`.

    Each arc of a minimal tree lies on a path from the root to a client, which must fit too.
    """
    opposite = np.arange(len(reduced)) ^ 1
    before = distances(graph, reduced, np.zeros(1, np.int64))[graph.tail]
    after = distances(graph, reduced[opposite], clients[clients > 0])[graph.tail[opposite]]
    return (before + reduced + after).reshape(-1, 2).min(axis=1) < room


def distances(graph: Graph, length: Floats, sources: Indices) -> Floats:
    """From the nearest of `sources` to each vertex. `length` is by edge or by arc."""
    paths = Paths.on(graph)
    search(graph, length, paths, sources, np.zeros(0, np.bool_), np.inf)
    return paths.distance


def spanning_forest(graph: Graph, edges: Mask) -> Mask:
    """As many of `edges` as have no cycle."""
    paths, firsts = Paths.on(graph), np.unique(first_of_trees(graph, edges))
    search(graph, np.where(edges, 1.0, np.inf), paths, firsts, np.zeros(0, np.bool_), np.inf)
    forest = np.zeros(len(edges), np.bool_)
    forest[paths.via[paths.via >= 0] >> 1] = True
    return forest
