"""DIMACS and PACE 2019 graphs, read as vertex cover."""

from kstage.instances.errors import warn_of_input
from kstage.instances.formats.graphs import FileGraph, numbered_vertices
from kstage.instances.formats.lines import Line, first_line, is_number, read_lines
from kstage.instances.instance import Instance
from kstage.instances.support.values import brief

_KINDS = ("edge", "edges", "col", "td")


def read_dimacs(text: str, name: str) -> Instance:
    lines = read_lines(text)
    header = first_line(lines)
    vertices, declared = _counts(header)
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
            u, v = _ends(line)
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


def _counts(header: Line) -> tuple[int, int]:
    if header.keyword != "p":
        raise header.unexpected("'p edge vertices edges'")
    kind, vertices, edges = header.fields("p edge vertices edges")
    if kind.lower() not in _KINDS:
        raise header.error(
            f"{brief(kind)} is another kind of problem; a graph has one of {', '.join(_KINDS)}"
        )
    return header.declared(vertices, "vertices"), header.declared(edges, "edges")


def _ends(line: Line) -> list[str]:
    if line.keyword == "e":
        return line.fields("e u v")
    if len(line.words) == 2 and is_number(line.words[0]):
        return line.words
    raise line.unexpected("an edge 'e u v' or 'u v', or a weight 'n vertex weight'")
