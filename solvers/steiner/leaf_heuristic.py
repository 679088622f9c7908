"""Steiner trees for one leaf: the shortest-path heuristic, then local search on key paths."""

import numpy as np

from kstage.instances.kernels import kernel
from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Bits, Floats, Indices, Mask
from kstage.solvers.kernels.shortest_paths import REACHED, Paths, new_paths, search
from kstage.solvers.local.heuristics import CompiledHeuristic, Tables, uniform
from kstage.solvers.steiner.key_paths import CHANGED, CHECKED, ROWS, SCRATCH, descend

#: The chance that a new tree is grown with no discount on the edges of the old one.
_FRESH_START = 1 / 3
#: Setting up a call counts as this many steps. A step is the time that a search takes for a vertex.
_SET_UP_STEPS = 40
#: Clearing this many vertices and edges counts as one more step.
_CLEARED_PER_STEP = 4
#: Growing a tree reaches each vertex about this many times.
_VISITS = 3
#: The steps of a search with effort 1, which take about a second.
_BUDGET = 30_000_000


@kernel
def improve_tree(
    tables: Tables, prices: Floats, clients: Indices, use: Mask, focus: Indices, stream: Bits
) -> int:
    """Without a `focus`, grow a new tree. Then make moves where it changed, until none helps."""
    graph = Graph(tables[0], tables[1], tables[2])
    vertices = len(graph.start) - 1
    tree = np.empty((ROWS, vertices), np.int64)
    terminal, inside = np.empty(vertices, np.bool_), np.empty(vertices, np.bool_)
    paths = new_paths(graph)
    for vertex in range(vertices):
        terminal[vertex] = vertex == 0
        tree[CHANGED, vertex] = tree[CHECKED, vertex] = 0
    for index in range(len(clients)):
        terminal[clients[index]] = True
    for index in range(len(focus)):
        arc = 2 * focus[index]
        tree[CHANGED, graph.tail[arc]] = tree[CHANGED, graph.tail[arc + 1]] = 1
    # The moves depend on the root, so any terminal may be it.
    pick = int(uniform(stream) * (len(clients) + 1))
    root = clients[pick] if pick < len(clients) else 0
    steps = _SET_UP_STEPS + (vertices + len(prices)) // _CLEARED_PER_STEP
    if len(focus) == 0:
        steps += _grow(graph, prices, terminal, root, use, inside, tree, paths, stream)
    return descend(graph, prices, terminal, root, use, inside, tree, paths, steps)


@kernel
def _grow(
    graph: Graph,
    prices: Floats,
    terminal: Mask,
    root: int,
    use: Mask,
    missing: Mask,
    tree: Indices,
    paths: Paths,
    stream: Bits,
) -> int:
    """Join the nearest terminal again and again (Takahashi and Matsuyama). Returns the steps.

    A random discount on the old tree's edges ranges from a small repair to a fresh start. The tree
    counts as changed along the edges that had none.
    """
    discount = max(0.0, (uniform(stream) - _FRESH_START) / (1 - _FRESH_START))
    length = np.empty(len(prices))
    for edge in range(len(prices)):
        length[edge] = prices[edge] * (1 - discount * uniform(stream) if use[edge] else 1.0)
        use[edge] = False
    joined, left = tree[SCRATCH], -1
    for vertex in range(len(terminal)):
        missing[vertex] = terminal[vertex] and vertex != root
        left += terminal[vertex]
    joined[0], count = root, 1
    while left > 0:
        vertex = search(graph, length, paths, joined[:count], missing, np.inf)
        if vertex < 0:
            break
        count = 0
        while paths.via[vertex] >= 0:
            left -= missing[vertex]
            missing[vertex] = False
            edge = paths.via[vertex] >> 1
            use[edge] = True
            tree[CHANGED, vertex] |= length[edge] == prices[edge]
            joined[count] = vertex
            count += 1
            vertex = graph.tail[paths.via[vertex]]
    return int(_VISITS * paths.counts[REACHED])


HEURISTIC = CompiledHeuristic(improve_tree, lambda problem: problem.graph, _BUDGET)
