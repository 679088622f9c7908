"""What the Steiner tree formats share: terminals by scenario, and coordinates."""

from kstage.instances.formats.lines import Line
from kstage.instances.problems.coordinates import Point
from kstage.instances.problems.steiner import SteinerTree
from kstage.instances.support.values import brief


def steiner_problem(
    root: int, edges: list[tuple[int, int, float]], points: dict[int, Point]
) -> SteinerTree:
    """Points that all coincide only fill a column, and are left out."""
    used = {root, *(end for edge in edges for end in edge[:2])}
    kept = {vertex: points[vertex] for vertex in points if vertex in used}
    return SteinerTree(root, edges, coordinates=kept if len(set(kept.values())) > 1 else None)


def point(line: Line, first: int) -> Point:
    """The two words from position `first` on."""
    x, y = line.words[first : first + 2]
    return line.signed(x, "coordinate"), line.signed(y, "coordinate")


def mark_terminal(line: Line, vertex: int, flags: list[str], clients: list[list[int]]) -> bool:
    """Add `vertex` to the clients of each scenario whose flag is 1. Say whether there is one."""
    for column, flag in zip(clients, flags, strict=True):
        if flag == "1":
            column.append(vertex)
        elif flag != "0":
            raise line.error(f"expected 0 or 1 for each scenario, not {brief(flag)}")
    return "1" in flags


def per_scenario(line: Line, skip: int, scenarios: int) -> list[str]:
    words = line.words[skip:]
    if len(words) != scenarios or len(line.words) < skip:
        raise line.error(f"expected {scenarios} values, one a scenario, but found {len(words)}")
    return words


def check_reachable(problem: SteinerTree, terminals: dict[int, Line]) -> None:
    reachable = dict(zip(problem.vertices, problem.servable.tolist(), strict=True))
    for terminal, line in terminals.items():
        if not reachable.get(terminal):
            raise line.error(f"no path joins the terminal {terminal} to the root {problem.root}")
