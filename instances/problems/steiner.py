"""Rooted Steiner tree."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kstage.instances.arrays import Bits, Indices, Mask, group_by, interleave, kernel, unsigned
from kstage.instances.errors import InputError
from kstage.instances.problems.base import Problem
from kstage.instances.problems.graphs import check_graph
from kstage.instances.values import Name, as_fields, as_name, as_number, brief

if TYPE_CHECKING:
    import networkx as nx


class Graph(NamedTuple):
    """Edge e has the arcs 2e and 2e + 1, and arc a runs from `tail[a]` to `tail[a ^ 1]`.

    The arcs that leave vertex v are `arcs[start[v]:start[v + 1]]`. The root is vertex 0.
    """

    tail: Indices
    start: Indices
    arcs: Indices

    @staticmethod
    def from_ends(ends: Indices, vertices: int) -> Graph:
        tail = ends.ravel()
        return Graph(tail, *group_by(tail, vertices))


class SteinerTree(Problem):
    """Buy edges so that each client, a vertex, has a path to the root.

    An edge is named (u, v), or (u, v, position in `edges`) if it has a parallel one.
    """

    kind = "steiner-tree"

    def __init__(self, root: Hashable, edges: Iterable[Sequence[Any]]) -> None:
        self.root = as_name(root, "root")
        vertices: dict[Name, int] = {self.root: 0}
        pairs, costs = [], []
        for position, edge in enumerate(edges):
            place = f"edges[{position}]"
            *ends, cost = as_fields(edge, place, "[u, v, cost]")
            pairs.append([vertices.setdefault(as_name(end, place), len(vertices)) for end in ends])
            costs.append(as_number(cost, place, "cost"))
        self.vertices = list(vertices)
        self.ends: Indices = np.array(pairs, np.int64).reshape(-1, 2)
        copies = Counter((min(pair), max(pair)) for pair in pairs)
        names = [
            (self.vertices[u], self.vertices[v], position)[: 2 + (copies[min(u, v), max(u, v)] > 1)]
            for position, (u, v) in enumerate(pairs)
        ]
        super().__init__(names, costs, self.vertices)

    @classmethod
    def from_graph(cls, graph: nx.Graph, root: Hashable, weight: str = "weight") -> SteinerTree:
        """An edge costs its attribute `weight`, or 1 if it has none."""
        check_graph(graph)
        if root not in graph:
            raise InputError(f"root: {brief(root)} is not a node of the graph")
        return cls(root, graph.edges(data=weight, default=1))

    def to_graph(self, elements: Iterable[int] | None = None) -> nx.MultiGraph:
        """The whole graph, or the part that `elements` make up, with costs as `weight`."""
        import networkx as nx

        graph: nx.MultiGraph = nx.MultiGraph()
        graph.add_node(self.root)
        for edge in range(len(self.costs)) if elements is None else elements:
            u, v = self.ends[edge]
            graph.add_edge(self.vertices[u], self.vertices[v], weight=float(self.costs[edge]))
        return graph

    @cached_property
    def graph(self) -> Graph:
        return Graph.from_ends(self.ends, len(self.vertices))

    def served(self, owned: Mask, clients: Indices) -> Mask:
        return _reach_root(self.graph, np.ascontiguousarray(owned), clients)

    def describe(self, element: int) -> str:
        u, v = self.ends[element]
        return f"edge {self.vertices[u]} – {self.vertices[v]}"

    @cached_property
    def _element_indices(self) -> dict[Hashable, int]:
        indices: dict[Hashable, int] = {}
        for edge, (u, v) in enumerate(self.ends):
            for ends in (self.vertices[u], self.vertices[v]), (self.vertices[v], self.vertices[u]):
                indices[*ends, edge] = edge
                if self.elements[edge] in (ends, ends[::-1]):
                    indices[ends] = edge
        return indices


@kernel
def _reach_root(graph: Graph, owned: Mask, clients: Indices) -> Mask:
    """Search from the root in 64 rows at once, each as one bit of a word."""
    served = np.empty((len(owned), len(clients)), np.bool_)
    usable = np.empty(owned.shape[1], np.uint64)
    for first in range(0, len(owned), 64):
        rows = interleave(owned, first, usable)
        reached = _spread(graph, usable)
        for bit in range(rows):
            for position, client in enumerate(clients):
                served[first + bit, position] = reached[client] >> unsigned(bit) & unsigned(1)
    return served


@kernel
def _spread(graph: Graph, usable: Bits) -> Bits:
    """For each vertex, the bits that every edge of some path from the root has."""
    vertices = len(graph.start) - 1
    reached, queued = np.zeros(vertices, np.uint64), np.zeros(vertices, np.bool_)
    wave, following, size = np.zeros(vertices + 1, np.uint64), np.empty(vertices + 1, np.uint64), 1
    reached[0] = ~unsigned(0)
    while size:
        count = 0
        for vertex in wave[:size]:
            queued[vertex] = False
            start, end = graph.start[vertex], graph.start[vertex + unsigned(1)]
            for slot in range(unsigned(start), unsigned(end)):
                arc = graph.arcs[slot]
                head = unsigned(graph.tail[unsigned(arc ^ 1)])
                news = reached[vertex] & usable[unsigned(arc >> 1)] & ~reached[head]
                reached[head] |= news
                following[unsigned(count)] = head
                count += (news != 0) > queued[head]
                queued[head] |= news != 0
        wave, following, size = following, wave, count
    return reached
