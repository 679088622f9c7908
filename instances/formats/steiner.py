"""The files of Steiner tree benchmarks: STP and VIENNA.

STP is the format of SteinLib and PACE 2018 and, with two stages, of SSTPLib. The two-stage VIENNA
set is by Leitner, Ljubić, Luipersbeck and Sinnl.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import compress

from kstage.instances.errors import InputError, warn_of_input, within
from kstage.instances.formats.lines import Line, read_lines
from kstage.instances.instance import Instance
from kstage.instances.problems.steiner import SteinerTree
from kstage.instances.problems.views import Point
from kstage.instances.scenarios import Node
from kstage.instances.support.limits import ITEMS, TREE_NODES
from kstage.instances.support.values import brief, suggestion

STP_MAGIC = "33d32945"

#: The keywords of the sections that state the problem. `Optimal` is a remark.
_KEYWORDS = {
    "graph": ("nodes", "edges", "scenarios", "root", "e", "a", "arcs", "optimal"),
    "terminals": ("terminals", "root", "t", "optimal"),
    "stochasticprobabilities": ("sp",),
    "stochasticweights": ("se",),
    "stochasticterminals": ("st",),
}
_REMARKS = ("comment", "comments", "coordinates", "drawing", "presolve", "treedecomposition")
_OTHER_PROBLEMS = {
    "aa": "directed arcs",
    **dict.fromkeys(("tp", "rootp"), "prizes"),
    **dict.fromkeys(("nw", "nodeweights"), "costs on vertices"),
    **dict.fromkeys(("md", "maximumdegrees"), "limits on degrees"),
    "hoplimit": "hop limits",
    "obstacles": "obstacles",
}
#: An arc of the same cost in both directions is an edge.
_SAME_AS = {"a": "e", "arcs": "edges"}
_COUNTS = {"nodes": ITEMS, "edges": ITEMS, "terminals": ITEMS, "scenarios": TREE_NODES}

_VIENNA_PARTS = ("general", "probabilities", "node", "link")

#: The two ends and the cost of each edge.
_Edges = list[tuple[int, int, float]]


@dataclass
class _Contents:
    """A file's lines, sorted by their keywords."""

    name: str
    sections: set[str] = field(default_factory=set)
    lines: dict[str, list[Line]] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    coordinates: list[Line] = field(default_factory=list)

    def add(self, line: Line) -> None:
        keyword = _SAME_AS.get(line.keyword, line.keyword)
        earlier = self.lines.setdefault(keyword, [])
        if earlier and (keyword in _COUNTS or keyword == "root"):
            raise line.error(f"{line.words[0]} was already given on {earlier[0].place}")
        earlier.append(line)
        if keyword in _COUNTS:
            (word,) = line.fields(f"{keyword.title()} count")
            self.counts[keyword] = line.declared(word, keyword, _COUNTS[keyword])

    def require(self, section: str) -> None:
        if section.lower() not in self.sections:
            raise InputError(f"end of file: SECTION {section} is missing; it may be cut short")

    def count(self, what: str) -> int:
        if what not in self.counts:
            section = "Terminals" if what == "terminals" else "Graph"
            raise InputError(f"SECTION {section}: the line '{what.title()} count' is missing")
        return self.counts[what]

    def rows(self, keyword: str, counted_by: str) -> list[Line]:
        """The lines with `keyword`, of which there must be one for each of `counted_by`."""
        rows, declared = self.lines.get(keyword, []), self.count(counted_by)
        if len(rows) != declared:
            what = f"{counted_by} ({keyword.upper()} lines)"
            self.lines[counted_by][0].confirm(declared, len(rows), what)
        return rows

    def root(self) -> int | None:
        for line in self.lines.get("root", []):
            return line.vertex(line.fields("Root v")[0], self.count("nodes"))
        return None

    def points(self) -> dict[int, Point]:
        """The coordinates. Only plots use them, so a fault in them costs no instance."""
        try:
            return {
                line.vertex(line.fields("DD v x y")[0], self.count("nodes")): _point(line, 2)
                for line in self.coordinates
            }
        except InputError as error:
            warn_of_input(f"{error}; the coordinates are left out")
            return {}


def read_stp(text: str, name: str) -> Instance:
    contents = _stp_contents(read_lines(text), name)
    contents.require("Graph")
    vertices = contents.count("nodes")
    edges = _edges(contents)
    stochastic = any(section.startswith("stochastic") for section in contents.sections)
    if stochastic or "scenarios" in contents.counts:
        return _stochastic_stp(contents, edges)
    contents.require("Terminals")
    terminals: dict[int, Line] = {}
    for line in contents.rows("t", "terminals"):
        terminals.setdefault(line.vertex(line.fields("T v")[0], vertices), line)
    root = contents.root() or next(iter(terminals), 1)
    problem = _steiner_problem(root, edges, contents.points(), terminals)
    return Instance(problem, Node(clients=list(terminals)), contents.name)


def _edges(contents: _Contents) -> _Edges:
    vertices = contents.count("nodes")
    lines = contents.lines.get("e", [])
    # SteinLib counts a line `A u v c c` as two arcs. Other files count it once.
    if contents.count("edges") != len(lines) + sum(line.keyword == "a" for line in lines):
        contents.rows("e", "edges")
    edges = []
    for line in lines:
        if line.keyword == "e":
            u, v, cost = line.fields("E u v cost")
        elif len(line.words) == 5 and len(set(line.amounts(line.words[3:], "cost"))) == 1:
            u, v, cost = line.words[1:4]
        else:
            raise line.error(
                "directed arcs make this another problem; only 'A u v cost cost', "
                "with the same cost both ways, is read, as an edge"
            )
        ends = line.vertex(u, vertices), line.vertex(v, vertices)
        edges.append((*ends, line.amount(cost, "cost")))
    return edges


def _stp_contents(lines: Iterator[Line], name: str) -> _Contents:
    contents = _Contents(name)
    refers = False
    for line in lines:
        if refers and line.keyword == "end":
            refers = False
        elif refers := _is_reference(line):
            pass
        elif line.keyword == "eof":
            if extra := next(lines, None):
                raise extra.error("the file goes on after EOF; a file holds one instance")
        elif line.keyword == "section":
            _read_section(line, lines, contents)
        elif line.keyword != STP_MAGIC:
            raise line.unexpected("SECTION or EOF")
    return contents


def _is_reference(line: Line) -> bool:
    """Whether this is `SECTION name FROM file`, which has no lines and needs no END."""
    words = [word.lower() for word in line.words]
    if words[0] != "section" or "from" not in words[2:-1]:
        return False
    if "".join(words[1 : words.index("from", 2)]) not in _REMARKS:
        raise line.error("this section stands in another file, which is not read; copy it in")
    return True


def _read_section(header: Line, lines: Iterator[Line], contents: _Contents) -> None:
    section, title = "".join(header.words[1:]).lower(), brief(" ".join(header.words[1:]))
    if section not in _KEYWORDS and section not in _REMARKS:
        raise _unknown(header, section, f"the section {title}", [*_KEYWORDS, *_REMARKS])
    if section in _KEYWORDS and section in contents.sections:
        raise header.error(f"the section {title} stands twice")
    contents.sections.add(section)
    line = header
    for line in lines:
        keyword = line.keyword
        if keyword == "end":
            return
        if keyword in ("section", "eof"):
            raise line.error(f"the section {title} of {header.place} has no END")
        if section in _KEYWORDS:
            if keyword not in _KEYWORDS[section]:
                raise _unknown(
                    line, keyword, f"{brief(line.words[0])} in {title}", _KEYWORDS[section]
                )
            contents.add(line)
        elif keyword == "name" and section.startswith("comment"):
            contents.name = line.text.strip()[len("name") :].strip().strip('"') or contents.name
        elif keyword == "dd" and section == "coordinates":
            contents.coordinates.append(line)
        elif keyword == "fixed" and section == "presolve":
            warn_of_input(
                f"{line.place}: the cost that presolving fixed is not part of the instance"
            )
    raise line.error(f"the file ends inside the section {title}; it may be cut short")


def _unknown(line: Line, word: str, what: str, known: Iterable[str]) -> InputError:
    if word in _OTHER_PROBLEMS:
        return line.error(
            f"{_OTHER_PROBLEMS[word]} make this another problem; "
            "only the plain undirected Steiner tree problem is read"
        )
    return line.error(f"{what} is unknown, and may change the problem{suggestion(word, known)}")


def _stochastic_stp(contents: _Contents, edges: _Edges) -> Instance:
    for section in "StochasticProbabilities", "StochasticWeights", "StochasticTerminals":
        contents.require(section)
    if contents.lines.get("t"):
        raise contents.lines["t"][0].error("a file with scenarios has its terminals on ST lines")
    scenarios, chances = contents.count("scenarios"), contents.lines.get("sp", [])
    probabilities = [line.amount(w, "probability") for line in chances for w in line.words[1:]]
    header = contents.lines["scenarios"][0]
    header.confirm(scenarios, len(probabilities), "scenarios (SP values)")
    if not scenarios:
        raise header.error("there must be at least one scenario")
    rows = [
        line.amounts(_per_scenario(line, 1, scenarios), "cost")
        for line in contents.lines.get("se", [])
    ]
    contents.lines["edges"][0].confirm(len(edges), len(rows), "edges (SE lines)")
    costs = list(zip(*rows, strict=True)) or [()] * scenarios
    clients, terminals = _scenario_terminals(contents, scenarios)
    root = contents.root() or min(set(terminals).intersection(*clients), default=None)
    if root is None:
        raise header.error("no vertex is a terminal in every scenario; add a line 'Root v'")
    problem = _steiner_problem(root, edges, contents.points(), terminals)
    with within(chances[0].place):  # only the probabilities can still be at fault
        return Instance(
            problem, Node(children=_leaves(probabilities, costs, clients)), contents.name
        )


def _scenario_terminals(
    contents: _Contents, scenarios: int
) -> tuple[list[list[int]], dict[int, Line]]:
    """The terminals of each scenario, and the line of each terminal."""
    clients: list[list[int]] = [[] for _ in range(scenarios)]
    seen, terminals = set(), {}
    for line in contents.rows("st", "nodes"):
        flags = _per_scenario(line, 2, scenarios)
        vertex = line.vertex(line.words[1], contents.count("nodes"))
        if vertex in seen:
            raise line.error(f"the vertex {vertex} already has an ST line")
        seen.add(vertex)
        if _mark_terminal(line, vertex, flags, clients):
            terminals[vertex] = line
    return clients, terminals


def read_vienna(text: str, name: str) -> Instance:
    parts = _vienna_parts(read_lines(text))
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
        flags = _per_scenario(line, 3, scenarios)
        vertex = line.integer(line.words[0], "vertex")
        if vertex in vertices:
            raise line.error(f"the vertex {vertex} was already given on {vertices[vertex].place}")
        vertices[vertex] = line
        if _mark_terminal(line, vertex, flags, clients):
            terminals[vertex] = line

    edges, costs = _vienna_links(parts["link"], vertices, scenarios)
    points = {vertex: _point(line, 1) for vertex, line in vertices.items()}
    root = _vienna_vertex(header, header.words[1], vertices)
    problem = _steiner_problem(root, edges, points, terminals)
    # No line counts the links, so a vertex without one is the only sign of a lost end.
    for vertex in sorted(vertices.keys() - set(problem.vertices))[:1]:
        warn_of_input(
            f"{vertices[vertex].place}: the vertex {vertex} has no link; is the file cut short?"
        )
    with within(chances[0].place):  # only the probabilities can still be at fault
        return Instance(problem, Node(children=_leaves(probabilities, costs, clients)), name)


def _vienna_parts(lines: Iterator[Line]) -> dict[str, list[Line]]:
    """The rows under each of the four headings."""
    parts: dict[str, list[Line]] = {}
    rows = None
    for line in lines:
        if line.keyword in _VIENNA_PARTS and len(line.words) == 1:
            if line.keyword in parts:
                raise line.error(f"the part '{line.keyword}' stands twice")
            rows = parts[line.keyword] = []
        elif line.keyword == "eof":
            continue
        elif rows is None or line.keyword[0].isalpha():
            raise line.unexpected(f"one of the headings {', '.join(_VIENNA_PARTS)}")
        else:
            rows.append(line)
    for part in _VIENNA_PARTS:
        if not parts.get(part):
            raise InputError(
                f"end of file: the part '{part}' is missing or empty; it may be cut short"
            )
        ITEMS.enforce(len(parts[part]), f"the part '{part}'")
    return parts


def _vienna_links(
    lines: list[Line], vertices: dict[int, Line], scenarios: int
) -> tuple[_Edges, list[tuple[float, ...]]]:
    """The edges with their first-stage costs, and each scenario's costs of all edges."""
    edges, rows = [], []
    seen: dict[int, Line] = {}
    for line in lines:
        rows.append(line.amounts(_per_scenario(line, 4, scenarios), "cost"))
        label, u, v, cost = line.words[:4]
        earlier = seen.setdefault(line.integer(label, "link's number"), line)
        if earlier is not line:
            raise line.error(f"the link {label} was already given on {earlier.place}")
        ends = _vienna_vertex(line, u, vertices), _vienna_vertex(line, v, vertices)
        edges.append((*ends, line.amount(cost, "cost")))
    return edges, list(zip(*rows, strict=True))


def _vienna_vertex(line: Line, word: str, vertices: dict[int, Line]) -> int:
    vertex = line.integer(word, "vertex")
    if vertex not in vertices:
        raise line.error(f"the vertex {vertex} has no row in the part 'node'")
    return vertex


def _leaves(
    probabilities: list[float], costs: list[tuple[float, ...]], clients: list[list[int]]
) -> list[Node]:
    scenarios = zip(probabilities, costs, clients, strict=True)
    return [Node(probability=chance, costs=own, clients=names) for chance, own, names in scenarios]


def _steiner_problem(
    root: int, edges: _Edges, points: dict[int, Point], terminals: dict[int, Line]
) -> SteinerTree:
    """All `terminals` must reach the root. Points that all coincide are mere placeholders."""
    used = {root, *(end for edge in edges for end in edge[:2])}
    kept = {vertex: points[vertex] for vertex in points if vertex in used}
    problem = SteinerTree(root, edges, coordinates=kept if len(set(kept.values())) > 1 else None)
    reachable = set(compress(problem.vertices, problem.servable))
    for terminal, line in terminals.items():
        if terminal not in reachable:
            raise line.error(f"no path joins the terminal {terminal} to the root {root}")
    return problem


def _point(line: Line, first: int) -> Point:
    """The two words from position `first` on."""
    x, y = line.words[first : first + 2]
    return line.signed(x, "coordinate"), line.signed(y, "coordinate")


def _mark_terminal(line: Line, vertex: int, flags: list[str], clients: list[list[int]]) -> bool:
    """Add `vertex` to the clients of each scenario whose flag is 1. Say whether there is one."""
    for column, flag in zip(clients, flags, strict=True):
        if flag == "1":
            column.append(vertex)
        elif flag != "0":
            raise line.error(f"expected 0 or 1 for each scenario, not {brief(flag)}")
    return "1" in flags


def _per_scenario(line: Line, skip: int, scenarios: int) -> list[str]:
    words = line.words[skip:]
    if len(words) != scenarios or len(line.words) < skip:
        raise line.error(f"expected {scenarios} values, one a scenario, but found {len(words)}")
    return words
