"""Coordinates for clients, close together where clients can share what is bought."""

import numpy as np

from kstage.instances.arrays import Floats, Indices
from kstage.instances.problems.base import Problem
from kstage.instances.problems.cover import VertexCover
from kstage.instances.problems.facility import FacilityLocation
from kstage.instances.problems.steiner import SteinerTree

_LANDMARKS = 8


def coordinates(problem: Problem, clients: Indices, rng: np.random.Generator) -> Floats:
    """One row for each of `clients`: its distances from a few of them, drawn at random."""
    if isinstance(problem, SteinerTree):
        ends, lengths, vertices = problem.ends, problem.costs, len(problem.vertices)
        at = clients[:, None]
    elif isinstance(problem, VertexCover):
        ends, lengths, vertices = problem.ends, np.ones(len(problem.ends)), len(problem.vertices)
        at = ends[clients]
    elif isinstance(problem, FacilityLocation):
        count, links = len(problem.clients), problem.links
        owners = np.repeat(np.arange(count), np.diff(links.start))
        ends = np.column_stack([owners, count + links.facility])
        lengths, vertices = problem.costs[problem.listed :], count + links.facilities
        at = clients[:, None]
    else:  # nothing is known of a user's problem, so its regions are arbitrary
        return rng.random((len(clients), 2))
    landmarks = rng.permutation(at[:, 0])[:_LANDMARKS]
    points = _distances(ends, lengths, vertices, landmarks)[at].mean(axis=1)
    return points + 1e-6 * rng.random(points.shape)  # breaks ties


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
