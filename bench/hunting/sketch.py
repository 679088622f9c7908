"""A small instance in a form that is easy to change and to simplify: a graph, and a tree."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import cycle
from typing import Any

import numpy as np

from kstage.instances import InputError, Instance, Node, Problem
from kstage.instances.problems.catalog import BUILT_IN
from kstage.instances.support.plugins import user_code

#: One vertex, or the two ends of an edge in rising order. Either may be a client.
Ends = tuple[int, ...]

#: The price of a vertex that cannot be bought, where the problem has `optional_vertices`.
NOT_FOR_SALE = math.inf
#: What a hunt may add to the instances of the paper's model.
FEATURES = "node-costs", "final-connections", "quantities"


@dataclass(eq=False)
class SketchNode:
    """A tree node. Its probability is its part of the `odds` of its parent's children."""

    odds: float = 1.0
    inflation: float = 1.0
    children: list[SketchNode] = field(default_factory=list)
    clients: set[Ends] = field(default_factory=set)
    #: Factors on this node's prices, by the position of the element.
    price_factors: dict[int, float] = field(default_factory=dict)
    #: Quantities by vertex: the customers' at the root, and the scenario's at any other leaf.
    quantities: dict[int, float] = field(default_factory=dict)

    def copy(self) -> SketchNode:
        children = [child.copy() for child in self.children]
        factors = dict(self.price_factors), dict(self.quantities)
        return SketchNode(self.odds, self.inflation, children, set(self.clients), *factors)

    def walk(self) -> Iterator[SketchNode]:
        yield self
        for child in self.children:
            yield from child.walk()

    @property
    def stages(self) -> int:
        return 1 + max((child.stages for child in self.children), default=0)


@dataclass
class Sketch:
    """A graph with `prices` on its vertices and `lengths` on its edges, to pose `problem` on."""

    problem: type[Problem]
    prices: dict[int, float]
    lengths: dict[Ends, float]
    tree: SketchNode
    features: frozenset[str] = frozenset()

    def copy(self) -> Sketch:
        graph = dict(self.prices), dict(self.lengths)
        return Sketch(self.problem, *graph, self.tree.copy(), self.features)

    @property
    def size(self) -> int:
        return len(self.prices) + len(self.lengths) + len(list(self.tree.walk()))

    @property
    def leaves(self) -> list[SketchNode]:
        return [node for node in self.tree.walk() if not node.children]

    @property
    def forks(self) -> list[SketchNode]:
        return [node for node in self.tree.walk() if node.children]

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

    @property
    def factor_tables(self) -> list[dict[int, float]]:
        return [
            table for node in self.tree.walk() for table in (node.price_factors, node.quantities)
        ]

    def remove(self, part: Ends) -> None:
        """Take out a vertex or an edge, and the edges and clients that include it."""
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
            problem = self._with_features(self._posed(list(names.values())))
            servable = np.flatnonzero(problem.servable).tolist()
        if self.problem.search_space.clients == "any":
            if not servable:
                raise InputError("problem: it has no client that can be served")
            stand_ins = zip(self.possible_clients, cycle(servable))
            names = {ends: problem.clients[client] for ends, client in stand_ins}
        return Instance(problem, self._node(self.tree, 1.0, problem, names), name)

    def _node(
        self, node: SketchNode, chance: float, problem: Problem, names: Mapping[Ends, Hashable]
    ) -> Node:
        """The subtree of `node`, with the `names` that the problem gives to the clients."""
        result = Node(probability=chance, inflation=node.inflation)
        if "node-costs" in self.features:
            base = enumerate(problem.costs[: problem.listed].tolist())
            costs = [rounded(cost * node.price_factors.get(index, 1)) for index, cost in base]
            result = replace(result, costs=costs)
        if not node.children:
            clients = sorted(node.clients)
            if node.quantities and node is not self.tree:
                result = replace(result, quantities=[node.quantities.get(v, 1) for (v,) in clients])
            return replace(result, clients=[names[client] for client in clients])
        odds = [child.odds for child in node.children]
        # Short decimals make a file that can be read; the likeliest child takes what is left.
        chances = [rounded(each / sum(odds)) for each in odds]
        likeliest = odds.index(max(odds))
        chances[likeliest] = round(chances[likeliest] + 1 - sum(chances), 12)
        pairs = zip(node.children, chances, strict=True)
        return replace(result, children=[self._node(*pair, problem, names) for pair in pairs])

    def _with_features(self, problem: Problem) -> Problem:
        options: dict[str, Any] = {}
        if "final-connections" in self.features:
            options["connections"] = "final"
        if self.tree.quantities:
            options["quantities"] = {
                v: q for v, q in self.tree.quantities.items() if v in problem.clients
            }
        return self.problem(**problem.to_record() | options) if options else problem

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


def simpler(sketch: Sketch) -> Iterator[Sketch]:
    """Copies with one part less, the large parts first, and then with one number shorter."""
    yield from _fewer_branches(sketch)
    for part in [(vertex,) for vertex in sketch.prices if vertex] + list(sketch.lengths):
        result = sketch.copy()
        result.remove(part)
        yield result
    for position, leaf in enumerate(sketch.leaves):
        for client in sorted(leaf.clients):
            result = sketch.copy()
            result.leaves[position].clients.remove(client)
            yield result
    for position, table in enumerate(sketch.factor_tables):
        for key in table:
            result = sketch.copy()
            del result.factor_tables[position][key]
            yield result
    yield from _shorter_costs(sketch)
    yield from _shorter_inflations(sketch)


def _fewer_branches(sketch: Sketch) -> Iterator[Sketch]:
    for position, fork in enumerate(sketch.forks):
        for child, branch in enumerate(fork.children):
            result = sketch.copy()
            shorter = result.forks[position]
            del shorter.children[child]
            if not shorter.children:
                shorter.clients = set(branch.clients)
            if result.tree.stages == sketch.tree.stages:
                yield result


def _shorter(value: float) -> list[float]:
    """`value` to fewer digits than it has, the fewest first."""
    return list(dict.fromkeys(short for n in (1, 2, 3) if (short := rounded(value, n)) != value))


def _shorter_costs(sketch: Sketch) -> Iterator[Sketch]:
    for position, table in enumerate(sketch.cost_tables):
        optional = sketch.problem.search_space.optional_vertices and table is sketch.prices
        for key, cost in table.items():
            for value in [NOT_FOR_SALE] * (optional and cost != NOT_FOR_SALE) + _shorter(cost):
                result = sketch.copy()
                result.cost_tables[position][key] = value
                yield result


def _shorter_inflations(sketch: Sketch) -> Iterator[Sketch]:
    """Siblings with one inflation change together, since a policy may need them equal."""
    for position, fork in enumerate(sketch.forks):
        for inflation in sorted({child.inflation for child in fork.children} - {1.0}):
            for value in dict.fromkeys([1.0, *_shorter(inflation)]):
                result = sketch.copy()
                for child in result.forks[position].children:
                    if child.inflation == inflation:
                        child.inflation = value
                yield result
