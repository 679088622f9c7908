"""Steiner tree by Benders decomposition: inner nodes in the master, and one small LP per leaf.

The textbook LP likes half of each edge of a cycle, which every leaf orients in its own way. The
strong form forbids that. Some optimal plan owns a forest at every node. Orient each of its trees
away from its first vertex: as trees grow and merge, arcs may turn, but no vertex's in-degree falls.
So each inner node orients what it owns, and its in-degrees h(n, v) bind all the nodes below.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from kstage.instances.problems.steiner import SteinerTree
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.proof import Dual, Rule, encoded
from kstage.solvers.core.relaxation import WHOLE, Relaxation, undominated
from kstage.solvers.core.rows import Rows
from kstage.solvers.core.search import Clock
from kstage.solvers.core.threads import in_parallel
from kstage.solvers.core.toolkit import LeafSolver
from kstage.solvers.steiner.cut_packing import Leaves, solve_leaves
from kstage.solvers.steiner.packings import Degree, cut_names, merge_packings, packing

#: Leaves share their cost columns beyond this many, so that the master stops growing.
_GROUPS = 1000
#: The first stages are oriented, up to this many arcs. Later ones add less, and slow the master.
_ORIENTED_ARCS = 500
#: A rough solve of a leaf takes at most this many pivots, plus one for every two edges.
_ROUGH_PIVOTS = 20
#: A full one takes at most this many for each edge.
_FULL_PIVOTS = 100
#: The pivots between two looks at the clock.
_PIVOTS_PER_CALL = 2000
#: A leaf whose data moved by no more than this is not solved again.
_UNCHANGED = 1e-13
#: A leaf's tree is optimal if it costs no more than its cut, up to this part.
_ROUNDING = 1e-12


class SteinerBenders(Relaxation):
    """The extra columns: what each group of leaves pays, then each inner node's arcs and h.

    No plan worth finding costs `ceiling`.
    """

    smooth = True

    def __init__(
        self,
        priced: PricedTree,
        ceiling: float,
        clock: Clock,
        exactly: LeafSolver | None,
        certify: bool = False,
    ) -> None:
        assert isinstance(priced.problem, SteinerTree)
        tree = priced.tree
        self._graph = priced.problem.graph
        self._ceiling = ceiling
        self._clock = clock
        self._exactly = exactly
        self._certify = certify
        self._edges = priced.price.shape[1]
        self._vertices = len(self._graph.start) - 1
        needy = np.array([clients.any() for clients in tree.clients])
        self._nodes = np.flatnonzero(needy)
        price = np.minimum(priced.price[self._nodes], ceiling)
        clients = [tree.clients[leaf] for leaf in self._nodes]
        self._leaves = Leaves.unsolved(price, clients, self._vertices)
        self._unsolved = np.ones(len(self._nodes), np.bool_)
        families = len(np.unique(tree.parent[self._nodes]))
        self._groups = min(len(self._nodes), max(_GROUPS, families))
        self._group = np.arange(len(self._nodes)) * self._groups // max(1, len(self._nodes))
        useful = np.broadcast_to(needy[:, None], priced.price.shape)
        sold = np.isfinite(priced.price) if certify else undominated(priced, useful)
        sold[tree.leaves] = False
        columns = np.bincount(tree.depth[~tree.is_leaf]).cumsum() * 2 * self._edges
        stages = max(1, int(np.searchsorted(columns, _ORIENTED_ARCS)))
        self._inner = np.flatnonzero(~tree.is_leaf & (tree.depth < stages))
        self._head = self._graph.tail[np.arange(2 * self._edges) ^ 1]
        usable = (self._head != 0) & (self._head != self._graph.tail)
        self._entered = np.bincount(self._head[usable], minlength=self._vertices) > 0
        block = np.tile(np.concatenate((usable, self._entered)), len(self._inner))
        most = np.bincount(self._group, price.sum(axis=1))
        if certify:  # the verifier has no rule for this bound, which must never be tight
            most = 2 * most + 1
        upper = np.concatenate((most, block), dtype=float)
        cost = np.where(np.arange(len(upper)) < self._groups, 1.0, 0.0)
        super().__init__(priced, sold, cost, upper)

    def _certifying(self) -> Relaxation:
        return SteinerBenders(self.priced, self._ceiling, self._clock, self._exactly, certify=True)

    def _in_rules(self, dual: Dual) -> Dual:
        return merge_packings(dual)

    def reserve_rows(self) -> Rows:
        """A node orients all that it owns. Its h is at least its in-degree, and its parent's h."""
        edges = np.arange(self._edges)
        arcs = np.arange(2 * self._edges)
        vertices = np.arange(self._vertices)
        zeros = np.zeros(len(vertices))
        parts = []
        for node in self._inner.tolist():
            arc = self.extra(self._block(node) + arcs)
            degree = vertices, self.extra(self._degree(node, vertices)), 1.0
            entered = Rows.from_entries(zeros, degree, (self._head, arc, -1.0))
            owned = edges, self.owned(node, edges), -1.0
            oriented = Rows.from_entries(np.zeros(len(edges)), (arcs >> 1, arc, 1.0), owned)
            # The verifier derives the best multipliers of the rows without a rule by itself.
            parts.append(self._explained(oriented, lambda _: []))
            parts.append(self._explained(entered, partial(_degree_reason, node, self._entered)))
            if node:
                earlier = self.extra(self._degree(self.priced.tree.parent[node], vertices))
                rising = Rows.from_entries(zeros, degree, (vertices, earlier, -1.0))
                parts.append(self._explained(rising, lambda _: []))
        return self.resolved(Rows.joined(parts))

    def cuts(self, values: Floats) -> Rows:
        return self._cuts(values, rough=False)

    def rough_cuts(self, values: Floats) -> Rows:
        """The last pivots of a leaf add little to its cut, and the next call goes on from here."""
        return self._cuts(values, rough=True)

    def _cuts(self, values: Floats, rough: bool) -> Rows:
        leaves, gain = self._leaves, self._gain(values)
        self._unsolved |= np.abs(gain - leaves.gain).max(axis=1) > _UNCHANGED
        changed = np.flatnonzero(self._unsolved)
        self._unsolved &= rough
        leaves.gain[changed] = gain[changed]
        pivots = _ROUGH_PIVOTS + self._edges // 2 if rough else _FULL_PIVOTS * self._edges
        leaves.patience[changed] = pivots
        threads = max(1, min(self.threads, len(changed)))
        in_parallel([partial(self._solve, changed[i::threads].copy()) for i in range(threads)])
        return self._rows(leaves.weight, {})

    def usage(self, values: Floats) -> Floats:
        usage = np.zeros(self.sold.shape)
        usage[self._nodes] = self._leaves.usage
        return usage

    def exact_cuts(self, values: Floats) -> tuple[Rows, Floats]:
        """Owning one more edge saves a leaf its price at most, and owning less saves nothing."""
        assert self._exactly is not None
        problem = self.priced.problem
        usage = self.usage(values)
        owned = self.ownership(values) > 0.5
        weight = self._leaves.weight.copy()
        subproofs = {}
        for row, leaf in enumerate(self._nodes):
            clients = self.priced.tree.clients[leaf]
            use = usage[leaf] > 1 - WHOLE
            prices = np.where(owned[leaf], 0.0, self._leaves.price[row])
            estimate = weight[row] @ self._leaves.gain[row] + _ROUNDING * weight[row, -1]
            if prices[use].sum() > estimate or not problem.served(use[None], clients).all():
                solved = self._exactly(PricedTree.single(problem, prices, clients))
                usage[leaf] = solved.plan[0]
                weight[row] = np.concatenate((prices, np.zeros(self._vertices), [solved.lower]))
                if solved.proof is not None:
                    rule = "subproof", int(leaf), prices.tolist(), solved.proof.document()
                    subproofs[row] = encoded(rule)
        return self._rows(weight, subproofs), usage

    def _solve(self, chosen: Indices) -> None:
        while self._leaves.patience[chosen].any():
            self._clock.check()
            solve_leaves(self._graph, self._leaves, chosen, _PIVOTS_PER_CALL)

    def _block(self, node: Indices | int) -> Indices:
        """The first column of `node`, or of its nearest ancestor that is oriented."""
        position = np.searchsorted(self._inner, node, "right") - 1
        return self._groups + position * (2 * self._edges + self._vertices)

    def _degree(self, node: Indices | int, vertex: Indices) -> Indices:
        return self._block(node) + 2 * self._edges + vertex

    def _gain(self, values: Floats) -> Floats:
        gain = np.zeros(self._leaves.gain.shape)
        gain[:, : self._edges] = -self.ownership(values)[self._nodes]
        gain[:, -1] = 1.0
        degree = self._degree(self.priced.tree.parent[self._nodes, None], np.arange(self._vertices))
        gain[:, self._edges : -1] = values[self.purchases + degree]
        return gain

    def _rows(self, weight: Floats, subproofs: dict[int, Rule]) -> Rows:
        row, edge = np.nonzero(weight[:, : self._edges])
        other, vertex = np.nonzero(weight[:, self._edges : -1])
        degree = self._degree(self.priced.tree.parent[self._nodes[other]], vertex)
        groups = np.arange(self._groups)
        rows = Rows.from_entries(
            np.bincount(self._group, weight[:, -1]),
            (groups, self.extra(groups), 1.0),
            (self._group[row], self.owned(self._nodes[row], edge), weight[row, edge]),
            (self._group[other], self.extra(degree), -weight[other, self._edges + vertex]),
        )
        return self.resolved(rows.because(self._packings(subproofs)) if self._certify else rows)

    def _packings(self, subproofs: dict[int, Rule]) -> Callable[[int], list[Rule]]:
        """Copy the leaves' bases. The result spells out one group's, if its row is ever used."""
        leaves, edges, vertices = self._leaves, self._edges, self._vertices
        size = np.maximum(leaves.size, 0)
        slots = size.max(initial=0)
        variable = leaves.variable[:, :slots].copy()
        value = leaves.value[:, :slots].copy()
        sets = np.packbits(leaves.sets[:, :slots], axis=2)

        def rule(row: int) -> Rule:
            weights = value[row, : size[row]]
            kinds = variable[row, : size[row]] - edges
            positive = (weights > 0) & (weights < np.inf)
            is_cut = positive & (kinds == vertices)
            is_vertex = positive & (kinds >= 0) & (kinds < vertices)
            names = cut_names(np.unpackbits(sets[row, : size[row]][is_cut], axis=1).view(np.bool_))
            cuts = zip(names, weights[is_cut].tolist(), strict=True)
            degrees = zip(kinds[is_vertex].tolist(), weights[is_vertex].tolist(), strict=True)
            return encoded(packing(self._nodes[row], cuts, degrees))

        def rules(group: int) -> list[Rule]:
            members = range(*np.searchsorted(self._group, (group, group + 1)))
            return [subproofs[row] if row in subproofs else rule(row) for row in members]

        return rules


def _degree_reason(node: int, entered: Mask, vertex: int) -> list[Degree]:
    return [Degree(node, vertex)] if entered[vertex] else []
