"""Threshold rounding of the scenario-tree LP, which is within 2 of Z* at any number of stages.

Give each vertex a threshold θ in (0, ½], and buy it at the first node of each path at which the LP
owns θ of it. The LP owns half of one end of each client edge, so any thresholds give a feasible
plan. With θ uniform, a node buys a vertex with a probability of at most twice what the LP buys
there. The best θ for each vertex does no worse than that average.
"""

import numpy as np

from kstage.instances.support.arrays import Floats, Mask
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.exact.textbook_lp import relax

#: An amount that falls short of a half by no more than this is a half, but for the LP's tolerance.
_TOLERANCE = 1e-6


class ThresholdRounding:
    """Its plan costs at most `factor` times the LP's value."""

    factor = 2.0

    def __call__(self, priced: PricedTree) -> Mask:
        return round_at_best_thresholds(priced, relax(priced, Clock()).owned)


def round_at_best_thresholds(priced: PricedTree, owned: Floats) -> Mask:
    """The cheapest threshold rounding of `owned`: how much of each vertex each node owns."""
    tree = priced.tree
    after = np.where(owned >= 0.5 - _TOLERANCE, 0.5, np.maximum(owned, 0.0))
    before = np.zeros_like(after)
    for node in range(1, len(tree)):
        before[node] = after[tree.parent[node]]
        after[node] = np.maximum(after[node], before[node])
    rises = after > before
    bought = np.zeros_like(rises)
    for vertex in np.flatnonzero(rises.any(axis=0)):
        nodes = np.flatnonzero(rises[:, vertex])
        low = before[nodes, vertex]
        high = after[nodes, vertex]
        price = priced.price[nodes, vertex]
        # The plan changes only where θ passes an amount that is owned. Ties go to the higher θ.
        thresholds = np.unique(np.append(high, 0.5))[::-1]
        costs = [price[(low < theta) & (theta <= high)].sum() for theta in thresholds]
        best = thresholds[np.argmin(costs)]
        bought[nodes, vertex] = (low < best) & (best <= high)
    return bought
