"""The exact dynamic program of Dreyfus and Wagner, for a tree on few clients.

cost[S, v] is the cost of the cheapest tree on the clients S and the vertex v. Such a tree either
splits at v into two, or reaches by a shortest path a vertex at which it does.
"""

import numpy as np
from numpy.typing import NDArray

from kstage.instances.kernels import kernel
from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.clock import Clock
from kstage.solvers.kernels.shortest_paths import Paths, clear, search

#: The subsets between two looks at the clock.
_SLICE = 32


def steps(clients: int, vertices: int) -> float:
    """About how many additions the program takes."""
    return 3.0 ** min(clients, 99) / 2 * vertices


def best_tree(graph: Graph, prices: Floats, clients: Indices, clock: Clock) -> tuple[Mask, float]:
    """The edges of a cheapest tree that joins `clients` to the root, and its cost.

    That is infinite if there is none.
    """
    # Only the edges for sale are kept. One more vertex is the source of every shortest path: its
    # arc to v is as long as the tree that splits at v.
    kept = np.flatnonzero(np.isfinite(prices))
    named = np.concatenate(([0], clients, graph.tail.reshape(-1, 2)[kept].ravel()))
    names, numbers = np.unique(named, return_inverse=True)
    size = len(names)
    terminals, ends = numbers[1 : 1 + len(clients)], numbers[1 + len(clients) :].reshape(-1, 2)
    spokes = np.column_stack((np.full(size, size), np.arange(size)))
    small = Graph.from_ends(np.vstack((spokes, ends)), size + 1)
    length = np.concatenate((np.full(2 * size, np.inf), np.repeat(prices[kept], 2)))
    paths, source, no_stop = Paths.on(small), np.array([size]), np.zeros(0, np.bool_)
    cost = np.full((2 ** len(clients), size), np.inf)
    via = np.zeros(cost.shape, np.int32)
    cost[1 << np.arange(len(clients)), terminals] = 0
    for first in range(1, len(cost), _SLICE):
        clock.check()
        end = min(first + _SLICE, len(cost))
        _fill(small, length, paths, source, no_stop, cost, via, first, end)
    use = np.zeros(len(prices), np.bool_)
    pending = [(len(cost) - 1, 0)] if np.isfinite(cost[-1, 0]) else []
    while pending:
        subset, vertex = pending.pop()
        while (arc := via[subset, vertex]) >= 2 * size:
            use[kept[arc // 2 - size]] = True
            vertex = small.tail[arc]
        if subset.bit_count() > 1:
            parts = np.arange(1, subset)
            parts = parts[parts & subset == parts]
            part = int(parts[(cost[parts, vertex] + cost[subset - parts, vertex]).argmin()])
            pending += (part, vertex), (subset - part, vertex)
    return use, float(cost[-1, 0])


@kernel
def _fill(
    graph: Graph,
    length: Floats,
    paths: Paths,
    source: Indices,
    no_stop: Mask,
    cost: Floats,
    via: NDArray[np.int32],
    first: int,
    end: int,
) -> None:
    for subset in range(first, end):
        best = cost[subset]
        part = (subset - 1) & subset
        while part > subset - part:
            one, other = cost[part], cost[subset - part]
            for vertex in range(len(best)):
                both = one[vertex] + other[vertex]
                best[vertex] = both if both < best[vertex] else best[vertex]
            part = (part - 1) & subset
        for vertex in range(len(best)):
            length[2 * vertex] = best[vertex]
        clear(paths)
        search(graph, length, paths, source, no_stop, np.inf)
        for vertex in range(len(best)):
            best[vertex] = paths.distance[vertex]
            via[subset, vertex] = paths.via[vertex]
