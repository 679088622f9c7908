"""NetworkX graphs, where they enter the API: their names, costs and coordinates."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Container, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.problems.views import (
    Degrees,
    Points,
    as_coordinates,
    as_point,
    degree_keys,
    points_of,
)
from kstage.instances.support.plugins import fault_in
from kstage.instances.support.values import Name, Namer, as_number, brief, suggestion

if TYPE_CHECKING:
    import networkx as nx

#: The name of an attribute, a function of an edge or a node, or None for costs of 1.
Weight = Hashable | Callable[..., float | None]
Attributes = Mapping[Any, Any]
#: For each client, its distance to each facility that it can be connected to.
Distances = dict[Name, dict[Name, float]]


_DEFAULT_WEIGHT = "weight"
#: Numeric attributes that are never costs, and so are not proposed as such.
_NO_COSTS = frozenset({"x", "y", "z", "lon", "lat", "id", "key", "bipartite"})


class GraphData:
    """A checked, undirected `graph`, whose nodes have names."""

    def __init__(self, graph: nx.Graph, weight: Weight, ignore_direction: bool = False) -> None:
        self.graph = undirected(graph, weight, ignore_direction)
        self._weight = weight
        self.name_of = Namer()
        #: Any object that equals a node finds its name here, however it prints.
        self.names = {node: self.name_of(node, "graph") for node in self.graph}
        if len(set(self.names.values())) < len(self.names):
            raise InputError("graph: two nodes have the same text; relabel one of them")

    def name(self, node: Any, place: str) -> Name:
        if node not in self.graph:
            hint = suggestion(node, self.graph)
            raise InputError(f"{place}: {brief(node)} is not a node of the graph{hint}")
        return self.names[node]

    def edge_costs(self) -> list[tuple[Name, Name, float]]:
        """Each edge with its cost. As in NetworkX, a function hides an edge by returning None."""
        edges = list(self.graph.edges(data=True))
        priced = []
        for (u, v, _), cost in zip(edges, self._costs(edges, "edges"), strict=True):
            if cost is not None or not callable(self._weight):
                ends = self.names[u], self.names[v]
                priced.append((*ends, as_number(cost, f"graph.edges[{ends!r}]", "cost")))
        return priced

    def node_costs(self) -> dict[Name, float]:
        costs = self._costs(list(self.graph.nodes(data=True)), "nodes")
        return {
            name: as_number(cost, f"graph.nodes[{name!r}]", "cost")
            for name, cost in zip(self.names.values(), costs, strict=True)
        }

    def coordinates(self, given: Any, used: Container[Name]) -> Points:
        """The points of the `used` nodes: those `given`, or else those in their attributes."""
        names = self.names.values()
        points = self._own_points() if given is None else as_coordinates(given, names, self.name_of)
        return points_of((name for name in names if name in used), points)

    def _own_points(self) -> Points:
        """`lon` and `lat`, or `pos`, or `x` and `y`."""
        nodes = self.graph.nodes(data=True)
        has_degrees = all(degree_keys(data) for _, data in nodes)
        points = {}
        for node, data in nodes:
            # A node whose `pos` is Graphviz's text, or a point in space, gets no coordinates.
            with suppress(KeyError, TypeError, ValueError):
                keys = degree_keys(data) if has_degrees else ("x", "y")
                is_pair = "pos" in data and not has_degrees
                point = data["pos"] if is_pair else [float(data[key]) for key in keys]
                points[self.names[node]] = as_point(point, "graph")
        is_osmnx = str(self.graph.graph.get("crs")).lower() == "epsg:4326"
        are_valid = all(abs(x) <= 360 and abs(y) <= 90 for x, y in points.values())
        return Degrees(points) if (has_degrees or is_osmnx) and are_valid else points

    def _call(self, *item: Any) -> Any:
        """The weight function's value for (u, v, data) or (node, data)."""
        function: Any = self._weight
        try:
            return function(*item)
        except Exception as error:
            if self.graph.is_multigraph():
                # There NetworkX passes the attributes of all parallel edges, by their keys.
                with suppress(Exception):
                    return function(*item[:-1], {0: item[-1]})
            where = " – ".join(map(brief, item[:-1]))
            raise InputError(f"weight: for {where}: {fault_in(error)}") from error

    def _costs(self, members: Sequence[Any], what: str) -> list[Any]:
        """The weight of each (u, v, data) or (node, data). A missing attribute counts as 1."""
        weight = self._weight
        if callable(weight):
            return [self._call(*member) for member in members]
        items = [member[-1] for member in members]
        missing = 0 if weight is None else sum(weight not in data for data in items)
        if 0 < missing < len(items):
            warn_of_input(
                f"graph: {missing:,} of its {len(items):,} {what} have no {weight!r}, and so cost 1"
            )
        elif missing:
            others = _numeric_attributes(items)
            if others or weight != _DEFAULT_WEIGHT:
                known = f"; they have {', '.join(map(brief, others[:5]))}" if others else ""
                warn_of_input(
                    f"graph: none of its {what} has {weight!r}, so each costs 1{known}; "
                    "name the costs with weight=, or pass weight=None"
                )
        return [data.get(weight, 1) for data in items]


def _numeric_attributes(items: Sequence[Attributes]) -> list[Any]:
    """The attributes that could be costs. GraphML files often hold numbers as text."""
    found = {}
    for data in items:
        for key, value in data.items():
            if key not in found and key not in _NO_COSTS and not isinstance(value, bool):
                with suppress(TypeError, ValueError, OverflowError):
                    found[key] = float(value)
    return list(found)


def undirected(graph: nx.Graph, weight: Weight, ignore_direction: bool) -> nx.Graph:
    """`graph`, or with `ignore_direction` an edge for each of its arcs.

    Opposite arcs of one cost are a two-way street, and make one edge. Those of different costs
    both stay, whereas NetworkX's `to_undirected` would keep an arbitrary one.
    """
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise InputError(f"graph: expected a NetworkX graph, not {brief(graph)}")
    if not isinstance(weight, Hashable):
        raise InputError(f"weight: expected an attribute's name or a function, not {brief(weight)}")
    if not graph.is_directed():
        return graph
    if not ignore_direction:
        raise InputError(
            "graph: it is directed, and the problems are not; "
            "pass ignore_direction=True to use every arc both ways"
        )
    result: nx.MultiGraph = nx.MultiGraph()
    result.graph.update(graph.graph)
    result.add_nodes_from(graph.nodes(data=True))
    unpaired: Counter[tuple[Any, Any, str]] = Counter()
    for u, v, data in graph.edges(data=True):
        attributes: Attributes = data
        cost = repr(data if callable(weight) else attributes.get(weight))
        if unpaired[v, u, cost]:
            unpaired[v, u, cost] -= 1
        else:
            unpaired[u, v, cost] += 1
            result.add_edges_from([(u, v, data)])
    return result


def shortest_distances(
    edges: Iterable[tuple[Name, Name, float]], facilities: Collection[Name], clients: Iterable[Name]
) -> Distances:
    """The lengths of shortest paths. A client has no distance to a facility it cannot reach."""
    import networkx as nx

    graph: nx.Graph = nx.Graph()
    graph.add_nodes_from(facilities)
    for u, v, length in edges:
        if not graph.has_edge(u, v) or length < graph[u][v]["weight"]:
            graph.add_edge(u, v, weight=length)
    distances: Distances = {client: {} for client in clients}
    for facility in facilities:
        lengths = nx.single_source_dijkstra_path_length(graph, facility)
        for client in distances.keys() & lengths.keys():
            distances[client][facility] = lengths[client]
    return distances
