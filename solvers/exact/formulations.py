"""The textbook constraints of one leaf, for each problem."""

from collections.abc import Iterable
from typing import Any, Protocol

from kstage.instances.arrays import Indices
from kstage.instances.problems.cover import VertexCover
from kstage.instances.problems.facility import FacilityLocation
from kstage.instances.problems.steiner import SteinerTree


class Leaf(Protocol):
    """One leaf of the PuLP model. Expressions, variables and constraints are PuLP's."""

    @property
    def clients(self) -> Indices:
        """The clients to serve."""

    def owned(self, element: int) -> Any:
        """The sum of the purchases of `element` along the path to this leaf."""

    def variable(self) -> Any:
        """A new continuous variable between 0 and 1."""

    def total(self, terms: Iterable[Any]) -> Any:
        """The sum of `terms`."""

    def require(self, constraint: Any) -> None:
        """Add a constraint."""


def vertex_cover(problem: VertexCover, leaf: Leaf) -> None:
    for edge in leaf.clients:
        leaf.require(leaf.total(leaf.owned(end) for end in set(problem.ends[edge].tolist())) >= 1)


def facility_location(problem: FacilityLocation, leaf: Leaf) -> None:
    links = problem.links
    for client in leaf.clients:
        assigned = {link: leaf.variable() for link in range(*links.start[client : client + 2])}
        leaf.require(leaf.total(assigned.values()) == 1)
        for link, assignment in assigned.items():
            leaf.require(assignment <= leaf.owned(links.facility[link]))
            leaf.require(assignment <= leaf.owned(links.facilities + link))


def steiner_tree(problem: SteinerTree, leaf: Leaf) -> None:
    """Purchases are undirected. The leaf orients them, and sends a unit flow to each client."""
    clients = [client for client in leaf.clients.tolist() if client != 0]
    if not clients:
        return
    tail = problem.graph.tail.tolist()
    arcs = [arc for arc in range(len(tail)) if tail[arc] != tail[arc ^ 1]]
    leaving: dict[int, list[int]] = {}
    for arc in arcs:
        leaving.setdefault(tail[arc], []).append(arc)
    oriented = {arc: leaf.variable() for arc in arcs}
    for arc in arcs[::2]:
        leaf.require(oriented[arc] + oriented[arc ^ 1] <= leaf.owned(arc >> 1))
    for client in clients:
        flow = {arc: leaf.variable() for arc in arcs}
        for arc in arcs:
            leaf.require(flow[arc] <= oriented[arc])
        for vertex, out in leaving.items():
            net = leaf.total(flow[arc ^ 1] for arc in out) - leaf.total(flow[arc] for arc in out)
            leaf.require(net == (vertex == client) - (vertex == 0))
