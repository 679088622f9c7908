"""Vertex covers for one leaf: exact on forests, and randomly greedy where cycles remain."""

import numpy as np

from kstage.instances.kernels import kernel
from kstage.instances.support.arrays import Bits, Floats, Indices, Mask
from kstage.solvers.local.heuristics import NO_FOCUS, CompiledHeuristic, Tables, uniform

#: A greedy score is raised at random by up to this fraction.
_NOISE = 0.3
#: A greedy choice looks at this many of the vertices that have edges left.
_CANDIDATES = 100
#: The steps of a search with effort 1.
_BUDGET = 16_000_000


@kernel
def greedy_cover(
    tables: Tables, prices: Floats, clients: Indices, use: Mask, focus: Indices, stream: Bits
) -> int:
    """Fold vertices of degree 1 while there are any, and else take the best vertex.

    The vertices of the old cover get a random bonus. `focus` is not used.
    """
    vertices = len(prices)
    start, neighbours = _adjacency(tables[0], clients, vertices)
    weight, degree = np.empty(vertices), np.empty(vertices, np.int64)
    # A folded vertex is in the cover unless its partner is; a chosen one has no partner.
    partner, order = np.empty(vertices, np.int64), np.empty(vertices, np.int64)
    ready = np.empty(vertices + len(neighbours), np.int64)
    waiting = removed = first = 0
    for vertex in range(vertices):
        weight[vertex], partner[vertex] = prices[vertex], -1
        degree[vertex] = start[vertex + 1] - start[vertex]
        for slot in range(start[vertex], start[vertex + 1]):
            if neighbours[slot] == vertex:
                weight[vertex] = -1.0
        if degree[vertex] == 1 or (degree[vertex] and weight[vertex] <= 0):
            ready[waiting] = vertex
            waiting += 1
    bonus = 1 + uniform(stream)
    while True:
        if waiting:
            waiting -= 1
            vertex = ready[waiting]
            if not degree[vertex]:
                continue
        else:
            vertex, most = -1, -1.0
            while first < vertices and not degree[first]:
                first += 1
            candidate, left = first - 1, _CANDIDATES
            while left and candidate + 1 < vertices:
                candidate += 1
                if degree[candidate]:
                    left -= 1
                    relief = 0.0
                    for slot in range(start[candidate], start[candidate + 1]):
                        other = neighbours[slot]
                        if degree[other]:
                            relief += weight[other] / degree[other]
                    score = relief / weight[candidate] * (1 + _NOISE * uniform(stream))
                    score *= bonus if use[candidate] else 1.0
                    if score > most or vertex < 0:
                        vertex, most = candidate, score
            if vertex < 0:
                break
        fold = degree[vertex] == 1 and weight[vertex] > 0
        degree[vertex], order[removed] = 0, vertex
        removed += 1
        for slot in range(start[vertex], start[vertex + 1]):
            other = neighbours[slot]
            if degree[other]:
                degree[other] -= 1
                if fold:
                    partner[vertex] = other
                    weight[other] -= weight[vertex]
                if degree[other] == 1 or weight[other] <= 0:
                    ready[waiting] = other
                    waiting += 1
    for vertex in range(vertices):
        use[vertex] = weight[vertex] <= 0 and start[vertex] < start[vertex + 1]
    for position in range(removed - 1, -1, -1):
        vertex = order[position]
        use[vertex] = partner[vertex] < 0 or not use[partner[vertex]]
    for vertex in range(vertices):
        if use[vertex]:
            use[vertex] = False
            for slot in range(start[vertex], start[vertex + 1]):
                if not use[neighbours[slot]]:
                    use[vertex] = True
                    break
    return vertices


@kernel
def _adjacency(ends: Indices, edges: Indices, vertices: int) -> tuple[Indices, Indices]:
    """Along `edges`, vertex v has the neighbours `neighbours[start[v]:start[v + 1]]`."""
    start, neighbours = np.empty(vertices + 2, np.int64), np.empty(2 * len(edges), np.int64)
    for vertex in range(vertices + 2):
        start[vertex] = 0
    for index in range(len(neighbours)):
        start[ends[2 * edges[index >> 1] + (index & 1)] + 2] += 1
    for vertex in range(vertices):
        start[vertex + 2] += start[vertex + 1]
    for index in range(len(neighbours)):
        end = 2 * edges[index >> 1] + (index & 1)
        neighbours[start[ends[end] + 1]] = ends[end ^ 1]
        start[ends[end] + 1] += 1
    return start, neighbours


HEURISTIC = CompiledHeuristic(
    greedy_cover, lambda problem: (problem.ends.ravel(), NO_FOCUS, NO_FOCUS), _BUDGET
)
