"""Steiner tree as one LP: each leaf orients what it owns, and meets every directed cut."""

import numpy as np

from kstage.instances import SteinerTree
from kstage.instances.kernels import kernel
from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.proof import Dual
from kstage.solvers.core.relaxation import Relaxation, Rows, undominated
from kstage.solvers.kernels.flows import dual_ascent, violated_cut
from kstage.solvers.steiner.packings import Cut, Degree, cut_names, merge_packings

#: This is added to every capacity at first, so that a minimum cut with few arcs is found.
_CREEP = 1e-5
#: The most cuts that one client gets in one round.
_NESTED = 5
#: A client gets a cut if less than this can flow to it.
_NEED = 1 - 1e-6
#: The memory for the sets of dual ascent.
_SET_BYTES = 50_000_000


def undominated_edges(priced: PricedTree) -> Mask:
    """Purchases that suffice for some optimal plan. A leaf with clients may use any edge."""
    has_clients = np.array([clients.any() for clients in priced.tree.clients])
    return undominated(priced, np.broadcast_to(has_clients[:, None], priced.price.shape))


class SteinerCuts(Relaxation):
    """An extra column is one tree node's use of one arc.

    Unless `strong`, the LP has the value of the textbook one. Otherwise, with several stages no
    vertex's in-degree falls from a node to its child (see docs/concepts/steiner.md); and with one
    stage a tree leaves each non-terminal that it enters.
    """

    def __init__(self, priced: PricedTree, strong: bool, certify: bool = False) -> None:
        assert isinstance(priced.problem, SteinerTree)
        self._graph, tree = priced.problem.graph, priced.tree
        self._certify, self._has_degrees = certify, strong and tree.stages > 1
        # The verifier has no rule for the rows of one stage.
        self._has_balance = strong and tree.stages == 1 and not certify
        has_clients = np.array([clients.any() for clients in tree.clients])
        self._leaves: list[int] = np.flatnonzero(has_clients).tolist()
        sold = np.isfinite(priced.price) if certify else undominated_edges(priced)
        self._head = self._graph.tail[np.arange(len(self._graph.tail)) ^ 1]
        self._is_oriented = has_clients | (~tree.is_leaf & self._has_degrees)
        usable = np.repeat(priced.owned(sold) & self._is_oriented[:, None], 2, axis=1)
        #: By node and arc: whether it has a column, and that column's position.
        self._usable = usable & (self._head != 0) & (self._head != self._graph.tail)
        self._use = np.cumsum(self._usable).reshape(self._usable.shape) - 1
        extras = int(self._usable.sum())
        super().__init__(priced, sold, np.zeros(extras), np.ones(extras))

    def _certifying(self) -> Relaxation:
        return SteinerCuts(self.priced, strong=True, certify=True)

    def _in_rules(self, dual: Dual) -> Dual:
        return merge_packings(dual)

    def first_rows(self) -> Rows:
        """z(u, v) + z(v, u) is at most owned(uv) at a leaf, and at least that at an inner node."""
        parts = []
        for node in np.flatnonzero(self._is_oriented).tolist():
            arcs, use = self._arcs(node)
            edges, edge = np.unique(arcs >> 1, return_inverse=True)
            sign = 1.0 if self.priced.tree.is_leaf[node] else -1.0
            owned = np.arange(len(edges)), self.owned(node, edges), sign
            oriented = Rows.from_entries(np.zeros(len(edges)), owned, (edge, use, -sign))
            # The verifier derives the best multipliers of these rows by itself.
            parts.append(self._explained(oriented, lambda _: []))
            if self._has_degrees and node:
                parts.append(self._degree_rows(node))
            if self._has_balance:
                parts.append(self._balance_rows())
        return self.resolved(Rows.joined(parts))

    def _degree_rows(self, node: int) -> Rows:
        parent, zeros = int(self.priced.tree.parent[node]), np.zeros(len(self._graph.start) - 1)
        (arcs, use), (earlier_arcs, earlier_use) = self._arcs(node), self._arcs(parent)
        entered = self._head[earlier_arcs]
        rows = Rows.from_entries(zeros, (self._head[arcs], use, 1.0), (entered, earlier_use, -1.0))
        rows = self._explained(rows, lambda vertex: [Degree(node, parent, vertex)])
        return rows.take(np.bincount(entered, minlength=rows.size) > 0)

    def _balance_rows(self) -> Rows:
        (arcs, use), is_passed = self._arcs(0), np.ones(len(self._graph.start) - 1, np.bool_)
        is_passed[0] = is_passed[self.priced.tree.clients[0]] = False
        leaving, entering = (self._graph.tail[arcs], use, 1.0), (self._head[arcs], use, -1.0)
        rows = Rows.from_entries(np.zeros(len(is_passed)), leaving, entering)
        return rows.take(is_passed & (np.diff(rows.start) > 0))

    def _arcs(self, node: int) -> tuple[Indices, Indices]:
        """The arcs that `node` may use, and their symbols."""
        arcs = np.flatnonzero(self._usable[node])
        return arcs, self.extra(self._use[node, arcs])

    def first_cuts(self) -> Rows:
        parts, tree = [], self.priced.tree
        vertices = len(self._graph.start) - 1
        room = min(len(self._graph.tail), _SET_BYTES // vertices)
        sets, arcs = np.zeros((room, vertices), np.bool_), np.zeros(room, np.int64)
        for leaf in self._leaves:
            prices = np.repeat(self.priced.price[tree.path(leaf)].min(axis=0), 2)
            prices[~self._usable[leaf]] = np.inf
            count, _ = dual_ascent(self._graph, prices, tree.clients[leaf], sets, arcs)
            parts.append(self._rows(leaf, sets[:count]))
        return self.resolved(Rows.joined(parts))

    def cuts(self, values: Floats) -> Rows:
        parts = []
        for leaf in self._leaves:
            capacity, clients = self._oriented(values, leaf), self.priced.tree.clients[leaf]
            sets = _separate(self._graph, capacity + _CREEP * self._usable[leaf], clients)
            if not len(sets):
                sets = _separate(self._graph, capacity, clients)
            parts.append(self._rows(leaf, sets))
        return self.resolved(Rows.joined(parts))

    def usage(self, values: Floats) -> Floats:
        usage = np.zeros(self.sold.shape)
        for leaf in self._leaves:
            usage[leaf] = self._oriented(values, leaf).reshape(-1, 2).sum(axis=1)
        return usage

    def exact_cuts(self, values: Floats) -> tuple[Rows, Floats]:
        return Rows.joined([]), self.ownership(values)

    def _oriented(self, values: Floats, leaf: int) -> Floats:
        return np.where(self._usable[leaf], values[self.purchases + self._use[leaf]], 0.0).clip(0)

    def _rows(self, leaf: int, sets: Mask) -> Rows:
        arcs, use = self._arcs(leaf)
        cut, entering = np.nonzero(sets[:, self._head[arcs]] & ~sets[:, self._graph.tail[arcs]])
        rows = Rows.from_entries(np.ones(len(sets)), (cut, use[entering], 1.0))
        names = cut_names(sets) if self._certify else []
        return self._explained(rows, lambda position: [Cut(leaf, names[position])])


def _separate(graph: Graph, capacity: Floats, clients: Indices) -> Mask:
    """Violated cuts, as sets of vertices."""
    vertices = len(graph.start) - 1
    sets = np.empty((_NESTED * len(clients) + 1, vertices), np.bool_)
    scratch = np.zeros(len(capacity)), np.empty((2, vertices), np.int64)
    return sets[: _nested_cuts(graph, capacity, np.array(clients), sets, *scratch)]


@kernel
def _nested_cuts(
    graph: Graph, capacity: Floats, clients: Indices, sets: Mask, flow: Floats, work: Indices
) -> int:
    """Fill `sets`, and count them. Each cut is saturated, so that the next has other arcs."""
    count = 0
    for client in clients:
        for _ in range(_NESTED if client else 0):
            if not violated_cut(graph, capacity, client, _NEED, sets[count], flow, work):
                break
            for arc in range(len(capacity)):
                if sets[count, graph.tail[arc ^ 1]] and not sets[count, graph.tail[arc]]:
                    capacity[arc] = 1.0
            count += 1
    return count
