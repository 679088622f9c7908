"""A small instance in a form that is easy to change: one weighted graph for all three problems."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from kstage.instances.instance import Instance
from kstage.instances.problems.base import Problem
from kstage.instances.problems.cover import VertexCover
from kstage.instances.problems.facility import FacilityLocation
from kstage.instances.problems.steiner import SteinerTree
from kstage.instances.scenarios import Node

#: One vertex, or the two ends of an edge in rising order. An edge of a vertex cover is a client.
Ends = tuple[int, ...]

#: The price of a vertex at which no facility can open.
NO_FACILITY = math.inf


@dataclass(eq=False)
class Branch:
    """A tree node. Its probability is its part of the `odds` of its parent's children."""

    odds: float = 1.0
    inflation: float = 1.0
    children: list[Branch] = field(default_factory=list)
    clients: set[Ends] = field(default_factory=set)

    def copy(self) -> Branch:
        children = [child.copy() for child in self.children]
        return Branch(self.odds, self.inflation, children, set(self.clients))

    def walk(self) -> Iterator[Branch]:
        yield self
        for child in self.children:
            yield from child.walk()

    @property
    def stages(self) -> int:
        return 1 + max((child.stages for child in self.children), default=0)

    def node(self, probability: float = 1.0) -> Node:
        node = Node(probability=probability, inflation=self.inflation)
        if not self.children:
            return replace(node, clients=[_name(client) for client in sorted(self.clients)])
        odds = [child.odds for child in self.children]
        # Short decimals make a file that can be read; the likeliest child takes what is left.
        chances = [rounded(each / sum(odds)) for each in odds]
        likeliest = odds.index(max(odds))
        chances[likeliest] = round(chances[likeliest] + 1 - sum(chances), 12)
        pairs = zip(self.children, chances, strict=True)
        return replace(node, children=[child.node(chance) for child, chance in pairs])


@dataclass
class Sketch:
    """Steiner tree uses `lengths`, with the root 0, and vertex cover uses `prices`.

    Facility location uses both: its distances are shortest paths, and so always metric.
    """

    kind: str
    prices: dict[int, float]
    lengths: dict[Ends, float]
    tree: Branch

    def copy(self) -> Sketch:
        return Sketch(self.kind, dict(self.prices), dict(self.lengths), self.tree.copy())

    @property
    def size(self) -> int:
        return len(self.prices) + len(self.lengths) + len(list(self.tree.walk()))

    @property
    def leaves(self) -> list[Branch]:
        return [branch for branch in self.tree.walk() if not branch.children]

    @property
    def forks(self) -> list[Branch]:
        return [branch for branch in self.tree.walk() if branch.children]

    @property
    def possible_clients(self) -> list[Ends]:
        if self.kind == VertexCover.kind:
            return list(self.lengths)
        return [(vertex,) for vertex in self.prices if vertex or self.kind != SteinerTree.kind]

    @property
    def cost_tables(self) -> list[dict]:
        """Those of `prices` and `lengths` that the problem uses."""
        if self.kind == FacilityLocation.kind:
            return [self.prices, self.lengths]
        return [self.lengths if self.kind == SteinerTree.kind else self.prices]

    def remove(self, part: Ends) -> None:
        """Take out a vertex or an edge, and all that rests on it."""
        gone = set(part)
        self.prices = {vertex: cost for vertex, cost in self.prices.items() if {vertex} != gone}
        self.lengths = {edge: cost for edge, cost in self.lengths.items() if not gone <= set(edge)}
        for leaf in self.leaves:
            leaf.clients = {client for client in leaf.clients if not gone <= set(client)}

    def instance(self, name: str = "") -> Instance:
        """Raises `InputError` if some client cannot be served."""
        return Instance(PROBLEMS[self.kind](self), self.tree.node(), name)


def rounded(value: float, digits: int = 5) -> float:
    return float(f"{value:.{digits}g}")


def edge(u: int, v: int) -> Ends:
    return min(u, v), max(u, v)


def _name(client: Ends) -> Hashable:
    return client if len(client) == 2 else client[0]


def _steiner_tree(sketch: Sketch) -> Problem:
    return SteinerTree(0, [(*ends, length) for ends, length in sketch.lengths.items()])


def _vertex_cover(sketch: Sketch) -> Problem:
    return VertexCover(sketch.prices, sketch.lengths)


def _facility_location(sketch: Sketch) -> Problem:
    place = {vertex: index for index, vertex in enumerate(sketch.prices)}
    apart = np.where(np.eye(len(place)), 0.0, np.inf)
    for (u, v), length in sketch.lengths.items():
        apart[place[u], place[v]] = apart[place[v], place[u]] = length
    for via in place.values():
        apart = np.minimum(apart, apart[:, via, None] + apart[via])
    sites = [vertex for vertex, price in sketch.prices.items() if price != NO_FACILITY]
    distances = {
        client: {
            f"f{site}": rounded(distance, 12)
            for site in sites
            if (distance := apart[place[client], place[site]]) < np.inf
        }
        for (client,) in sorted(set().union(*(leaf.clients for leaf in sketch.leaves)))
    }
    return FacilityLocation({f"f{site}": sketch.prices[site] for site in sites}, distances)


PROBLEMS: dict[str, Callable[[Sketch], Problem]] = {
    SteinerTree.kind: _steiner_tree,
    FacilityLocation.kind: _facility_location,
    VertexCover.kind: _vertex_cover,
}
