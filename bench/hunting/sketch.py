"""A small instance in a form that is easy to change: a weighted graph, and a tree."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import cycle

import numpy as np

from kstage.instances.errors import InputError
from kstage.instances.instance import Instance
from kstage.instances.problems.base import Problem
from kstage.instances.problems.catalog import BUILT_IN
from kstage.instances.scenarios import Node
from kstage.instances.support.plugins import user_code

#: One vertex, or the two ends of an edge in rising order. Either may be a client.
Ends = tuple[int, ...]

#: The price of a vertex that cannot be bought, where the problem has `optional_vertices`.
NOT_FOR_SALE = math.inf


@dataclass(eq=False)
class SketchNode:
    """A tree node. Its probability is its part of the `odds` of its parent's children."""

    odds: float = 1.0
    inflation: float = 1.0
    children: list[SketchNode] = field(default_factory=list)
    clients: set[Ends] = field(default_factory=set)

    def copy(self) -> SketchNode:
        children = [child.copy() for child in self.children]
        return SketchNode(self.odds, self.inflation, children, set(self.clients))

    def walk(self) -> Iterator[SketchNode]:
        yield self
        for child in self.children:
            yield from child.walk()

    @property
    def stages(self) -> int:
        return 1 + max((child.stages for child in self.children), default=0)

    def node(self, names: Mapping[Ends, Hashable], probability: float = 1.0) -> Node:
        """This subtree, with the `names` that the problem gives to the clients."""
        node = Node(probability=probability, inflation=self.inflation)
        if not self.children:
            return replace(node, clients=[names[client] for client in sorted(self.clients)])
        odds = [child.odds for child in self.children]
        # Short decimals make a file that can be read; the likeliest child takes what is left.
        chances = [rounded(each / sum(odds)) for each in odds]
        likeliest = odds.index(max(odds))
        chances[likeliest] = round(chances[likeliest] + 1 - sum(chances), 12)
        pairs = zip(self.children, chances, strict=True)
        return replace(node, children=[child.node(names, chance) for child, chance in pairs])


@dataclass
class Sketch:
    """A graph with `prices` on its vertices and `lengths` on its edges, to pose `problem` on."""

    problem: type[Problem]
    prices: dict[int, float]
    lengths: dict[Ends, float]
    tree: SketchNode

    def copy(self) -> Sketch:
        return Sketch(self.problem, dict(self.prices), dict(self.lengths), self.tree.copy())

    @property
    def size(self) -> int:
        return len(self.prices) + len(self.lengths) + len(list(self.tree.walk()))

    @property
    def leaves(self) -> list[SketchNode]:
        return [branch for branch in self.tree.walk() if not branch.children]

    @property
    def forks(self) -> list[SketchNode]:
        return [branch for branch in self.tree.walk() if branch.children]

    @property
    def possible_clients(self) -> list[Ends]:
        space = self.problem.search_space
        if space.clients == "edges":
            return list(self.lengths)
        return [(vertex,) for vertex in self.prices if vertex or not space.rooted]

    @property
    def cost_tables(self) -> list[dict]:
        """Those of `prices` and `lengths` that the problem uses."""
        space = self.problem.search_space
        return [self.prices] * space.vertex_costs + [self.lengths] * space.edge_costs

    def remove(self, part: Ends) -> None:
        """Take out a vertex or an edge, and all that rests on it."""
        gone = set(part)
        self.prices = {vertex: cost for vertex, cost in self.prices.items() if {vertex} != gone}
        self.lengths = {edge: cost for edge, cost in self.lengths.items() if not gone <= set(edge)}
        for leaf in self.leaves:
            leaf.clients = {client for client in leaf.clients if not gone <= set(client)}

    def instance(self, name: str = "") -> Instance:
        """Raises `InputError` if some client cannot be served."""
        used = sorted(set().union(*(leaf.clients for leaf in self.leaves)))
        names: dict[Ends, Hashable] = {ends: ends if len(ends) == 2 else ends[0] for ends in used}
        with user_code(f"{self.problem.__name__}.on_graph"):
            problem = self._posed(list(names.values()))
            servable = np.flatnonzero(problem.servable).tolist()
        if self.problem.search_space.clients == "any":
            if not servable:
                raise InputError("problem: it has no client that can be served")
            stand_ins = zip(self.possible_clients, cycle(servable))
            names = {ends: problem.clients[client] for ends, client in stand_ins}
        return Instance(problem, self.tree.node(names), name)

    def _posed(self, clients: list[Hashable]) -> Problem:
        if self.problem in BUILT_IN.values():
            return self.problem._on_sketch(self.prices, self.lengths, clients)
        import networkx as nx

        graph: nx.Graph = nx.Graph()
        graph.add_nodes_from((vertex, {"weight": price}) for vertex, price in self.prices.items())
        graph.add_weighted_edges_from((u, v, length) for (u, v), length in self.lengths.items())
        return self.problem.on_graph(graph, "weight", np.random.default_rng(0))


def rounded(value: float, digits: int = 5) -> float:
    return float(f"{value:.{digits}g}")


def edge(u: int, v: int) -> Ends:
    return min(u, v), max(u, v)
