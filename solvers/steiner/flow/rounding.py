"""Plans from a fractional solution of the flow LP."""

from functools import cached_property

import numpy as np

from kstage.instances.support.arrays import Floats, Mask
from kstage.solvers.core.mappings import TableSearch
from kstage.solvers.core.purchase_timing import best_timing
from kstage.solvers.core.toolkit import algorithm_for
from kstage.solvers.local.search import LocalSearch
from kstage.solvers.steiner.directed_plans import directed_plans

#: At the root, the first rounding is due after this many iterations.
_FIRST_ROUNDING = 300
#: The next is due once the iterations have grown by this factor.
_ROUNDING_GROWTH = 1.6
#: The sweeps of the local search after a rounding at the root.
_ROOT_SWEEPS = 10
#: The same at any other subproblem.
_NODE_SWEEPS = 2
#: A leaf is rounded at price · (1 + _TIE_BREAK − what the LP owns).
_TIE_BREAK = 1e-3


class Rounding:
    """`price` is that of the search, with a finite ceiling."""

    def __init__(self, search: TableSearch, price: Floats, seed: int) -> None:
        self._search, self._price, self._seed = search, price, seed
        self._algorithm = algorithm_for(search.priced.problem)
        self._next_rounding: float = _FIRST_ROUNDING
        priced = search.priced.repriced(price)
        self._directed = directed_plans(priced, search.clock, search.parameters)

    @cached_property
    def _local(self) -> LocalSearch:
        search = self._search
        return LocalSearch(search.priced, search.plan, search.report, self._seed)

    def is_due(self, iterations: int) -> bool:
        """Whether to round at the root after so many `iterations`. If so, the next turn is set."""
        if iterations < self._next_rounding:
            return False
        self._next_rounding = _ROUNDING_GROWTH * iterations
        return True

    def improve(self, owned: Floats, at_root: bool) -> None:
        """Offer the search plans near `owned`, which is by tree node and edge."""
        search = self._search
        if search.parameters.heuristics:
            search.offer(best_timing(search.priced.tree, search.priced.price, self._trees(owned)))
            self._local.round(owned, _ROOT_SWEEPS if at_root else _NODE_SWEEPS)
            is_wide = search.gap > search.parameters.wide_gap
            if is_wide and (plan := next(self._directed, None)) is not None:
                self._local.round(search.priced.owned(plan).astype(float), _ROOT_SWEEPS)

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
