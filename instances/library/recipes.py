"""The instances of the tier `challenge`, which are too large to keep as files.

No version of NumPy can change one. Its random numbers are the output of SHAKE-128, and only
operations that IEEE 754 defines exactly are applied to them. Changing a line here changes digests.
"""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kstage.instances.instance import Instance
from kstage.instances.problems.base import Problem
from kstage.instances.problems.cover import VertexCover
from kstage.instances.problems.facility import FacilityLocation
from kstage.instances.problems.steiner import SteinerTree
from kstage.instances.scenarios import ScenarioTree
from kstage.instances.support.arrays import Floats, Indices

#: The distance between neighbouring points of a lattice.
_BLOCK = 100
#: How far a crossing of streets may lie off its point of the lattice.
_JITTER = 30
#: The share of a lattice's edges that are kept beyond a spanning tree.
_STREETS = 0.6
#: The share of the vertices that are possible clients in Steiner tree.
_HOMES = 0.125
#: The share of the diagonals that a mesh has.
_DIAGONALS = 0.5
#: A random graph's edges for each vertex.
_DENSITY = 3
#: The range of a vertex's cost in vertex cover.
_VERTEX_COSTS = 50, 200
#: The side of the square in which sites and clients lie.
_COUNTRY = 1000
_TOWNS = 12
_TOWN_RADIUS = 120
#: The range of a client's order in the family "towns".
_QUANTITIES = 1, 5
_SITES = 300
#: The range of a site's cost, in multiples of the number of clients.
_OPENING_COSTS = 0.5, 1
#: The map is a square of this many districts a side.
_DISTRICTS = 4
#: A stage changes a district's demand by up to this share.
_DRIFT = 0.6
#: The range of the whole numbers that are siblings' odds.
_ODDS = 2, 6
#: Probabilities are multiples of 1 / _UNITS, so that they add up exactly.
_UNITS = 2**24


class _Stream:
    """Random numbers that depend on nothing but `key` and the calls so far."""

    def __init__(self, key: str) -> None:
        self._key, self._calls = key, 0

    def uniform(self, *shape: int) -> Floats:
        self._calls += 1
        digest = hashlib.shake_128(f"{self._key} {self._calls}".encode()).digest
        return np.frombuffer(digest(4 * math.prod(shape)), "<u4").reshape(shape) / 2.0**32

    def integers(self, least: int, most: int, *shape: int) -> Indices:
        return least + (self.uniform(*shape) * (most - least + 1)).astype(np.int64)


class _Posed(NamedTuple):
    """A problem. By client: its place, and its chance of appearing as seen from the root."""

    problem: Problem
    places: Indices
    chances: Floats


def _lattice(size: int) -> Indices:
    """The vertices' numbers, by row and column."""
    side = math.isqrt(size)
    return np.arange(side * side).reshape(side, side)


def _points(lattice: Indices) -> Indices:
    return _BLOCK * np.column_stack(np.divmod(lattice.ravel(), len(lattice)))


def _pairs(first: Indices, second: Indices) -> Indices:
    return np.column_stack((first.ravel(), second.ravel()))


def _lengths(offsets: Indices) -> Indices:
    """Rounding up keeps the triangle inequality."""
    return np.ceil(np.sqrt((offsets * offsets).sum(axis=-1).astype(float))).astype(np.int64)


def _chances(count: int, mean: float, stream: _Stream) -> Floats:
    """Most clients are rare, and a few are three times as likely as the mean."""
    draws = stream.uniform(count)
    return 3 * mean * draws * draws


def _steiner_tree(family: str, size: int, stream: _Stream) -> _Posed:
    """A lattice with gaps. In "street" its points are displaced, and in "vlsi" its lines."""
    lattice = _lattice(size)
    side, points = len(lattice), _points(lattice)
    if family == "street":
        points += stream.integers(-_JITTER, _JITTER, *points.shape)
    else:
        points += stream.integers(-_JITTER, _JITTER, side)[points // _BLOCK]
    # Each vertex keeps its edge to the north or its edge to the west, which connects them all.
    keeps_north = stream.uniform(side, side) < 0.5
    keeps_north[:, 0], keeps_north[0] = True, False
    is_extra = stream.uniform(side, side) < _STREETS
    north = _pairs(lattice[:-1], lattice[1:])[(keeps_north | is_extra)[1:].ravel()]
    west = _pairs(lattice[:, :-1], lattice[:, 1:])[(~keeps_north | is_extra)[:, 1:].ravel()]
    ends = np.vstack((north, west))
    edges = np.column_stack((ends, _lengths(points[ends[:, 0]] - points[ends[:, 1]])))
    root, coordinates = int(lattice[side // 2, side // 2]), dict(enumerate(points.tolist()))
    problem = SteinerTree(root, edges.tolist(), coordinates=coordinates)
    chances = _chances(len(points), 1 / 3, stream) * (stream.uniform(len(points)) < _HOMES)
    chances[0] = 0  # the root is the problem's first client
    return _Posed(problem, points[np.array(problem.vertices)], chances)


def _facility_location(family: str, size: int, stream: _Stream) -> _Posed:
    """The paper's model on a "plain"; or in "towns", with service paid at the end."""
    points = stream.integers(0, _COUNTRY, _SITES + size, 2)
    if family == "towns":
        centres = stream.integers(0, _COUNTRY, _TOWNS, 2)
        spread = stream.integers(-_TOWN_RADIUS, _TOWN_RADIUS, 2, *points.shape).sum(axis=0)
        points = centres[stream.integers(0, _TOWNS - 1, len(points))] + spread
    sites, clients = points[:_SITES], points[_SITES:]
    opening = stream.integers(*(int(size * factor) for factor in _OPENING_COSTS), _SITES)
    rows = _lengths(clients[:, None] - sites).tolist()
    problem = FacilityLocation(
        dict(enumerate(opening.tolist())),
        {client: dict(enumerate(row)) for client, row in enumerate(rows, _SITES)},
        "final" if family == "towns" else "inflated",
        coordinates=dict(enumerate(points.tolist())),
    )
    return _Posed(problem, clients, _chances(size, 1 / 6, stream))


def _vertex_cover(family: str, size: int, stream: _Stream) -> _Posed:
    """A lattice with some diagonals, the "mesh"; or a sparse "random" graph."""
    lattice = _lattice(size)
    points = _points(lattice)
    if family == "mesh":
        falling = _pairs(lattice[:-1, :-1], lattice[1:, 1:])
        diagonals = np.vstack((falling, _pairs(lattice[:-1, 1:], lattice[1:, :-1])))
        straight = _pairs(lattice[:-1], lattice[1:]), _pairs(lattice[:, :-1], lattice[:, 1:])
        ends = np.vstack((*straight, diagonals[stream.uniform(len(diagonals)) < _DIAGONALS]))
    else:
        ends = stream.integers(0, len(points) - 1, _DENSITY * len(points), 2)
        ends = ends[ends[:, 0] != ends[:, 1]]
    costs = dict(enumerate(stream.integers(*_VERTEX_COSTS, len(points)).tolist()))
    coordinates = dict(enumerate(points.tolist())) if family == "mesh" else None
    problem = VertexCover(costs, ends.tolist(), coordinates=coordinates)
    return _Posed(problem, points[problem.ends[:, 0]], _chances(len(problem.ends), 1 / 4, stream))


#: By the problem's abbreviation.
_PROBLEMS: dict[str, Callable[[str, int, _Stream], _Posed]] = {
    "st": _steiner_tree,
    "fl": _facility_location,
    "vc": _vertex_cover,
}
_INFLATIONS = {"low": 1.2, "frac": 1.5, "two": 2.0}


@dataclass(frozen=True)
class Recipe:
    """`size` counts the vertices, or in facility location the clients."""

    problem: str
    family: str
    size: int
    stages: int
    branching: int
    inflation: str

    @property
    def name(self) -> str:
        shape = f"k{self.stages}-s{self.branching ** (self.stages - 1)}"
        return f"{self.problem}-{self.family}{self.size}-{shape}-{self.inflation}"

    def build(self, sibling: int = 0) -> Instance:
        """Number 0 is the library's instance."""
        name = f"{self.name}-sibling{sibling}" if sibling else self.name
        stream = _Stream(name)
        posed = _PROBLEMS[self.problem](self.family, self.size, stream)
        return Instance(posed.problem, self._tree(posed, stream), name)

    def _tree(self, posed: _Posed, stream: _Stream) -> ScenarioTree:
        """Each step scales the chances in each district. A leaf draws its clients by them."""
        places = posed.places - posed.places.min(axis=0)
        row, column = (places * _DISTRICTS // (places.max(axis=0) + 1)).T
        parents: list[int] = []
        quantities: dict[int, Floats] = {}
        clients, probabilities = [], []
        pending = [(-1, 1, 1.0, np.ones((_DISTRICTS, _DISTRICTS)))]
        while pending:
            parent, stage, probability, demand = pending.pop()
            node = len(parents)
            parents.append(parent)
            probabilities.append(probability)
            if stage == self.stages:
                chances = posed.chances * demand[row, column]
                clients.append(np.flatnonzero(stream.uniform(len(chances)) < chances))
                if self.family == "towns":
                    orders = stream.integers(*_QUANTITIES, len(clients[node]))
                    quantities[node] = orders.astype(np.float64)
                continue
            clients.append(np.zeros(0, np.int64))
            odds = stream.integers(*_ODDS, self.branching)
            units = _UNITS * odds // odds.sum()
            units[0] += _UNITS - units.sum()
            for share in units.tolist():
                drift = 1 + _DRIFT * (2 * stream.uniform(*demand.shape) - 1)
                pending.append((node, stage + 1, share / _UNITS, demand * drift))
        inflations = [1.0] + [_INFLATIONS[self.inflation]] * (len(parents) - 1)
        return ScenarioTree(parents, clients, probabilities, inflations, quantities=quantities)


#: Each problem has an instance on each of these trees: k, the branching and the inflation.
_TREES = (
    (2, 100, "two"),
    (2, 2000, "frac"),
    (3, 12, "frac"),
    (3, 40, "low"),
    (4, 6, "two"),
    (4, 10, "low"),
    (5, 4, "low"),
    (6, 4, "frac"),
    (7, 3, "low"),
    (8, 3, "low"),
)
#: By problem: its two families, and its size times the number of scenarios.
_DESIGN = {
    "st": (("street", "vlsi"), 500_000),
    "fl": (("towns", "plain"), 600_000),
    "vc": (("mesh", "random"), 1_500_000),
}


def _recipes() -> list[Recipe]:
    recipes = []
    for problem, (families, product) in _DESIGN.items():
        for row, (stages, branching, inflation) in enumerate(_TREES):
            size = math.isqrt(product // branching ** (stages - 1)) ** 2
            family = families[(row + 1) // 2 % 2]  # so each has both few and many scenarios
            recipes.append(Recipe(problem, family, size, stages, branching, inflation))
    return recipes


RECIPES = {recipe.name: recipe for recipe in _recipes()}
