"""Steiner plans from directed prices.

`SplitPrices` runs with a price for each arc, so two bundles that cross an edge in opposite
directions do not compete for its price. That is the dual of a model in which every node's purchases
stay connected to the root. Its value is no bound on Z*, since an optimal plan may buy a detached
edge early, and it is never used. But its trees agree with each other far better than those at
undirected prices, and their mean shows what each node should buy.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from kstage.instances import LimitError, SteinerTree
from kstage.instances.support.arrays import Mask
from kstage.instances.support.limits import TABLE_SIZE
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.mappings import CEILING, InstanceSearch, Purchases, scale_exponent
from kstage.solvers.core.parameters import Parameters
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.purchase_timing import best_timing
from kstage.solvers.local.sweeping import OWNED, Sweeper
from kstage.solvers.steiner.split_prices import SplitPrices, flow_count, scaled_prices

#: For each plan: the sweeps before it, and the fraction of a node's bundles that must visit a
#: vertex for the node to join it. The first five are quick, since the local search waits for them.
_PLANS = [(1, 0.5), (3, 0.4), (0, 0.5), (6, 0.4), (0, 0.5)]
_PLANS += [(7, 0.65), (10, 0.45), (15, 0.55), (20, 0.4)] * 3


def planner(search: InstanceSearch) -> Iterator[Purchases]:
    """The `directed_plans` of an instance, with no table built unless they pay."""
    instance = search.priced.instance
    if _pay(PricedTree.unpriced(instance), search.parameters):
        priced = scaled_prices(instance, scale_exponent(search.upper))
        for plan in directed_plans(priced, search.clock, search.parameters):
            yield Purchases(*plan.nonzero())


def directed_plans(priced: PricedTree, clock: Clock, parameters: Parameters) -> Iterator[Mask]:
    """Plans of rising effort, or none on a small table. The prices are scaled and finite."""
    assert isinstance(priced.problem, SteinerTree)
    if not _pay(priced, parameters):
        return
    with contextlib.suppress(LimitError):  # there may be more bundles than nodes
        split = SplitPrices(priced.problem.graph, priced.tree, priced.price.repeat(2, axis=1))
        sweeper = Sweeper(priced, CEILING, np.random.default_rng(0))
        for sweeps, threshold in _PLANS:
            for _ in range(sweeps):
                split.sweep(split.shares, clock)
            yield _plan(split, sweeper, threshold, clock)


def _pay(priced: PricedTree, parameters: Parameters) -> bool:
    tree, edges = priced.tree, priced.price.shape[1]
    is_large = edges >= parameters.directed_edges
    is_large &= flow_count(tree, edges) >= parameters.directed_flows
    return is_large and len(tree.leaves) > 1 and 2 * priced.price.size <= TABLE_SIZE.value


def _plan(split: SplitPrices, sweeper: Sweeper, threshold: float, clock: Clock) -> Mask:
    """From the root down, each node extends what it inherits.

    Each purchase then moves to its best node, and the leaves answer once more.
    """
    priced, tree = sweeper.priced, sweeper.tree
    owned = np.zeros(priced.price.shape, np.bool_)
    for nodes in range(len(tree)), tree.leaves.tolist():
        for node in nodes:
            clock.check()
            inherited = owned[max(tree.parent[node], 0)]
            owned[node] = _tree_for(split, sweeper, node, inherited, threshold)
        plan = best_timing(tree, priced.price, owned)
        owned = priced.owned(plan)
    return plan


def _tree_for(
    split: SplitPrices, sweeper: Sweeper, node: int, inherited: Mask, threshold: float
) -> Mask:
    """What a leaf uses, or an inner node owns, if the edges `inherited` are free.

    An inner node joins the vertices that its bundles visit more often than `threshold`, at prices
    that fall with their use.
    """
    price, nothing = np.where(inherited, OWNED, 1.0) * sweeper.price[node], np.zeros_like(inherited)
    if sweeper.tree.is_leaf[node]:
        return sweeper.solve(price, sweeper.tree.clients[node], nothing)
    bundles = split.bundles.of(node)
    weight = split.bundles.fraction[bundles]
    use = np.einsum("b,ba->a", (weight / weight.sum()).astype(np.float32), split.use[bundles])
    price *= 1 + OWNED - np.minimum(use[::2] + use[1::2], 1)
    visits = np.bincount(split.graph.tail[np.arange(len(use)) ^ 1], use)
    return inherited | sweeper.solve(price, np.flatnonzero(visits > threshold), nothing)
