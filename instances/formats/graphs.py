"""What the formats that hold only a graph have in common, and the instance that each stands for."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.instance import Instance
from kstage.instances.problems.cover import VertexCover
from kstage.instances.problems.steiner import SteinerTree
from kstage.instances.scenarios import Node
from kstage.instances.support.values import Name

if TYPE_CHECKING:
    import networkx as nx

Edge = tuple[Name, Name]

#: So many vertices may be declared by a file of any length.
_ALWAYS_KEPT = 10_000


@dataclass(frozen=True)
class FileGraph:
    """An undirected graph: its vertices with their costs, and its edges with theirs, if any."""

    vertices: Mapping[Name, float]
    edges: Sequence[Edge]
    costs: Sequence[float] | None = None

    def as_instance(self, name: str) -> Instance:
        """Vertex cover, unless the edges have costs."""
        if self.costs is None:
            return self.as_cover(name)
        warn_of_input(
            "edges with costs are read as Steiner tree with every vertex as a client; "
            "`kstage generate` lifts them to scenarios, and `kstage import` joins them to your own"
        )
        return self._as_spanning_tree(name)

    def as_cover(self, name: str) -> Instance:
        problem = VertexCover(self.vertices, self.edges)
        return Instance(problem, Node(clients=problem.clients), name)

    def _as_spanning_tree(self, name: str) -> Instance:
        """Steiner tree from the root that `lift` would choose, with all it reaches as clients."""
        import networkx as nx

        graph = self.as_networkx(name)
        component = max(nx.connected_components(graph), key=len)
        clients = [vertex for vertex in self.vertices if vertex in component]
        if len(clients) < len(graph):
            warn_of_input(f"only the largest component, of {len(clients):,} vertices, has clients")
        edges = [(*edge, cost) for edge, cost in self._priced_edges()]
        problem = SteinerTree(max(clients, key=graph.degree), edges)
        return Instance(problem, Node(clients=clients), name)

    def as_networkx(self, name: str) -> nx.Graph:
        """Costs become `weight` attributes. Of parallel edges, the cheapest is kept."""
        import networkx as nx

        graph: nx.Graph = nx.Graph(name=name)
        graph.add_nodes_from(self.vertices)
        if any(cost != 1 for cost in self.vertices.values()):
            nx.set_node_attributes(graph, dict(self.vertices), "weight")
        if self.costs is None:
            graph.add_edges_from(self.edges)
            return graph
        for (u, v), cost in self._priced_edges():
            if not graph.has_edge(u, v) or cost < graph[u][v]["weight"]:
                graph.add_edge(u, v, weight=cost)
        return graph

    def _priced_edges(self) -> Iterable[tuple[Edge, float]]:
        """An edge that is listed again at the same cost, in either direction, counts once."""
        seen = set()
        for (u, v), cost in zip(self.edges, self.costs or (), strict=True):
            if cost < 0:
                raise InputError(f"the edge {u} – {v}: the cost must not be negative: {cost:g}")
            if (u, v, cost) not in seen and (v, u, cost) not in seen:
                seen.add((u, v, cost))
                yield (u, v), cost


def numbered_vertices(
    declared: range, edges: Sequence[Edge], text: str, costs: Mapping[int, float] | None = None
) -> dict[Name, float]:
    """The `declared` vertices, each with its cost or 1.

    Those that a short file only declares touch no edge, and must not fill the memory.
    """
    costs = costs or {}
    kept: Iterable[int] = declared
    if len(declared) > max(len(text), _ALWAYS_KEPT):
        kept = sorted({*costs, *map(int, chain.from_iterable(edges))})
    return {vertex: costs.get(vertex, 1.0) for vertex in kept}
