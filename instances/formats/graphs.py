"""Files that hold only a graph: what they have in common, and the formats DIMACS and METIS."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.formats.lines import Line, first_line, is_number, read_lines
from kstage.instances.instance import Instance
from kstage.instances.problems.cover import VertexCover
from kstage.instances.problems.steiner import SteinerTree
from kstage.instances.scenarios import Node
from kstage.instances.support.values import Name, brief, listed

if TYPE_CHECKING:
    import networkx as nx

Edge = tuple[Name, Name]

#: Up to this many declared vertices are kept, however short the file is.
_ALWAYS_KEPT = 10_000

_DIMACS_KINDS = ("edge", "edges", "col", "td")

#: The third word of a METIS header, which says what weights the rows have.
METIS_CODE = re.compile("[01]{1,3}")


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
        self.warn_of_loops()
        problem = VertexCover(self.vertices, self.edges)
        return Instance(problem, Node(clients=problem.clients), name)

    def warn_of_loops(self) -> None:
        if loops := dict.fromkeys(u for u, v in self.edges if u == v):
            warn_of_input(
                f"the loops at {listed(loops)} are kept as edges; "
                "a vertex cover needs each vertex that has one"
            )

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

    A short file may declare millions. Then only those with an edge or a cost are kept.
    """
    costs = costs or {}
    kept: Iterable[int] = declared
    if len(declared) > max(len(text), _ALWAYS_KEPT):
        kept = sorted({*costs, *map(int, chain.from_iterable(edges))})
    return {vertex: costs.get(vertex, 1.0) for vertex in kept}


def read_dimacs(text: str, name: str) -> Instance:
    lines = read_lines(text)
    header = first_line(lines)
    vertices, declared = _dimacs_counts(header)
    weights: dict[int, float] = {}
    edges = []
    for line in lines:
        if line.keyword in ("n", "v"):
            word, weight = line.fields(f"{line.keyword} vertex weight")
            vertex = line.vertex(word, vertices)
            if vertex in weights:
                raise line.error(f"the vertex {vertex} already has a weight")
            weights[vertex] = line.amount(weight, "weight")
        elif line.keyword != "eof":
            u, v = _dimacs_ends(line)
            edges.append((line.vertex(u, vertices), line.vertex(v, vertices)))
    # Some files list each edge in both directions, and count it once.
    arcs = set(edges)
    if not (len(arcs) == len(edges) == 2 * declared and all((v, u) in arcs for u, v in arcs)):
        header.confirm(declared, len(edges), "edges")
    if 0 < len(weights) < vertices:
        warn_of_input(
            f"{header.place}: only {len(weights):,} of {vertices:,} vertices have a weight; "
            "the others cost 1"
        )
    costs = numbered_vertices(range(1, vertices + 1), edges, text, weights)
    return FileGraph(costs, edges).as_cover(name)


def _dimacs_counts(header: Line) -> tuple[int, int]:
    if header.keyword != "p":
        raise header.unexpected("'p edge vertices edges'")
    kind, vertices, edges = header.fields("p edge vertices edges")
    if kind.lower() not in _DIMACS_KINDS:
        raise header.error(
            f"{brief(kind)} is another kind of problem; "
            f"a graph has one of {', '.join(_DIMACS_KINDS)}"
        )
    return header.declared(vertices, "vertices"), header.declared(edges, "edges")


def _dimacs_ends(line: Line) -> list[str]:
    if line.keyword == "e":
        return line.fields("e u v")
    if len(line.words) == 2 and is_number(line.words[0]):
        return line.words
    raise line.unexpected("an edge 'e u v' or 'u v', or a weight 'n vertex weight'")


@dataclass(frozen=True)
class _MetisLayout:
    """A row has `sizes` numbers, then `weights` numbers, then `stride` numbers a neighbour."""

    vertices: int
    edges: int
    sizes: int
    weights: int
    stride: int


@dataclass(frozen=True)
class _MetisRow:
    line: Line
    cost: float
    neighbours: list[int]


def read_metis(text: str, name: str) -> Instance:
    lines = read_lines(text, comments=True)
    header = first_line(lines)
    layout = _metis_layout(header)
    rows, positions = [], []
    skipped = header.number
    for line in lines:
        if not line.words or line.keyword == "eof":
            skipped += 1
        else:
            rows.append(_metis_row(line, layout))
            positions.append(line.number - skipped)
    if layout.sizes or layout.weights:
        header.confirm(layout.vertices, len(rows), "vertices")
        positions = list(range(1, len(rows) + 1))
    else:
        _confirm_metis_lines(
            header, layout.vertices, len(rows), text.count("\n") + 1 - skipped, text
        )
        # An empty line is an isolated vertex, unless it is only spacing. Since every edge is
        # listed at both ends, the other lines belong to the vertices that are named, in order.
        named = sorted({vertex for row in rows for vertex in row.neighbours})
        if len(named) == len(rows):
            positions = named
    by_vertex = dict(zip(positions, rows, strict=True))
    edges = _metis_edges(by_vertex)
    header.confirm(layout.edges, len(edges), "edges")
    costs: dict[Name, float] = {
        v: by_vertex[v].cost if v in by_vertex else 1.0 for v in range(1, layout.vertices + 1)
    }
    return FileGraph(costs, edges).as_cover(name)


def _metis_layout(header: Line) -> _MetisLayout:
    if not 2 <= len(header.words) <= 4:
        raise header.unexpected("'vertices edges [fmt [ncon]]'")
    vertices, edges, code, ncon = header.words + ["0", "1"][len(header.words) - 2 :]
    if not METIS_CODE.fullmatch(code):
        raise header.error(f"the format code has up to three digits 0 or 1, not {brief(code)}")
    sizes, weighted, edge_weights = map(int, code.zfill(3))
    weights = weighted * max(header.declared(ncon, "weights"), 1)
    if weights > 1:
        warn_of_input(
            f"{header.place}: each vertex has {weights} weights; the first is taken as its cost"
        )
    counts = header.declared(vertices, "vertices"), header.declared(edges, "edges")
    return _MetisLayout(*counts, sizes, weights, 1 + edge_weights)


def _metis_row(line: Line, layout: _MetisLayout) -> _MetisRow:
    first = layout.sizes + layout.weights
    if len(line.words) < first or (len(line.words) - first) % layout.stride:
        raise line.error("a weight that the header's format code announces is missing")
    weights = [line.amount(word, "weight") for word in line.words[:first]]
    if layout.stride == 2:
        for word in line.words[first + 1 :: 2]:
            line.amount(word, "weight of an edge")
    neighbours = [line.vertex(word, layout.vertices) for word in line.words[first :: layout.stride]]
    return _MetisRow(line, weights[layout.sizes] if layout.weights else 1.0, neighbours)


def _confirm_metis_lines(header: Line, vertices: int, rows: int, lines: int, text: str) -> None:
    """Check for a line a vertex. `lines` includes the empty one after a final newline."""
    whole_lines = lines - text.endswith("\n")
    if vertices < rows:
        header.confirm(vertices, rows, "vertices")
    elif vertices > lines:
        header.confirm(vertices, whole_lines, "vertices")
    elif vertices > whole_lines:
        warn_of_input(f"{header.place}: the last vertex has no line, and is taken to be isolated")


def _metis_edges(rows: dict[int, _MetisRow]) -> list[tuple[int, int]]:
    arcs = [(u, v) for u, row in rows.items() for v in row.neighbours]
    listed = set(arcs)
    for u, v in arcs:
        if (v, u) not in listed:
            raise rows[u].line.error(
                f"the vertex {u} lists {v}, but {v} does not list {u}; "
                "a line may be missing or cut short"
            )
    return [(u, v) for u, v in arcs if u <= v]
