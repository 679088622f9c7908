"""METIS graphs, read as vertex cover."""

import re
from dataclasses import dataclass

from kstage.instances.errors import warn_of_input
from kstage.instances.formats.lines import Line, first_line, read_lines
from kstage.instances.instance import Instance
from kstage.instances.problems.cover import VertexCover
from kstage.instances.scenarios import Node
from kstage.instances.support.values import brief

FORMAT_CODE = re.compile("[01]{1,3}")


@dataclass(frozen=True)
class _Layout:
    """A row has `sizes` numbers, then `weights` numbers, then `stride` numbers a neighbour."""

    vertices: int
    edges: int
    sizes: int
    weights: int
    stride: int


@dataclass(frozen=True)
class _Row:
    line: Line
    cost: float
    neighbours: list[int]


def read_metis(text: str, name: str) -> Instance:
    lines = read_lines(text, comments=True)
    header = first_line(lines)
    layout = _layout(header)
    rows, positions = [], []
    skipped = header.number
    for line in lines:
        if not line.words or line.keyword == "eof":
            skipped += 1
        else:
            rows.append(_row(line, layout))
            positions.append(line.number - skipped)
    if layout.sizes or layout.weights:
        header.confirm(layout.vertices, len(rows), "vertices")
        positions = list(range(1, len(rows) + 1))
    else:
        _confirm_lines(header, layout.vertices, len(rows), text.count("\n") + 1 - skipped, text)
        # An empty line is an isolated vertex, unless it is only spacing. Since every edge is
        # listed at both ends, the other lines belong to the vertices that are named, in order.
        named = sorted({vertex for row in rows for vertex in row.neighbours})
        if len(named) == len(rows):
            positions = named
    by_vertex = dict(zip(positions, rows, strict=True))
    edges = _edges(by_vertex)
    header.confirm(layout.edges, len(edges), "edges")
    costs = {v: by_vertex[v].cost if v in by_vertex else 1.0 for v in range(1, layout.vertices + 1)}
    problem = VertexCover(costs, edges)
    return Instance(problem, Node(clients=problem.clients), name)


def _layout(header: Line) -> _Layout:
    if not 2 <= len(header.words) <= 4:
        raise header.unexpected("'vertices edges [fmt [ncon]]'")
    vertices, edges, code, ncon = header.words + ["0", "1"][len(header.words) - 2 :]
    if not FORMAT_CODE.fullmatch(code):
        raise header.error(f"the format code has up to three digits 0 or 1, not {brief(code)}")
    sizes, weighted, edge_weights = map(int, code.zfill(3))
    weights = weighted * max(header.declared(ncon, "weights"), 1)
    if weights > 1:
        warn_of_input(
            f"{header.place}: each vertex has {weights} weights; the first is taken as its cost"
        )
    counts = header.declared(vertices, "vertices"), header.declared(edges, "edges")
    return _Layout(*counts, sizes, weights, 1 + edge_weights)


def _row(line: Line, layout: _Layout) -> _Row:
    first = layout.sizes + layout.weights
    if len(line.words) < first or (len(line.words) - first) % layout.stride:
        raise line.error("a weight that the header's format code announces is missing")
    weights = [line.amount(word, "weight") for word in line.words[:first]]
    if layout.stride == 2:
        for word in line.words[first + 1 :: 2]:
            line.amount(word, "weight of an edge")
    neighbours = [line.vertex(word, layout.vertices) for word in line.words[first :: layout.stride]]
    return _Row(line, weights[layout.sizes] if layout.weights else 1.0, neighbours)


def _confirm_lines(header: Line, vertices: int, rows: int, lines: int, text: str) -> None:
    """`lines` counts the nothing after a final newline, which may be an unfinished empty line."""
    whole_lines = lines - text.endswith("\n")
    if vertices < rows:
        header.confirm(vertices, rows, "vertices")
    elif vertices > lines:
        header.confirm(vertices, whole_lines, "vertices")
    elif vertices > whole_lines:
        warn_of_input(f"{header.place}: the last vertex has no line, and is taken to be isolated")


def _edges(rows: dict[int, _Row]) -> list[tuple[int, int]]:
    arcs = [(u, v) for u, row in rows.items() for v in row.neighbours]
    listed = set(arcs)
    for u, v in arcs:
        if (v, u) not in listed:
            raise rows[u].line.error(
                f"the vertex {u} lists {v}, but {v} does not list {u}; "
                "a line may be missing or cut short"
            )
    return [(u, v) for u, v in arcs if u <= v]
