"""Points for clients, close together where clients can share what is bought."""

import numpy as np

from kstage.instances.problems.base import Problem, diagram_of
from kstage.instances.support.arrays import Floats, Indices

_LANDMARKS = 8
#: Noise of this size breaks ties between clients.
_JITTER = 1e-6


def embedding(problem: Problem, clients: Indices, rng: np.random.Generator) -> Floats:
    """One row for each of `clients`: its distances from a few of them, drawn at random."""
    diagram = diagram_of(problem)
    if diagram is None:  # nothing is known of the problem, so its regions are arbitrary
        return rng.random((len(clients), 2))
    ends = diagram.clients[clients]
    landmarks = rng.permutation(ends[:, 0])[:_LANDMARKS]
    distances = _distances(diagram.edges, diagram.lengths, len(diagram.names), landmarks)
    points = distances[ends].mean(axis=1)
    return points + _JITTER * rng.random(points.shape)


def _distances(ends: Indices, lengths: Floats, vertices: int, sources: Indices) -> Floats:
    """Vertices × sources, scaled to at most 1 where there is a path, and 2 where there is none."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    positive = lengths / (lengths.max(initial=0.0) or 1.0) + 1e-12
    tails, heads = ends.astype(np.int32).T
    graph = csr_array((positive, (tails, heads)), shape=(vertices, vertices))
    distances = dijkstra(graph, directed=False, indices=sources).T
    reached = np.isfinite(distances)
    return np.where(reached, distances / (distances[reached].max() or 1.0), 2.0)
