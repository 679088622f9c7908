"""Steiner tree as one LP: each leaf orients what it owns, and meets every directed cut."""

import numpy as np

from kstage.instances.kernels import kernel
from kstage.instances.problems.adjacency import Graph
from kstage.instances.problems.steiner import SteinerTree
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.proof import Dual
from kstage.solvers.core.relaxation import Relaxation, Rows, undominated
from kstage.solvers.kernels.flows import dual_ascent, violated_cut
from kstage.solvers.steiner.packings import Cut, cut_names, merge_packings

#: This is added to every capacity at first, so that a minimum cut with few arcs is found.
_CREEP = 1e-5
#: The most cuts that one client gets in one round.
_NESTED = 5
#: A client gets a cut if less than this can flow to it.
_NEED = 1 - 1e-6
#: The memory for the sets of dual ascent.
_SET_BYTES = 50_000_000


class SteinerCuts(Relaxation):
    """An extra column is one leaf's use of one arc.

    If `strong`, a tree also leaves each non-terminal that it enters.
    """

    def __init__(self, priced: PricedTree, strong: bool, certify: bool = False) -> None:
        self._strong = strong
        self._certify = certify
        assert isinstance(priced.problem, SteinerTree)
        self._graph = graph = priced.problem.graph
        has_clients = np.array([clients.any() for clients in priced.tree.clients])
        self._leaves: list[int] = np.flatnonzero(has_clients).tolist()
        useful = np.broadcast_to(has_clients[:, None], priced.price.shape)
        sold = np.isfinite(priced.price) if certify else undominated(priced, useful)
        self._head = graph.tail[np.arange(len(graph.tail)) ^ 1]
        usable = np.repeat(priced.owned(sold)[self._leaves], 2, axis=1)
        self._usable = usable & (self._head != 0) & (self._head != graph.tail)
        self._use = np.cumsum(self._usable).reshape(self._usable.shape) - 1
        extras = int(self._usable.sum())
        super().__init__(priced, sold, np.zeros(extras), np.ones(extras))

    def _certifying(self) -> Relaxation:
        return SteinerCuts(self.priced, strong=False, certify=True)

    def _in_rules(self, dual: Dual) -> Dual:
        return merge_packings(dual)

    def first_rows(self) -> Rows:
        """z(u, v) + z(v, u) ≤ owned(uv)."""
        parts = []
        for row, leaf in enumerate(self._leaves):
            arcs = np.flatnonzero(self._usable[row])
            use = self.extra(self._use[row, arcs])
            edges, edge = np.unique(arcs >> 1, return_inverse=True)
            owned = np.arange(len(edges)), self.owned(leaf, edges), 1.0
            parts.append(Rows.from_entries(np.zeros(len(edges)), owned, (edge, use, -1.0)))
            passing = np.full(len(self._graph.start) - 1, self._strong)
            passing[0] = passing[self.priced.tree.clients[leaf]] = False
            tail, head = self._graph.tail[arcs], self._head[arcs]
            balance = Rows.from_entries(np.zeros(len(passing)), (tail, use, 1.0), (head, use, -1.0))
            parts.append(balance.take(passing & (np.diff(balance.start) > 0)))
        # The verifier derives the best multipliers of these rows by itself.
        return self.resolved(self._explained(Rows.joined(parts), lambda _: []))

    def first_cuts(self) -> Rows:
        parts, tree = [], self.priced.tree
        vertices = len(self._graph.start) - 1
        room = min(len(self._graph.tail), _SET_BYTES // vertices)
        sets, arcs = np.zeros((room, vertices), np.bool_), np.zeros(room, np.int64)
        for row, leaf in enumerate(self._leaves):
            prices = np.repeat(self.priced.price[tree.path(leaf)].min(axis=0), 2)
            prices[~self._usable[row]] = np.inf
            count, _ = dual_ascent(self._graph, prices, tree.clients[leaf], sets, arcs)
            parts.append(self._rows(row, sets[:count]))
        return self.resolved(Rows.joined(parts))

    def cuts(self, values: Floats) -> Rows:
        parts = []
        for row, leaf in enumerate(self._leaves):
            capacity, clients = self._oriented(values, row), self.priced.tree.clients[leaf]
            sets = _separate(self._graph, capacity + _CREEP * self._usable[row], clients)
            if not len(sets):
                sets = _separate(self._graph, capacity, clients)
            parts.append(self._rows(row, sets))
        return self.resolved(Rows.joined(parts))

    def usage(self, values: Floats) -> Floats:
        usage = np.zeros(self.sold.shape)
        for row, leaf in enumerate(self._leaves):
            usage[leaf] = self._oriented(values, row).reshape(-1, 2).sum(axis=1)
        return usage

    def exact_cuts(self, values: Floats) -> tuple[Rows, Floats]:
        return Rows.joined([]), self.ownership(values)

    def _oriented(self, values: Floats, row: int) -> Floats:
        return np.where(self._usable[row], values[self.purchases + self._use[row]], 0.0).clip(0)

    def _rows(self, row: int, sets: Mask) -> Rows:
        arcs = np.flatnonzero(self._usable[row])
        cut, entering = np.nonzero(sets[:, self._head[arcs]] & ~sets[:, self._graph.tail[arcs]])
        use = self.extra(self._use[row, arcs[entering]])
        rows = Rows.from_entries(np.ones(len(sets)), (cut, use, 1.0))
        names = cut_names(sets) if self._certify else []
        leaf = self._leaves[row]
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
