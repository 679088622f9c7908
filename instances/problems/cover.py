"""Weighted vertex cover."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from kstage.instances.errors import InputError
from kstage.instances.problems.base import MARGIN, Costs, HardCase, Problem, named_costs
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
from kstage.instances.support.containers import as_edge_rows
from kstage.instances.support.records import as_rows, known_form, read_table, write_table
from kstage.instances.support.values import Name, Namer, as_fields, brief, suggestion

if TYPE_CHECKING:
    import networkx as nx


class VertexCover(Problem):
    """Buy vertices so that each client, an edge, has a bought end.

    A client is named (u, v), in either order. An edge that is given twice counts once.

    Parameters
    ----------
    vertices : dict or Series
        The cost of each vertex, by name.
    edges : iterable of (u, v), array or DataFrame
        A frame has the columns `from` and `to`, or `source` and `target`.
    coordinates : dict, optional
        (x, y) by vertex, for plots.

    Raises
    ------
    InputError
        If an end is not among the vertices, or a cost is negative or not finite.

    Examples
    --------
    >>> VertexCover({"a": 3, "b": 1, "c": 2}, [("a", "b"), ("b", "c")]).client_index(("c", "b"))
    1
    """

    kind = "vertex-cover"
    search_space = SearchSpace(edge_costs=False, clients="edges")

    def __init__(
        self,
        vertices: Costs,
        edges: Iterable[Sequence[Any]],
        *,
        coordinates: Coordinates | None = None,
    ) -> None:
        name_of = Namer()
        costs = named_costs(vertices, "vertices", name_of)
        self.vertices = list(costs)
        position = {name: index for index, name in enumerate(costs)}
        pairs: dict[tuple[int, int], tuple[int, int]] = {}
        for index, edge in enumerate(as_edge_rows(edges, "edges", with_costs=False)):
            place = f"edges[{index}]"
            names = [name_of(end, place) for end in as_fields(edge, place, "[u, v]")]
            for name in names:
                if name not in position:
                    hint = suggestion(name, position)
                    raise InputError(f"{place}: {brief(name)} is not among the vertices{hint}")
            u, v = position[names[0]], position[names[1]]
            pairs.setdefault((min(u, v), max(u, v)), (u, v))
        self.ends: Indices = np.array(list(pairs.values()), np.int64).reshape(-1, 2)
        clients = [(self.vertices[u], self.vertices[v]) for u, v in pairs.values()]
        super().__init__(self.vertices, costs.values(), clients)
        self.coordinates = as_coordinates(coordinates, self.vertices, name_of)

    @classmethod
    def from_graph(
        cls,
        graph: nx.Graph,
        weight: Weight = "weight",
        *,
        coordinates: Coordinates | None = None,
        ignore_direction: bool = False,
    ) -> VertexCover:
        """Take the nodes and edges of a NetworkX `graph`.

        `weight`, `coordinates` and `ignore_direction` are as in `SteinerTree.from_graph`, except
        that `weight` is an attribute of the nodes, or a function of (node, attributes).
        """
        data = GraphData(graph, weight, ignore_direction)
        costs = data.node_costs()
        problem = cls(costs, [(data.names[u], data.names[v]) for u, v in data.graph.edges()])
        problem.coordinates = data.coordinates(coordinates, costs)
        return problem

    def to_graph(self) -> nx.Graph:
        """Make a NetworkX graph, with costs as the nodes' `weight` and coordinates as `pos`."""
        import networkx as nx

        graph: nx.Graph = nx.Graph()
        for name, cost in self._vertex_costs().items():
            graph.add_node(name, weight=cost)
        graph.add_edges_from((self.vertices[u], self.vertices[v]) for u, v in self.ends)
        nx.set_node_attributes(graph, self.coordinates, "pos")
        return graph

    def served(self, owned: Mask, clients: Indices) -> Mask:
        return owned[:, self.ends[clients, 0]] | owned[:, self.ends[clients, 1]]

    def to_record(self) -> dict[str, Any]:
        return {"vertices": self._vertex_costs(), "edges": list(self.clients)}

    @classmethod
    def on_graph(cls, graph: nx.Graph, weight: Weight, rng: np.random.Generator) -> VertexCover:
        return cls.from_graph(graph, weight)

    def diagram(self) -> Diagram:
        return Diagram(
            self.vertices,
            self.ends,
            elements=np.arange(len(self.vertices)),
            clients=self.ends,
            points=point_array(self.vertices, self.coordinates),
        )

    @classmethod
    def _from_file(cls, record: dict[str, Any], leaves: list[list[Any]]) -> VertexCover:
        edges = as_rows(record["edges"], "edges", "[u, v]")
        costs = read_table(record["vertices"], "vertices", chain.from_iterable(edges), "cost")
        for clients in leaves:
            clients[:] = [known_form(client, costs) for client in clients]
        points = read_coordinates(record, costs)
        return cls(costs, (known_form(edge, costs) for edge in edges), coordinates=points)

    def _to_file(self, clients: Iterable[Hashable]) -> dict[str, Any]:
        record = self.to_record()
        uses = chain.from_iterable(record["edges"])
        return record | {"vertices": write_table(record["vertices"], uses)}

    def _coordinate_tables(self) -> dict[str, Mapping[Any, Point]]:
        return {"coordinates": self.coordinates}

    @classmethod
    def _on_sketch(
        cls, prices: Mapping[int, float], lengths: Mapping[Any, float], clients: Sequence[Any]
    ) -> VertexCover:
        return cls(prices, list(lengths))

    @classmethod
    def _hard_case(cls, size: int) -> HardCase:
        """The cheap tips are paid just before the centre, which the expensive tip needs anyway."""
        # Saved instances and plans know the expensive tip by this name.
        tips = {f"v{number}": 1.0 for number in range(1, size + 1)} | {"dear": 2.0 * size + 2}
        edges = [("centre", tip) for tip in tips]
        return "star", cls({"centre": size + 1 + MARGIN} | tips, edges), edges

    def _structure(self) -> tuple[Indices, ...]:
        return (self.ends,)

    def _element_words(self, element: int) -> tuple[str, tuple[Hashable, ...]]:
        return "vertex", (self.vertices[element],)

    def _element_in_plan(self, name: object, place: str) -> int:
        return self.element_index(known_form(name, self._element_names), place)

    def _vertex_costs(self) -> dict[Name, float]:
        return dict(zip(self.vertices, self.costs.tolist(), strict=True))

    @cached_property
    def _client_names(self) -> NameIndex:
        positions: dict[Hashable, int] = {}
        for edge, (u, v) in enumerate(self.ends.tolist()):
            first, second = self.vertices[u], self.vertices[v]
            positions[first, second] = positions[second, first] = edge
        return NameIndex(positions)
