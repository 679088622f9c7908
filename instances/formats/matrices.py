"""Graphs as matrices: MatrixMarket files, and plain adjacency matrices."""

import re
from collections.abc import Iterator

from kstage.instances.errors import warn_of_input
from kstage.instances.formats.graphs import Edge, FileGraph, numbered_vertices
from kstage.instances.formats.lines import Line, first_line, read_lines
from kstage.instances.instance import Instance
from kstage.instances.support.limits import ITEMS
from kstage.instances.support.values import brief

_BANNER = re.compile(r"%%?\s*MatrixMarket\s", re.IGNORECASE)
_LAYOUTS = ("coordinate", "array")
#: How many numbers make up one value of each field.
_NUMBERS = {"pattern": 0, "integer": 1, "real": 1, "double": 1, "complex": 2}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")

#: A row, a column and a value.
_Entry = tuple[int, int, float]


def find_banner(text: str) -> Line | None:
    """The line `%%MatrixMarket …`, if it is among the comments that open the file."""
    for line in read_lines(text, comments=True, in_pieces=True):
        if line.words:
            break
        if match := _BANNER.match(line.text):
            return line._replace(words=line.text[match.end() :].lower().split())
    return None


def read_matrix_market(text: str, name: str) -> Instance:
    graph = matrix_market_graph(text)
    if graph.costs is not None and any(cost != 1 for cost in graph.costs):
        warn_of_input(
            "the values of the matrix play no part in vertex cover; "
            "`kstage generate FILE --problem steiner-tree` takes them as the costs of edges"
        )
    return graph.as_cover(name)


def matrix_market_graph(text: str) -> FileGraph:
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
    return FileGraph(numbered_vertices(range(1, size + 1), edges, text), edges, costs)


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


def adjacency_graph(text: str) -> FileGraph:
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
    return FileGraph(dict(enumerate(costs, 1)), edges)
