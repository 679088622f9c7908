"""Steiner plans from directed prices.

`SplitPrices` runs with a price for each arc, so two bundles that cross an edge in opposite
directions do not compete for its price. That is the dual of a model in which every node's purchases
stay connected to the root. Its value is no bound on Z*, since an optimal plan may buy a detached
edge early, and it is never used. But its trees agree with each other far better than those at
undirected prices, and their mean shows what each node should buy.
"""

import itertools

import numpy as np

from kstage.instances import Instance, LimitError, SteinerTree
from kstage.instances.support.arrays import Mask
from kstage.instances.support.limits import TABLE_SIZE
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.mappings import CEILING, Purchases, scale_exponent
from kstage.solvers.core.parameters import Parameters
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.purchase_timing import best_timing
from kstage.solvers.core.toolkit import Planner
from kstage.solvers.local.sweeping import OWNED, Sweeper
from kstage.solvers.steiner.split_prices import SplitPrices, flow_count, scaled_prices

#: Between two plans, the number of sweeps so far grows by this factor.
_GROWTH = 1.5
#: There are at most this many sweeps between two plans.
_MOST_SWEEPS = 20
#: An inner node joins the vertices that this fraction of its bundles visit. The plans take turns.
_THRESHOLDS = 0.5, 0.4, 0.55, 0.45


def planner(instance: Instance, cost: float, parameters: Parameters) -> Planner | None:
    """`DirectedPlans` on an instance, if they pay. `cost` is that of a known plan."""
    if not DirectedPlans.pay(PricedTree.unpriced(instance), parameters):
        return None
    try:
        plans = DirectedPlans(scaled_prices(instance, scale_exponent(cost)))
    except LimitError:  # there are more bundles than nodes
        return None
    return lambda clock: Purchases(*plans.next(clock).nonzero())


class DirectedPlans:
    """Each plan takes some more sweeps. The prices of `priced` are scaled and finite."""

    def __init__(self, priced: PricedTree) -> None:
        assert isinstance(priced.problem, SteinerTree)
        self._graph = priced.problem.graph
        self._split = SplitPrices(self._graph, priced.tree, priced.price.repeat(2, axis=1))
        self._sweeper = Sweeper(priced, CEILING, np.random.default_rng(0))
        self._thresholds = itertools.cycle(_THRESHOLDS)

    @staticmethod
    def pay(priced: PricedTree, parameters: Parameters) -> bool:
        tree, edges = priced.tree, priced.price.shape[1]
        is_large = edges >= parameters.directed_edges
        is_large &= flow_count(tree, edges) >= parameters.directed_flows
        return is_large and len(tree.leaves) > 1 and 2 * priced.price.size <= TABLE_SIZE.value

    def next(self, clock: Clock) -> Mask:
        """From the root down, each node extends what it inherits.

        Each purchase then moves to its best node, and the leaves answer once more.
        """
        split, priced = self._split, self._sweeper.priced
        for _ in range(min(1 + int((_GROWTH - 1) * split.sweeps), _MOST_SWEEPS)):
            split.sweep(split.shares, clock)
        tree, threshold = priced.tree, next(self._thresholds)
        owned = np.zeros(priced.price.shape, np.bool_)
        for nodes in range(len(tree)), tree.leaves.tolist():
            for node in nodes:
                clock.check()
                owned[node] = self._tree_for(node, owned[max(tree.parent[node], 0)], threshold)
            plan = best_timing(tree, priced.price, owned)
            owned = priced.owned(plan)
        return plan

    def _tree_for(self, node: int, inherited: Mask, threshold: float) -> Mask:
        """What a leaf uses, or an inner node owns, if the edges `inherited` are free.

        An inner node joins the vertices that its bundles visit more often than `threshold`, at
        prices that fall with their use.
        """
        split, sweeper, nothing = self._split, self._sweeper, np.zeros_like(inherited)
        price = np.where(inherited, OWNED, 1.0) * sweeper.price[node]
        if sweeper.tree.is_leaf[node]:
            return sweeper.solve(price, sweeper.tree.clients[node], nothing)
        bundles = split.bundles.of(node)
        weight = split.bundles.fraction[bundles]
        use = np.einsum("b,ba->a", (weight / weight.sum()).astype(np.float32), split.use[bundles])
        price *= 1 + OWNED - np.minimum(use[::2] + use[1::2], 1)
        visits = np.bincount(self._graph.tail[np.arange(len(use)) ^ 1], use)
        return inherited | sweeper.solve(price, np.flatnonzero(visits > threshold), nothing)
