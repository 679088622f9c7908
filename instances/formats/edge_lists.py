"""Plain edge lists: two names a line and perhaps a cost, with or without a line of counts."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.formats.graphs import Edge, FileGraph, numbered_vertices
from kstage.instances.formats.lines import (
    Line,
    first_line,
    is_integer,
    is_number,
    numbered_matches,
    text_as_name,
)
from kstage.instances.formats.text import first_row
from kstage.instances.support.limits import ITEMS
from kstage.instances.support.values import Name, brief

#: The titles of a header's first two columns, in lower case and without punctuation.
_END_TITLES = re.compile(
    r"from to|source target|(source|src|origin) (destination|dest|dst)|tail head|start end"
    r"|from(node|id|nodeid) to\3|(node|vertex|id)[1a] \4[2b]"
)
#: These are titles only above integers or beside a cost's title: they may be vertices too.
_SHORT_TITLES = ("u v", "i j", "v1 v2")
_COST_TITLES = ("cost", "weight", "length", "distance", "w")

#: A faulty file is taken for an edge list if this share of its rows have the width of an edge.
_EDGE_SHARE = 0.75
#: The format codes of METIS files in which each row starts with the weight of a vertex.
_METIS_WEIGHTED = ("10", "11", "010", "011")

_BIPARTITE = re.compile(r"% *bip\b")
_LINE = re.compile(r"[^\n]+")
_COMMENT = re.compile(r"^\s*(?:#|%|//)|\s(?:#|%|//)(?:\s|$)|(?<=[0-9])\s++(?:#|%|//)[^\W\d]")
#: What NetworkX's `write_edgelist` puts after the two names.
_ATTRIBUTES = re.compile(r"[\s,;](\{(?:'.*)?\})$")
_WEIGHT = re.compile(r"'weight': (?:np\.\w+\()?([^,)}]*)")
_DECIMAL_COMMA = re.compile(r"[^\s,]+\s+[^\s,]+\s+[0-9]+,[0-9]+")


def read_edges(text: str, name: str) -> FileGraph:
    if _BIPARTITE.match(text):
        raise InputError(
            "line 1: KONECT's '% bip' numbers each side from 1, so one number is two vertices; "
            "renumber one side, and delete this line"
        )
    rows = _rows(text)
    first = first_line(rows)
    if _has_titles(first, text):
        edges, costs = _edges(rows, len(first.words))
    else:
        edges, costs = _edges(chain([first], rows))
    if not edges:
        raise first.error("no edge follows this header")
    return FileGraph(name, dict.fromkeys(chain.from_iterable(edges), 1.0), edges, costs)


def read_counted_edges(text: str, name: str) -> FileGraph:
    """The first line is `vertices edges`, or `vertices vertices edges` as in MatrixMarket."""
    rows = _rows(text)
    header = first_line(rows)
    if len(header.words) not in (2, 3):
        raise header.unexpected("'vertices edges'")
    vertices = header.declared(header.words[0], "vertices")
    counts = [header.declared(word, "edges") for word in header.words[1:]]
    edges, costs = _edges(rows)
    if counts != [vertices, len(edges)]:
        is_doubled = len(edges) == 2 * counts[0] and set(edges) == {(v, u) for u, v in edges}
        header.confirm(counts[0], len(edges) // (1 + is_doubled), "edges")
        if len(counts) == 2:
            warn_of_input(f"{header.place}: the third number, {counts[1]}, is ignored")
    used = set(chain.from_iterable(edges))
    lowest = 0 if 0 in used else 1
    declared = range(lowest, lowest + vertices)
    for vertex in chain.from_iterable(edges):
        if isinstance(vertex, str) or vertex not in declared:
            span = f"{lowest} to {declared.stop - 1}"
            raise header.error(f"the vertex {brief(vertex)} is outside the declared {span}")
    return FileGraph(name, numbered_vertices(declared, edges, text), edges, costs)


def doubt_about_first_line(text: str, graph: FileGraph) -> str | None:
    """Why the first line of what `read_edges` read as `graph` may be no edge, or None."""
    first = first_line(_rows(text))
    if _has_titles(first, text):
        return None
    (u, v), *rest = graph.edges
    others = set(chain.from_iterable(rest))
    if isinstance(u, str) or isinstance(v, str):
        is_apart = {u, v}.isdisjoint(others) or all(isinstance(name, int) for name in others)
        if not is_apart:
            return None
        return (
            f"{first.place}: {brief(first.text)} may be an edge (--format edges) or a header "
            "(put # before it); other tables are for `kstage import`"
        )
    has_metis_code = first.words[-1] in _METIS_WEIGHTED and len(first.words) == 3
    if has_metis_code and len(rest) <= u and all(_is_within(end, u) for _, end in rest):
        return (
            f"{first.place}: this may be the header of a METIS file that is cut short "
            "(--format metis), or an edge with its cost (--format edges)"
        )
    if not all(_is_within(name, u) for name in others):
        return None
    if len(first.words) == 3:
        if v == len(rest):
            return (
                f"{first.place}: this may be a p-median file ('vertices edges p'), which is "
                "another problem, or an edge list with costs; give --format counted-edges for "
                "the graph below this line, or --format edges if this line is an edge too"
            )
        may_be_counts = u == v
    else:
        may_be_counts = v >= min(u, len(rest)) or 2 * v == len(rest)
    if not may_be_counts:
        return None
    return (
        f"{first.place}: {brief(first.text)} may be an edge (--format edges), or the counts of "
        f"vertices and edges (--format counted-edges), with {len(rest):,} edges below it"
    )


def _is_within(name: Name, vertices: int) -> bool:
    return isinstance(name, int) and 0 <= name <= vertices


def resembled_format(text: str) -> str | None:
    """The kind of edge list that a faulty `text` looks like, by the widths of its rows."""
    first, *widths = [len(row.words) for row in _rows(text)] or [0]
    is_matrix = len(widths) + 1 == first and set(first_line(_rows(text)).words) <= {"0", "1"}
    if first > 3 and set(widths) == {first} and not is_matrix:
        return "edges"
    if len(widths) < 3 or widths[0] not in (2, 3):
        return None
    if widths.count(widths[0]) < _EDGE_SHARE * len(widths):
        return None
    return "edges" if first == widths[0] else "counted-edges"


def _rows(text: str) -> Iterator[Line]:
    """The lines with content, split at the separator of the first of them.

    `read_lines` will not do: names may hold spaces, `#` and `%`, and `c d` may be an edge.
    """
    separator: str | None = None
    is_first = True
    for number, match in numbered_matches(_LINE, text):
        content = _COMMENT.split(match[0], maxsplit=1)[0].strip()
        if not content or content.lower() == "eof" or _is_c_comment(content, is_first):
            continue
        weight = []
        if content.endswith("}") and (attributes := _ATTRIBUTES.search(content)):
            weight = _WEIGHT.findall(attributes[1])
            content = content[: attributes.start()]
        if is_first:
            separator = _separator(content)
            is_first = False
        words = _split(content, separator)
        if any(words):
            yield Line(number, words + weight, content)


def _is_c_comment(content: str, is_first: bool) -> bool:
    """Whether a line above the first edge is a comment in the style of DIMACS, and no edge."""
    if not is_first or content[0] != "c":
        return False
    words = content.split()
    is_edge = len(words) == 2 or (len(words) > 2 and (is_number(words[2]) or "{" in words[2]))
    return words[0] == "c" and not is_edge


def _separator(content: str) -> str | None:
    if all(map(is_number, content.split())) or _DECIMAL_COMMA.fullmatch(content):
        return None
    return next((mark for mark in ";\t," if mark in content), None)


def _split(content: str, separator: str | None) -> list[str]:
    quoted = first_row([content], separator or " ") if '"' in content else []
    words = quoted or content.split(separator)
    return [word.strip() for word in words]


def _has_titles(first: Line, text: str) -> bool:
    titles = [re.sub(r"[\W_]", "", word.lower()) for word in first.words]
    if len(titles) > 3 or (len(titles) == 3 and titles[2] not in _COST_TITLES):
        return False
    ends = " ".join(titles[:2])
    if ends not in _SHORT_TITLES:
        return bool(_END_TITLES.fullmatch(ends))
    below = (row for row in _rows(text) if row.number > first.number)
    return len(titles) == 3 or all(is_number(row.words[0]) for row in below)


def _edges(rows: Iterable[Line], width: int = 0) -> tuple[list[Edge], list[float] | None]:
    """The edges, and their costs if there is a third column. All rows have the same `width`."""
    edges, costs = [], []
    names: dict[str, Name] = {}
    most = ITEMS.value
    for row in rows:
        if not width and len(row.words) in (2, 3):
            width = len(row.words)
        if not width and len(row.words) > 3:
            raise row.error(
                f"an edge is 'u v' or 'u v cost', but a fourth column follows, with "
                f"{brief(row.words[3])}; delete the further columns, or choose among them with "
                "`kstage import`"
            )
        if len(row.words) != width or not all(row.words):
            shape = {0: "'u v' or 'u v cost'", 2: "'u v'", 3: "'u v cost'"}[width]
            raise row.error(f"expected an edge {shape}, not {brief(row.text)}")
        for word in row.words[:2]:
            if word not in names:
                names[word] = _name(row, word)
        edges.append((names[row.words[0]], names[row.words[1]]))
        if width == 3:
            costs.append(row.signed(row.words[2], "cost"))
        if len(edges) > most:
            ITEMS.enforce(len(edges), f"{row.place}: the number of edges")
    return edges, costs if width == 3 else None


def _name(row: Line, word: str) -> Name:
    name = text_as_name(word)
    if isinstance(name, str) and is_number(word) and not is_integer(word):
        raise row.error(f"a vertex has a name or a whole number, not {brief(word)}")
    return name
