"""Where to draw the vertices of a diagram: at their coordinates, or else by a layout."""

import math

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
#: Nearer to a pole, a degree of longitude is drawn as at this latitude.
_HIGHEST_LATITUDE = 85


class Layout:
    """The `places` of a diagram's vertices, and a `remark` that tells the reader what they mean."""

    def __init__(self, diagram: Diagram, in_degrees: bool = False) -> None:
        self.diagram, self.places, self.remark = diagram, diagram.points, ""
        #: A unit of y over a unit of x on the page.
        self.stretch = 1.0
        known = np.isfinite(diagram.points[:, 0]) & np.isfinite(diagram.points[:, 1])
        if known.mean() < 0.5:
            self.places = _laid_out(diagram)
            self.remark = "Positions are a layout, not coordinates."
        elif not known.all():
            self.places, missing = _completed(diagram, known), counted(int((~known).sum()), "point")
            self.remark = f"Drawn beside a neighbour, for want of a place: {missing}."
        self.on_earth = in_degrees and known.mean() >= 0.5
        if self.on_earth:
            self.places, self.stretch = _projected(self.places)


def _projected(places: Floats) -> tuple[Floats, float]:
    """The equirectangular projection about the middle latitude: the places, and y's stretch.

    Longitudes are counted from the widest gap between them, so a map may span the antimeridian.
    """
    longitudes, latitudes = places.T
    around = np.sort(longitudes % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if 360 - gaps.max() < np.ptp(longitudes) - 1:
        longitudes = (longitudes - around[gaps.argmax()] - gaps.max() / 2) % 360
    middle = min(abs(latitudes.min() + latitudes.max()) / 2, _HIGHEST_LATITUDE)
    return np.column_stack((longitudes, latitudes)), 1 / math.cos(math.radians(middle))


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


def _laid_out(diagram: Diagram) -> Floats:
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
