"""Connected graphs on the vertices 0 to size - 1, with whole lengths of about 1 to 20."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

#: The length of each edge, and (x, y) for each vertex if the family has a geometry.
RandomGraph = tuple[dict[tuple[int, int], int], list[list[float]] | None]

_LONGEST_EDGE = 20
#: A geometric graph has a square of this side for each vertex.
_SPACING = 12
#: Each of its points is joined to this many nearest neighbours.
_NEIGHBOURS = 3
#: An edge to one of this many nearest neighbours is added if it joins two components.
_CANDIDATES = 8


def random_graph(size: int, rng: np.random.Generator) -> RandomGraph:
    """A random tree, and random edges until the mean degree is 3."""
    pairs = {(int(rng.integers(vertex)), vertex) for vertex in range(1, size)}
    while len(pairs) < min(3 * size // 2, size * (size - 1) // 2):
        u, v = sorted(rng.integers(size, size=2).tolist())
        if u != v:
            pairs.add((u, v))
    return _with_lengths(sorted(pairs), rng), None


def geometric_graph(size: int, rng: np.random.Generator) -> RandomGraph:
    """Points in a square, each joined to its three nearest, and short edges that connect all."""
    from scipy.cluster.hierarchy import DisjointSet
    from scipy.spatial import KDTree

    points = rng.random((size, 2)) * _SPACING * math.sqrt(size)
    _, indices = KDTree(points).query(points, k=min(size, _CANDIDATES + 1))
    nearest = np.asarray(indices)[:, 1:].tolist()
    places = points.tolist()

    def length(pair: tuple[int, int]) -> float:
        return math.dist(places[pair[0]], places[pair[1]])

    pairs = [(u, v) for u, row in enumerate(nearest) for v in row[:_NEIGHBOURS]]
    parts = DisjointSet(range(size))
    for pair in pairs:
        parts.merge(*pair)
    # The path from left to right connects whatever near neighbours leave apart.
    from_left = np.argsort(points[:, 0], kind="stable").tolist()
    bridges = [(u, v) for u, row in enumerate(nearest) for v in row[_NEIGHBOURS:]]
    bridges += pairwise(from_left)
    pairs += [pair for pair in sorted(bridges, key=length) if parts.merge(*pair)]
    edges = sorted((min(pair), max(pair)) for pair in pairs)
    return {edge: math.ceil(length(edge)) for edge in edges}, points.round(2).tolist()


def grid_graph(size: int, rng: np.random.Generator) -> RandomGraph:
    """A nearly square grid, filled row by row."""
    width = math.ceil(math.sqrt(size))
    across = [(v, v + 1) for v in range(size - 1) if (v + 1) % width]
    pairs = sorted(across + [(v, v + width) for v in range(size - width)])
    return _with_lengths(pairs, rng), [[v % width, v // width] for v in range(size)]


def _with_lengths(
    pairs: list[tuple[int, int]], rng: np.random.Generator
) -> dict[tuple[int, int], int]:
    return dict(zip(pairs, rng.integers(1, _LONGEST_EDGE + 1, len(pairs)).tolist(), strict=True))


FAMILIES: dict[str, Callable[[int, np.random.Generator], RandomGraph]] = {
    "random": random_graph,
    "geometric": geometric_graph,
    "grid": grid_graph,
}
