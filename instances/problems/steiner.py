"""Rooted Steiner tree."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.problems.adjacency import Graph, first_of_trees
from kstage.instances.problems.base import MARGIN, HardCase, Problem
from kstage.instances.problems.graphs import GraphData, Weight
from kstage.instances.problems.names import NameIndex
from kstage.instances.problems.views import (
    Coordinates,
    Diagram,
    Point,
    SearchSpace,
    as_coordinates,
    point_array,
    read_coordinates,
)
from kstage.instances.support.arrays import Indices, Mask
from kstage.instances.support.containers import as_edge_rows, as_members
from kstage.instances.support.records import as_rows
from kstage.instances.support.values import Name, Namer, as_count, as_fields, as_number, brief

if TYPE_CHECKING:
    import networkx as nx


class SteinerTree(Problem):
    """Buy edges so that each client, a vertex, has a path to the root.

    An edge is named (u, v), or (u, v, position in `edges`) if it has a parallel one.

    Parameters
    ----------
    root : hashable
        The vertex that clients must reach.
    edges : iterable of (u, v, cost), array, DataFrame or dict
        Loops and parallel edges are allowed. A frame has the columns `from`, `to` and `cost`, or
        `source`, `target` and `weight`. A dict leads from (u, v) to the cost.
    coordinates : dict, optional
        (x, y) by vertex, for plots.

    Raises
    ------
    InputError
        If an edge is malformed, or a cost is negative or not finite.

    Examples
    --------
    >>> SteinerTree("plant", [("plant", "hub", 6), ("hub", "east", 2)]).elements
    [('plant', 'hub'), ('hub', 'east')]
    """

    kind = "steiner-tree"
    search_space = SearchSpace(vertex_costs=False, clients="vertices", rooted=True)
    _generated_share = 0.6

    def __init__(
        self,
        root: Hashable,
        edges: Iterable[Sequence[Any]],
        *,
        coordinates: Coordinates | None = None,
    ) -> None:
        name_of = Namer()
        self.root = name_of(root, "root")
        vertices: dict[Name, int] = {self.root: 0}
        pairs, costs = [], []
        for position, edge in enumerate(as_edge_rows(edges, "edges", with_costs=True)):
            place = f"edges[{position}]"
            *ends, cost = as_fields(edge, place, "[u, v, cost]")
            pairs.append([vertices.setdefault(name_of(end, place), len(vertices)) for end in ends])
            costs.append(as_number(cost, place, "cost"))
        self.vertices = list(vertices)
        self.ends: Indices = np.array(pairs, np.int64).reshape(-1, 2)
        copies = Counter((min(pair), max(pair)) for pair in pairs)
        names: list[Hashable] = []
        for position, (u, v) in enumerate(pairs):
            name = self.vertices[u], self.vertices[v]
            names.append((*name, position) if copies[min(u, v), max(u, v)] > 1 else name)
        super().__init__(names, costs, self.vertices)
        self.coordinates = as_coordinates(coordinates, self.vertices, name_of)

    @classmethod
    def from_graph(
        cls,
        graph: nx.Graph,
        root: Hashable,
        weight: Weight = "weight",
        *,
        coordinates: Coordinates | None = None,
        ignore_direction: bool = False,
    ) -> SteinerTree:
        """Take the edges of a NetworkX graph or multigraph.

        Parameters
        ----------
        graph : networkx.Graph
        root : hashable
            A node of `graph`.
        weight : str, callable or None
            The edges' attribute with their cost, a function of (u, v, attributes), or None for
            costs of 1. An edge without the attribute costs 1, with an `InputWarning` unless the
            graph has no weights at all.
        coordinates : dict, optional
            (x, y) by node. By default the nodes' `pos`, or their `x` and `y`.
        ignore_direction : bool
            Accept a directed graph, and use every arc both ways.

        Raises
        ------
        InputError
            If the graph is directed, `root` is not in it, or a cost is not a number from 0 up.
        """
        data = GraphData(graph, weight, ignore_direction)
        problem = cls(data.name(root, "root"), data.edge_costs())
        problem.coordinates = data.coordinates(coordinates, set(problem.vertices))
        return problem

    def to_graph(self, elements: Iterable[int] | None = None) -> nx.MultiGraph:
        """Make a NetworkX multigraph, with costs as `weight` and coordinates as `pos`.

        `elements` are the positions of the edges to include; by default all.
        """
        import networkx as nx

        graph: nx.MultiGraph = nx.MultiGraph()
        graph.add_node(self.root)
        everything = range(len(self.costs))
        for given in everything if elements is None else as_members(elements, "elements", "edges"):
            edge = as_count(given, "elements", least=0)
            if edge not in everything:
                raise InputError(f"elements: the edges are 0 to {len(everything) - 1}, not {edge}")
            u, v = self.ends[edge]
            graph.add_edge(self.vertices[u], self.vertices[v], weight=float(self.costs[edge]))
        nx.set_node_attributes(graph, self.coordinates, "pos")
        return graph

    @cached_property
    def graph(self) -> Graph:
        """The adjacency arrays that the kernels read."""
        return Graph.from_ends(self.ends, len(self.vertices))

    def served(self, owned: Mask, clients: Indices) -> Mask:
        from kstage.instances.problems.reach import reach_root

        return reach_root(self.graph, np.ascontiguousarray(owned), clients)

    @cached_property
    def servable(self) -> Mask:
        """As in `Problem`, but without loading Numba."""
        if type(self).served is not SteinerTree.served:
            return super().servable
        return first_of_trees(self.graph, np.ones(len(self.costs), np.bool_)) == 0

    def to_record(self) -> dict[str, Any]:
        edges = zip(self.ends.tolist(), self.costs.tolist(), strict=True)
        rows = [(self.vertices[u], self.vertices[v], cost) for (u, v), cost in edges]
        return {"root": self.root, "edges": rows}

    @classmethod
    def on_graph(cls, graph: nx.Graph, weight: Weight, rng: np.random.Generator) -> SteinerTree:
        import networkx as nx

        largest = max(nx.connected_components(graph), key=len)
        root = max((node for node in graph if node in largest), key=lambda node: graph.degree[node])
        return cls.from_graph(graph, root, weight)

    def diagram(self) -> Diagram:
        return Diagram(
            self.vertices,
            self.ends,
            elements=self.ends,
            clients=np.arange(len(self.vertices)),
            lengths=self.costs,
            points=point_array(self.vertices, self.coordinates),
            root=0,
        )

    @classmethod
    def _from_file(cls, record: dict[str, Any], leaves: list[list[Any]]) -> SteinerTree:
        edges = as_rows(record["edges"], "edges", "[u, v, cost]")
        problem = cls(record["root"], edges)
        points = read_coordinates(record, set(problem.vertices))
        problem.coordinates = as_coordinates(points, problem.vertices, Namer())
        _warn_of_lookalikes(problem.vertices)
        return problem

    def _coordinate_tables(self) -> dict[str, Mapping[Any, Point]]:
        return {"coordinates": self.coordinates}

    @classmethod
    def _on_sketch(
        cls, prices: Mapping[int, float], lengths: Mapping[Any, float], clients: Sequence[Any]
    ) -> SteinerTree:
        return cls(0, [(*ends, length) for ends, length in lengths.items()])

    @classmethod
    def _hard_case(cls, size: int) -> HardCase:
        """Terminals on a rim, 1 from a hub. The spanning tree takes the rim, at nearly 2 a step."""
        rim = ["root", *(f"t{number}" for number in range(1, size + 1))]
        spokes = [(vertex, "hub", 1.0) for vertex in rim]
        return "fan", cls("root", spokes + [(u, v, 2 - MARGIN) for u, v in pairwise(rim)]), rim[1:]

    def _structure(self) -> tuple[Indices, ...]:
        return (self.ends,)

    def _element_words(self, element: int) -> tuple[str, tuple[Hashable, ...]]:
        u, v = self.ends[element]
        return "edge", (self.vertices[u], self.vertices[v])

    def _element_in_plan(self, name: object, place: str) -> int:
        if isinstance(name, list) and len(name) == 2 and self._element_names.find(name) is None:
            twins = [
                [*name, edge]
                for edge, (u, v) in enumerate(self.ends.tolist())
                if [self.vertices[u], self.vertices[v]] in (name, name[::-1])
            ]
            if len(twins) > 1:
                raise InputError(
                    f"{place}: {len(twins)} parallel edges are named {brief(name)}; add the "
                    f"position in edges, counted from 0, as in {brief(twins[0])} or "
                    f"{brief(twins[1])}"
                )
        return self.element_index(name, place)

    @cached_property
    def _element_names(self) -> NameIndex:
        positions: dict[Hashable, int] = {}
        for edge, (u, v) in enumerate(self.ends.tolist()):
            for ends in (self.vertices[u], self.vertices[v]), (self.vertices[v], self.vertices[u]):
                positions[*ends, edge] = edge
                if self.elements[edge] in (ends, ends[::-1]):
                    positions[ends] = edge
        return NameIndex(positions)


def _warn_of_lookalikes(vertices: list[Name]) -> None:
    """Edges create their ends, so a stray space in a file would split a vertex in two."""
    seen: dict[str, str] = {}
    for name in vertices:
        if isinstance(name, str):
            twin = seen.setdefault(unicodedata.normalize("NFC", " ".join(name.split())), name)
            if twin != name:
                warn_of_input(
                    f"edges: {brief(twin)} and {brief(name)} are two vertices, although they "
                    "differ only in spaces or in how accents are encoded"
                )
