"""The two-stage Steiner tree files of the VIENNA set (Leitner, Ljubić, Luipersbeck and Sinnl)."""

from collections.abc import Iterator

from kstage.instances.errors import InputError, warn_of_input, within
from kstage.instances.formats.lines import Line, read_lines
from kstage.instances.formats.terminals import (
    check_reachable,
    mark_terminal,
    per_scenario,
    point,
    steiner_problem,
)
from kstage.instances.instance import Instance
from kstage.instances.scenarios import Node
from kstage.instances.support.limits import ITEMS, TREE_NODES

PARTS = ("general", "probabilities", "node", "link")


def read_vienna(text: str, name: str) -> Instance:
    parts = _sort_lines(read_lines(text))
    header, *extra = parts["general"]
    if extra:
        raise extra[0].unexpected("'probabilities'")
    if len(header.words) != 2:
        raise header.unexpected("'scenarios root'")
    scenarios = header.declared(header.words[0], "scenarios", TREE_NODES)
    chances = parts["probabilities"]
    probabilities = [p for line in chances for p in line.amounts(line.words, "probability")]
    header.confirm(scenarios, len(probabilities), "scenarios (probabilities)")

    clients: list[list[int]] = [[] for _ in range(scenarios)]
    vertices: dict[int, Line] = {}
    terminals: dict[int, Line] = {}
    for line in parts["node"]:
        flags = per_scenario(line, 3, scenarios)
        vertex = line.integer(line.words[0], "vertex")
        if vertex in vertices:
            raise line.error(f"the vertex {vertex} was already given on {vertices[vertex].place}")
        vertices[vertex] = line
        if mark_terminal(line, vertex, flags, clients):
            terminals[vertex] = line

    edges, costs = _links(parts["link"], vertices, scenarios)
    points = {vertex: point(line, 1) for vertex, line in vertices.items()}
    problem = steiner_problem(_vertex(header, header.words[1], vertices), edges, points)
    check_reachable(problem, terminals)
    # No line counts the links, so a vertex without one is the only sign of a lost end.
    for vertex in sorted(vertices.keys() - set(problem.vertices))[:1]:
        warn_of_input(
            f"{vertices[vertex].place}: the vertex {vertex} has no link; is the file cut short?"
        )
    leaves = [
        Node(probability=probability, costs=own, clients=names)
        for probability, own, names in zip(probabilities, costs, clients, strict=True)
    ]
    with within(chances[0].place):
        return Instance(problem, Node(children=leaves), name)


def _sort_lines(lines: Iterator[Line]) -> dict[str, list[Line]]:
    """The rows under each of the four headings."""
    parts: dict[str, list[Line]] = {}
    rows = None
    for line in lines:
        if line.keyword in PARTS and len(line.words) == 1:
            if line.keyword in parts:
                raise line.error(f"the part '{line.keyword}' stands twice")
            rows = parts[line.keyword] = []
        elif line.keyword == "eof":
            continue
        elif rows is None or line.keyword[0].isalpha():
            raise line.unexpected(f"one of the headings {', '.join(PARTS)}")
        else:
            rows.append(line)
    for part in PARTS:
        if not parts.get(part):
            raise InputError(
                f"end of file: the part '{part}' is missing or empty; it may be cut short"
            )
        ITEMS.enforce(len(parts[part]), f"the part '{part}'")
    return parts


def _links(
    lines: list[Line], vertices: dict[int, Line], scenarios: int
) -> tuple[list[tuple[int, int, float]], list[tuple[float, ...]]]:
    """The edges with their first-stage costs, and each scenario's costs of all edges."""
    edges, rows = [], []
    seen: dict[int, Line] = {}
    for line in lines:
        rows.append(line.amounts(per_scenario(line, 4, scenarios), "cost"))
        label, u, v, cost = line.words[:4]
        earlier = seen.setdefault(line.integer(label, "link's number"), line)
        if earlier is not line:
            raise line.error(f"the link {label} was already given on {earlier.place}")
        ends = _vertex(line, u, vertices), _vertex(line, v, vertices)
        edges.append((*ends, line.amount(cost, "cost")))
    return edges, list(zip(*rows, strict=True))


def _vertex(line: Line, word: str, vertices: dict[int, Line]) -> int:
    vertex = line.integer(word, "vertex")
    if vertex not in vertices:
        raise line.error(f"the vertex {vertex} has no row in the part 'node'")
    return vertex
