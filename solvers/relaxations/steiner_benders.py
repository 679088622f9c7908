"""Steiner tree by Benders decomposition: inner nodes in the master, and one small LP per leaf."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from kstage.instances.arrays import Floats, Mask
from kstage.instances.problems.steiner import SteinerTree
from kstage.solvers.priced_tree import PricedTree
from kstage.solvers.relaxations.base import WHOLE, Relaxation, undominated
from kstage.solvers.relaxations.cut_packing import empty_bases, solve_leaves
from kstage.solvers.relaxations.rows import Rows

#: For one leaf: the best plan, and a lower bound.
LeafSolver = Callable[[PricedTree], tuple[Mask, float]]

#: Leaves share their cost columns beyond this many, so that the master stops growing.
_GROUPS = 100


class SteinerBenders(Relaxation):
    """An extra column is what a group of leaves pays.

    No plan worth finding costs `ceiling`.
    """

    smooth = True
    pivots = 0

    def __init__(self, priced: PricedTree, ceiling: float, exactly: LeafSolver | None) -> None:
        assert isinstance(priced.problem, SteinerTree)
        tree, self._graph = priced.tree, priced.problem.graph
        self._exactly = exactly
        needy = np.array([clients.any() for clients in tree.clients])
        self._leaves = np.flatnonzero(needy)
        self._price = np.minimum(priced.price[self._leaves], ceiling)
        self._start = np.cumsum([0] + [len(tree.clients[leaf]) for leaf in self._leaves])
        self._clients = np.concatenate(
            [np.empty(0, np.int64), *(tree.clients[n] for n in self._leaves)]
        )
        self._bases = empty_bases(
            len(self._leaves), len(self._graph.start) - 1, self._price.shape[1]
        )
        siblings = np.unique(tree.parent[self._leaves])
        self._groups = min(len(self._leaves), max(_GROUPS, len(siblings)))
        self._group = np.arange(len(self._leaves)) * self._groups // max(1, len(self._leaves))
        sold = undominated(priced, np.broadcast_to(needy[:, None], priced.price.shape))
        sold[tree.leaves] = False
        dearest = np.bincount(self._group, self._price.sum(axis=1))
        super().__init__(priced, sold, np.ones(self._groups), dearest)

    def first_rows(self) -> Rows:
        return Rows.joined([])

    def cuts(self, values: Floats) -> Rows:
        owned = self.ownership(values)[self._leaves]
        threads = min(self.threads, len(self._leaves))

        def solve(first: int) -> None:
            data = self._graph, self._price, self._start, self._clients
            self.pivots += solve_leaves(*data, owned, self._bases, first, max(1, threads))

        if threads > 1:
            with ThreadPoolExecutor(threads, "kstage-solver") as pool:
                list(pool.map(solve, range(threads)))
        else:
            solve(0)
        return self._rows(self._bases.constant, self._bases.slope)

    def usage(self, values: Floats) -> Floats:
        usage = np.zeros(self.sold.shape)
        usage[self._leaves] = self._bases.usage
        return usage

    def exact_cuts(self, values: Floats) -> tuple[Rows, Floats]:
        """Owning one more edge saves a leaf its price at most, and owning less saves nothing."""
        assert self._exactly is not None
        usage, owned = self.usage(values), self.ownership(values) > 0.5
        constant, slope = self._bases.constant.copy(), self._bases.slope.copy()
        for row, leaf in enumerate(self._leaves):
            clients, use = self.priced.tree.clients[leaf], usage[leaf] > 1 - WHOLE
            prices = np.where(owned[leaf], 0.0, self._price[row])
            estimate = constant[row] - slope[row, owned[leaf]].sum()
            tight = prices[use].sum() <= estimate + 1e-12 * constant[row]
            if not (tight and self.priced.problem.served(use[None], clients).all()):
                plan, bound = self._exactly(PricedTree.single(self.priced.problem, prices, clients))
                usage[leaf], constant[row], slope[row] = plan[0], bound, prices
        return self._rows(constant, slope), usage

    def _rows(self, constant: Floats, slope: Floats) -> Rows:
        row, edge = np.nonzero(slope)
        groups = np.arange(self._groups)
        return self.resolved(
            Rows.from_entries(
                np.bincount(self._group, constant),
                (groups, self.extra(groups), 1.0),
                (self._group[row], self.owned(self._leaves[row], edge), slope[row, edge]),
            )
        )
