"""Plans from a fractional solution of the flow LP."""

from functools import cached_property

import numpy as np

from kstage.instances.support.arrays import Floats, Mask
from kstage.solvers.core.purchase_timing import best_timing
from kstage.solvers.core.search import Search
from kstage.solvers.core.toolkit import algorithm_for
from kstage.solvers.local.search import LocalSearch

#: At the root, rounding i comes after FIRST_ROUNDING · ROUNDING_GROWTH ** i iterations.
FIRST_ROUNDING, ROUNDING_GROWTH = 300, 1.6
#: The local search's effort after a rounding, at the root and at other subproblems.
THOROUGH_EFFORT, HASTY_EFFORT = 10, 2
#: A leaf is rounded at price · (1 + _TIE_BREAK − what the LP owns).
_TIE_BREAK = 1e-3


class Rounding:
    """`price` is that of the search, with a finite ceiling."""

    def __init__(self, search: Search, price: Floats, seed: int) -> None:
        self._search, self._price, self._seed = search, price, seed
        self._algorithm = algorithm_for(search.priced.problem)

    @cached_property
    def _local(self) -> LocalSearch:
        search = self._search
        return LocalSearch(search.priced, search.plan, search.report, self._seed)

    def improve(self, owned: Floats, effort: int) -> None:
        """Offer the search plans near `owned`, which is by tree node and edge."""
        priced = self._search.priced
        self._search.offer(best_timing(priced.tree, priced.price, self._trees(owned)))
        self._local.round(owned, effort)

    def with_root(self, owned: Floats, bought: Mask) -> Mask:
        """A plan near `owned` that buys just `bought` at the root."""
        price = self._price.copy()
        price[0] = np.where(bought, 0.0, np.inf)
        plan = best_timing(self._search.priced.tree, price, self._trees(owned))
        plan[0] = bought
        return plan

    def _trees(self, owned: Floats) -> Mask:
        """For each leaf, the spanning-tree heuristic at prices that fall as the LP owns more."""
        tree = self._search.priced.tree
        discount = 1 + _TIE_BREAK - np.minimum(owned, 1)
        use = np.zeros(owned.shape, np.bool_)
        for leaf in tree.leaves:
            self._search.clock.check()
            prices = self._price[leaf] * discount[leaf]
            if leaf:
                prices[owned[tree.parent[leaf]] > 0.5] = 0
            use[leaf, self._algorithm.solve(prices, tree.clients[leaf]).purchases] = True
        return use
