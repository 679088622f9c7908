"""Where to draw the vertices of a diagram: at their coordinates, or else by a layout."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from kstage.bench.text import counted
from kstage.instances import Diagram
from kstage.instances.support.arrays import Floats, Mask

#: Up to this many vertices, the layout uses all distances.
_REFINED = 300
#: A larger graph is laid out by the distances from this many vertices.
_PIVOTS = 50
#: Lengths are kept within this factor of their median, so that all edges fit on one page.
_LENGTH_RANGE = 10
#: Noise of this size, relative to an edge or to the map, separates vertices that would coincide.
_JITTER = 0.02


def positions(diagram: Diagram) -> tuple[Floats, str]:
    """(x, y) for each vertex, and a sentence that tells the reader what the positions mean."""
    known = np.isfinite(diagram.points[:, 0]) & np.isfinite(diagram.points[:, 1])
    if known.all():
        return diagram.points, ""
    if not has_coordinates(diagram):
        return _layout(diagram), "Positions are a layout, not coordinates."
    missing = counted(int((~known).sum()), "point")
    return _completed(diagram, known), f"Drawn beside a neighbour, for want of a place: {missing}."


def has_coordinates(diagram: Diagram) -> bool:
    """Whether enough vertices have coordinates for the map to rest on them."""
    return bool(np.isfinite(diagram.points).all(axis=1).mean() >= 0.5)


def _length_matrix(diagram: Diagram) -> csr_array:
    positive = diagram.lengths[diagram.lengths > 0]
    unit = float(np.median(positive)) if len(positive) else 1.0
    lengths = np.sqrt(np.clip(diagram.lengths / unit, 1 / _LENGTH_RANGE, _LENGTH_RANGE))
    size = len(diagram.names)
    return csr_array((lengths, tuple(diagram.edges.T.astype(np.int32))), (size, size))


def _completed(diagram: Diagram, known: Mask) -> Floats:
    """Each vertex without coordinates goes beside the nearest one that has them."""
    sources = np.flatnonzero(known)
    *_, nearest = dijkstra(
        _length_matrix(diagram), False, sources, return_predecessors=True, min_only=True
    )
    places = diagram.points[np.where(nearest >= 0, nearest, sources[0])]
    extent = float(np.ptp(places, axis=0).max()) or 1.0
    noise = np.random.default_rng(0).normal(0, _JITTER * extent, places.shape)
    return np.where(known[:, None], diagram.points, places + noise)


def _layout(diagram: Diagram) -> Floats:
    """Places whose distances resemble the graph's: pivot MDS, refined by Kamada and Kawai.

    The first step is ours, since NetworkX's layouts are slow or tangled on thousands of vertices.
    """
    import networkx as nx

    size = len(diagram.names)
    rng = np.random.default_rng(0)
    pivots = np.arange(size) if size <= _REFINED else rng.choice(size, _PIVOTS, replace=False)
    distances = dijkstra(_length_matrix(diagram), directed=False, indices=pivots)
    distances[np.isinf(distances)] = distances[np.isfinite(distances)].max() + 1
    squares = distances.T**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
    places = rng.normal(0, _JITTER, (size, 2))
    places[:, : min(size, 2)] += vectors[:, :2] * np.sqrt(values[:2] / 2)
    if not 2 < size <= _REFINED:
        return places
    wanted = {vertex: dict(enumerate(row)) for vertex, row in enumerate(distances.tolist())}
    refined = nx.kamada_kawai_layout(nx.empty_graph(size), wanted, dict(enumerate(places)))
    return np.array([refined[vertex] for vertex in range(size)])
