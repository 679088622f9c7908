"""Scenario trees whose signals tell where demand will arise.

The hidden state of a node is a region: the clients that may still appear below it. Each child
narrows its parent's region around a centre of its own, and a leaf draws most of its region. So it
pays to wait for a signal. A few steady clients appear almost everywhere, so it pays to buy early.
"""

import math
from dataclasses import dataclass

import numpy as np

from kstage.instances.problems.base import Problem, diagram_of
from kstage.instances.scenarios import ScenarioTree
from kstage.instances.support.arrays import Floats, Indices
from kstage.instances.support.limits import ITEMS, TREE_DEPTH, TREE_NODES
from kstage.instances.support.values import as_count, as_inflation

#: The share of the clients that may appear in every leaf.
_STEADY_SHARE = 0.08
#: The chance that a client of a leaf's region appears.
_TURNOUT = 0.85
#: Regions shrink slowly enough for a leaf's region to keep about this many clients.
_SMALLEST_REGION = 2
#: The least and the greatest share of its parent's region that a child keeps.
_NARROWING = 0.4, 0.6
#: The range of the Dirichlet parameters from which siblings' probabilities are drawn.
_CONCENTRATIONS = 5, 15
#: Siblings' probabilities get enough decimals for the mean one to be this many last digits.
_UNITS_PER_CHILD = 20

#: A client is placed by its distances from this many others.
_LANDMARKS = 8
#: Noise of this size breaks ties between clients.
_JITTER = 1e-6


@dataclass(frozen=True)
class TreeShape:
    """A full tree with the same inflation at every step."""

    stages: int
    branching: int
    inflation: float

    def __post_init__(self) -> None:
        for name in "stages", "branching":  # NumPy's integers would overflow in `leaves`
            object.__setattr__(self, name, as_count(getattr(self, name), name, 1))
        as_inflation(self.inflation)
        TREE_DEPTH.enforce(self.stages, "stages")
        nodes = sum(self.branching**depth for depth in range(self.stages))
        TREE_NODES.enforce(nodes, "tree", "use fewer stages or less branching")

    @property
    def leaves(self) -> int:
        return int(self.branching ** (self.stages - 1))

    def refuse_past_limit(self, pool: int) -> None:
        """Refuse a tree whose leaves would list too many clients, out of `pool` possible ones."""
        listed = self.leaves * pool * (_STEADY_SHARE + self.narrowing(pool) ** (self.stages - 1))
        ITEMS.enforce(listed, "clients of all leaves", "use a smaller tree or graph")

    def narrowing(self, pool: int) -> float:
        """The share of its parent's region that a child keeps."""
        gentlest = (_SMALLEST_REGION / max(pool, 1)) ** (1 / max(self.stages - 1, 1))
        return min(max(gentlest, _NARROWING[0]), _NARROWING[1])


def grow(shape: TreeShape, pool: Indices, points: Floats, rng: np.random.Generator) -> ScenarioTree:
    """A tree over the clients in `pool`, which lie at `points`. One stage has them all."""
    if shape.stages == 1:
        return ScenarioTree([-1], [np.sort(pool)], [1.0], [1.0])
    steady_count = math.ceil(_STEADY_SHARE * len(pool))
    steady = _around(int(rng.integers(len(pool))), points, steady_count)
    parents: list[int] = []
    clients, probabilities = [], []
    pending = [(-1, 1, 1.0, np.setdiff1d(np.arange(len(pool)), steady))]
    while pending:
        parent, stage, probability, region = pending.pop()
        node = len(parents)
        parents.append(parent)
        probabilities.append(probability)
        if stage == shape.stages:
            possible = np.concatenate([steady, region])
            clients.append(np.sort(pool[possible[rng.random(len(possible)) < _TURNOUT]]))
            continue
        clients.append(pool[:0])
        regions = _narrowed(region, points, shape.branching, shape.narrowing(len(pool)), rng)
        for chance, part in zip(_chances(shape.branching, rng), regions, strict=True):
            pending.append((node, stage + 1, chance, part))
    inflations = [1.0] + [shape.inflation] * (len(parents) - 1)
    return ScenarioTree(parents, clients, probabilities, inflations)


def _narrowed(
    region: Indices, points: Floats, count: int, share: float, rng: np.random.Generator
) -> list[Indices]:
    """`count` parts of `region`. Each is centred on a client that the earlier ones cover least."""
    if len(region) <= 1:
        return [region] * count
    size = max(round(share * len(region)), 1)
    covered = rng.random(len(region))
    local, parts = points[region], []
    for _ in range(count):
        part = _around(int(covered.argmin()), local, size)
        covered[part] += 1
        parts.append(region[part])
    return parts


def _around(centre: int, points: Floats, count: int) -> Indices:
    distances = np.abs(points - points[centre]).sum(axis=1)
    return np.argsort(distances, kind="stable")[:count]


def _chances(count: int, rng: np.random.Generator) -> list[float]:
    """Positive probabilities with few decimals. Uneven, since even odds make ties."""
    units = 10 ** math.ceil(math.log10(_UNITS_PER_CHILD * count))
    odds = rng.dirichlet(rng.permutation(np.linspace(*_CONCENTRATIONS, count)))
    shares = 1 + rng.multinomial(units - count, odds)
    return [share / units for share in shares.tolist()]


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
