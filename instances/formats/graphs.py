"""Files that hold only a graph: DIMACS, METIS, MatrixMarket and plain adjacency matrices."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.formats.lines import Line, first_line, is_number, read_lines
from kstage.instances.instance import Instance
from kstage.instances.problems.cover import VertexCover
from kstage.instances.problems.steiner import SteinerTree
from kstage.instances.scenarios import Node
from kstage.instances.support.limits import ITEMS
from kstage.instances.support.values import Name, brief, listed

if TYPE_CHECKING:
    import networkx as nx

Edge = tuple[Name, Name]

#: Up to this many declared vertices are kept, however short the file is.
_ALWAYS_KEPT = 10_000

_DIMACS_KINDS = ("edge", "edges", "col", "td")

#: The third word of a METIS header, which says what weights the rows have.
METIS_CODE = re.compile("[01]{1,3}")

_BANNER = re.compile(r"%%?\s*MatrixMarket\s", re.IGNORECASE)
_LAYOUTS = ("coordinate", "array")
#: How many numbers make up one value of each field.
_NUMBERS = {"pattern": 0, "integer": 1, "real": 1, "double": 1, "complex": 2}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")

#: A row, a column and a value.
_Entry = tuple[int, int, float]


@dataclass(frozen=True)
class FileGraph:
    """An undirected graph: its vertices with their costs, and its edges with theirs, if any."""

    name: str
    vertices: Mapping[Name, float]
    edges: Sequence[Edge]
    costs: Sequence[float] | None = None
    #: The values of a matrix need not be costs.
    is_matrix: bool = False

    def as_instance(self) -> Instance:
        """Vertex cover, unless the edges of a list have costs."""
        if self.costs is not None and not self.is_matrix:
            return self._as_spanning_tree()
        if any(cost != 1 for cost in self.costs or ()):
            warn_of_input(
                "the values of the matrix play no part in vertex cover; "
                "`kstage generate FILE --problem steiner-tree` takes them as the costs of edges"
            )
        self.warn_of_loops()
        problem = VertexCover(self.vertices, self.edges)
        return Instance(problem, Node(clients=problem.clients), self.name)

    def warn_of_loops(self) -> None:
        if loops := dict.fromkeys(u for u, v in self.edges if u == v):
            warn_of_input(
                f"the loops at {listed(loops)} are kept as edges; "
                "a vertex cover needs each vertex that has one"
            )

    def _as_spanning_tree(self) -> Instance:
        """Steiner tree from the root that `lift` would choose, with all it reaches as clients."""
        import networkx as nx

        warn_of_input(
            "edges with costs are read as Steiner tree with every vertex as a client; "
            "`kstage generate` lifts them to scenarios, and `kstage import` joins them to your own"
        )
        graph = self.as_networkx()
        component = max(nx.connected_components(graph), key=len)
        clients = [vertex for vertex in self.vertices if vertex in component]
        if len(clients) < len(graph):
            warn_of_input(f"only the largest component, of {len(clients):,} vertices, has clients")
        problem = SteinerTree(max(clients, key=graph.degree), self._priced_edges())
        return Instance(problem, Node(clients=clients), self.name)

    def as_networkx(self) -> nx.Graph:
        """Costs become `weight` attributes. Of parallel edges, the cheapest is kept."""
        import networkx as nx

        graph: nx.Graph = nx.Graph(name=self.name)
        graph.add_nodes_from(self.vertices)
        if any(cost != 1 for cost in self.vertices.values()):
            nx.set_node_attributes(graph, dict(self.vertices), "weight")
        if self.costs is None:
            graph.add_edges_from(self.edges)
            return graph
        for u, v, cost in self._priced_edges():
            if not graph.has_edge(u, v) or cost < graph[u][v]["weight"]:
                graph.add_edge(u, v, weight=cost)
        return graph

    def _priced_edges(self) -> Iterable[tuple[Name, Name, float]]:
        """An edge that is listed again at the same cost, in either direction, counts once."""
        seen = set()
        for (u, v), cost in zip(self.edges, self.costs or (), strict=True):
            if cost < 0:
                raise InputError(f"the edge {u} – {v}: the cost must not be negative: {cost:g}")
            if (u, v, cost) not in seen and (v, u, cost) not in seen:
                seen.add((u, v, cost))
                yield u, v, cost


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
    if header.keyword != "p":
        raise header.unexpected("'p edge vertices edges'")
    kind, *counts = header.fields("p edge vertices edges")
    if kind.lower() not in _DIMACS_KINDS:
        kinds = ", ".join(_DIMACS_KINDS)
        raise header.error(f"{brief(kind)} is another kind of problem; a graph has one of {kinds}")
    vertices, declared = map(header.declared, counts, ("vertices", "edges"))
    weights: dict[int, float] = {}
    edges = []
    for line in lines:
        if line.keyword in ("n", "v"):
            word, weight = line.fields(f"{line.keyword} vertex weight")
            vertex = line.vertex(word, vertices)
            if vertex in weights:
                raise line.error(f"the vertex {vertex} already has a weight")
            weights[vertex] = line.amount(weight, "weight")
        elif line.keyword == "e" or (len(line.words) == 2 and is_number(line.words[0])):
            u, v = line.fields("e u v") if line.keyword == "e" else line.words
            edges.append((line.vertex(u, vertices), line.vertex(v, vertices)))
        elif line.keyword != "eof":
            raise line.unexpected("an edge 'e u v' or 'u v', or a weight 'n vertex weight'")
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
    return FileGraph(name, costs, edges).as_instance()


class _MetisRow(NamedTuple):
    line: Line
    cost: float
    neighbours: list[int]


def read_metis(text: str, name: str) -> Instance:
    lines = read_lines(text, comments=True)
    header = first_line(lines)
    sizes, weights, stride = _metis_layout(header)
    vertices, declared = map(header.declared, header.words, ("vertices", "edges"))
    rows, positions = [], []
    skipped = header.number
    for line in lines:
        if not line.words or line.keyword == "eof":
            skipped += 1
            continue
        own, rest = line.words[: sizes + weights], line.words[sizes + weights :]
        if len(own) < sizes + weights or len(rest) % stride:
            raise line.error("a weight that the header's format code announces is missing")
        amounts = [line.amount(word, "weight") for word in own]
        if stride == 2:
            line.amounts(rest[1::2], "weight of an edge")
        neighbours = [line.vertex(word, vertices) for word in rest[::stride]]
        rows.append(_MetisRow(line, amounts[sizes] if weights else 1.0, neighbours))
        positions.append(line.number - skipped)
    if sizes or weights:
        header.confirm(vertices, len(rows), "vertices")
        positions = list(range(1, len(rows) + 1))
    else:
        _confirm_metis_lines(header, vertices, len(rows), text.count("\n") + 1 - skipped, text)
        # An empty line is an isolated vertex, unless it is only spacing. Since every edge is
        # listed at both ends, the other lines belong to the vertices that are named, in order.
        named = sorted({vertex for row in rows for vertex in row.neighbours})
        if len(named) == len(rows):
            positions = named
    by_vertex = dict(zip(positions, rows, strict=True))
    edges = _metis_edges(by_vertex)
    header.confirm(declared, len(edges), "edges")
    costs: dict[Name, float] = {
        v: by_vertex[v].cost if v in by_vertex else 1.0 for v in range(1, vertices + 1)
    }
    return FileGraph(name, costs, edges).as_instance()


def _metis_layout(header: Line) -> tuple[int, int, int]:
    """How many sizes and weights start a row, and how many numbers each neighbour then has."""
    if not 2 <= len(header.words) <= 4:
        raise header.unexpected("'vertices edges [fmt [ncon]]'")
    _, _, code, ncon = header.words + ["0", "1"][len(header.words) - 2 :]
    if not METIS_CODE.fullmatch(code):
        raise header.error(f"the format code has up to three digits 0 or 1, not {brief(code)}")
    sizes, weighted, edge_weights = map(int, code.zfill(3))
    weights = weighted * max(header.declared(ncon, "weights"), 1)
    if weights > 1:
        warn_of_input(
            f"{header.place}: each vertex has {weights} weights; the first is taken as its cost"
        )
    return sizes, weights, 1 + edge_weights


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


def find_banner(text: str) -> Line | None:
    """The line `%%MatrixMarket …`, if it is among the comments that open the file."""
    for line in read_lines(text, comments=True, in_pieces=True):
        if line.words:
            break
        if match := _BANNER.match(line.text):
            return line._replace(words=line.text[match.end() :].lower().split())
    return None


def read_matrix_market(text: str, name: str) -> FileGraph:
    """The graph that has an edge for each entry off the diagonal of a square matrix."""
    lines = read_lines(text)
    header = first_line(lines)
    layout, field, symmetry = _flavour(find_banner(text), header)
    shape = "rows columns entries" if layout == "coordinate" else "rows columns"
    if len(header.words) != len(shape.split()):
        raise header.unexpected(repr(shape))
    size = header.declared(header.words[0], "rows")
    columns = header.declared(header.words[1], "columns")
    if size != columns:
        raise header.error(f"the matrix of a graph is square, and this is {size:,} by {columns:,}")
    rows = [line for line in lines if line.keyword != "eof"]
    if layout == "coordinate":
        header.confirm(header.declared(header.words[2], "entries"), len(rows), "entries")
        entries = [_coordinate_entry(line, size, field) for line in rows]
    else:
        entries = list(_array_entries(header, rows, size, field, symmetry))

    off_diagonal = [(u, v, value) for u, v, value in entries if u != v]
    if loops := len(entries) - len(off_diagonal):
        warn_of_input(f"the {loops:,} entries on the diagonal are loops, and are left out")
    edges: list[Edge] = [(u, v) for u, v, _ in off_diagonal]
    if symmetry == "general" and set(edges) != {(v, u) for u, v in edges}:
        warn_of_input(
            "the matrix is not symmetric; an entry on either side of the diagonal makes an edge"
        )
    costs = [value for _, _, value in off_diagonal] if field != "pattern" else None
    vertices = numbered_vertices(range(1, size + 1), edges, text)
    return FileGraph(name, vertices, edges, costs, is_matrix=True)


def _flavour(banner: Line | None, header: Line) -> tuple[str, str, str]:
    if banner is None:
        raise header.error("the line '%%MatrixMarket matrix …' must come before this one")
    if len(banner.words) < 4 or banner.words[0] != "matrix":
        raise banner.unexpected("'%%MatrixMarket matrix layout field symmetry'")
    layout, field, symmetry = banner.words[1:4]
    for word, known in (layout, _LAYOUTS), (field, _NUMBERS), (symmetry, _SYMMETRIES):
        if word not in known:
            raise banner.error(f"{brief(word)} is not one of {', '.join(known)}")
    if (layout, field) == ("array", "pattern"):
        raise banner.error("an array has values, so its field cannot be 'pattern'")
    return layout, field, symmetry


def _coordinate_entry(line: Line, size: int, field: str) -> _Entry:
    if len(line.words) != 2 + _NUMBERS[field]:
        raise line.unexpected(f"a row, a column and {_NUMBERS[field]} more in a {field} matrix")
    row, column, *value = line.words
    return line.vertex(row, size), line.vertex(column, size), _value(line, value)


def _array_entries(
    header: Line, rows: list[Line], size: int, field: str, symmetry: str
) -> Iterator[_Entry]:
    """The entries that are not 0. They go down the columns: with a symmetry, from the diagonal."""
    below = int(symmetry == "skew-symmetric")
    count = size * size if symmetry == "general" else (size - below) * (size - below + 1) // 2
    header.confirm(count, len(rows), "entries")
    remaining = iter(rows)
    for column in range(1, size + 1):
        for row in range(1 if symmetry == "general" else column + below, size + 1):
            line = next(remaining)
            if len(line.words) != _NUMBERS[field]:
                raise line.unexpected(f"one {field} value")
            if value := _value(line, line.words):
                yield row, column, value


def _value(line: Line, words: list[str]) -> float:
    """1 in a pattern, and the modulus of a complex number."""
    parts = [line.signed(word, "value") for word in words] or [1.0]
    return parts[0] if len(parts) == 1 else abs(complex(*parts))


def read_adjacency_matrix(text: str, name: str) -> FileGraph:
    """A symmetric matrix of 0 and 1. Its size, and then a row of costs, may stand above it."""
    lines = read_lines(text)
    header = first_line(lines)
    has_size = len(header.words) == 1
    size = header.declared(header.words[0], "vertices") if has_size else len(header.words)
    ITEMS.enforce(size * size, f"{header.place}: the number of entries")
    rows = [] if has_size else [header]
    for line in lines:
        if line.keyword == "eof":
            continue
        if len(line.words) != size or len(rows) > size:
            raise line.unexpected(f"a matrix of {size:,} rows of {size:,} numbers")
        rows.append(line)
    costs = [1.0] * size
    if has_size and len(rows) > size:
        top = rows.pop(0)
        costs = top.amounts(top.words, "cost")
    header.confirm(size, len(rows), "rows of the matrix")
    edges: list[Edge] = []
    for u, line in enumerate(rows):
        for v, entry in enumerate(line.words):
            if entry not in ("0", "1") or entry != rows[v].words[u] or (u == v and entry == "1"):
                raise line.error(
                    f"column {v + 1} has {brief(entry)}, but an adjacency matrix is symmetric, "
                    "of 0 and 1, with 0 on its diagonal"
                )
            if entry == "1" and u < v:
                edges.append((u + 1, v + 1))
    return FileGraph(name, dict(enumerate(costs, 1)), edges)
