"""When to buy: given what each leaf uses, the cheapest nodes at which to buy it.

Elements do not interact here, so each is a small dynamic program: a node either buys the element
for all its leaves, or leaves it to its children. This drops a purchase, or moves it earlier or
later, whenever that helps.
"""

from typing import NamedTuple

import numpy as np

from kstage.instances.kernels import kernel
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.instances.tree import Tree


class Usage(NamedTuple):
    """`use[leaf]` is a leaf's solution.

    `later[node, element]` is the cost of leaving the element to the node's children. At a leaf,
    it is the price of what the leaf uses.
    """

    parent: Indices
    price: Floats
    use: Mask
    later: Floats


def usage(tree: Tree, price: Floats, use: Mask) -> Usage:
    """The state in which each leaf has its row of `use`, which is not copied."""
    later = np.where(use & tree.is_leaf[:, None], price, 0.0)
    _add_up(tree.parent, price, later)
    return Usage(tree.parent, price, use, later)


def best_timing(tree: Tree, price: Floats, use: Mask) -> Mask:
    """The cheapest plan that gives each leaf what it uses. Ties go to the later purchase."""
    bought = np.where(tree.is_leaf[:, None], use, price < usage(tree, price, use).later)
    owned = bought.copy()
    for depth in range(1, tree.stages):
        nodes = np.flatnonzero(tree.depth == depth)
        inherited = owned[tree.parent[nodes]]
        bought[nodes] &= ~inherited
        owned[nodes] |= inherited
    return bought


@kernel
def leaf_prices(state: Usage, leaf: int, sharing: float) -> Floats:
    """What each element costs `leaf`, if the other leaves stay as they are.

    That is its marginal cost, blended with `sharing` times its part in what it would share. The
    part steers leaves to the purchases that most others use, so that the rest can be dropped.
    """
    price, later, use = state.price, state.later, state.use
    marginal, part = np.empty(price.shape[1]), np.empty(price.shape[1])
    for element in range(len(part)):
        marginal[element] = part[element] = price[leaf, element]
    node = state.parent[leaf]
    while node >= 0:
        for element in range(len(part)):
            others = later[node, element] - (marginal[element] if use[leaf, element] else 0.0)
            everyone = others + marginal[element]
            part[element] *= (
                price[node, element] / everyone if everyone > price[node, element] else 1.0
            )
            marginal[element] = max(0.0, min(marginal[element], price[node, element] - others))
        node = state.parent[node]
    for element in range(len(part)):
        marginal[element] += sharing * (part[element] - marginal[element])
    return marginal


@kernel
def adopt(state: Usage, leaf: int, solution: Mask) -> float:
    """Make `solution` the leaf's, and return the change in the plan's cost."""
    total = 0.0
    for element in range(len(solution)):
        if solution[element] != state.use[leaf, element]:
            state.use[leaf, element] = solution[element]
            change = state.price[leaf, element] * (1.0 if solution[element] else -1.0)
            state.later[leaf, element] = max(0.0, change)
            node = state.parent[leaf]
            while node >= 0 and change != 0:
                price, before = state.price[node, element], state.later[node, element]
                state.later[node, element] = before + change
                change = min(price, before + change) - min(price, before)
                node = state.parent[node]
            total += change
    return total


def fit_shares(tree: Tree, price: Floats, shares: Floats) -> None:
    """Scale the leaves' `shares` down until those below each node sum to no more than its price.

    The rows of inner nodes are overwritten.
    """
    shares[~tree.is_leaf] = 0.0
    _add_up(tree.parent, price, shares)
    _scale_down(tree.parent, tree.is_leaf, price, shares)


@kernel
def _add_up(parent: Indices, price: Floats, total: Floats) -> None:
    """From the leaves up, add each node's `total` to its parent's, but no more than its price."""
    for node in range(len(parent) - 1, 0, -1):
        own, cap, above = total[node], price[node], total[parent[node]]
        for element in range(len(own)):
            above[element] += min(own[element], cap[element])


@kernel
def _scale_down(parent: Indices, is_leaf: Mask, price: Floats, total: Floats) -> None:
    """Replace an inner node's `total` by the factor that makes it fit, a leaf's by its share."""
    for node in range(len(parent)):
        own, cap, above = total[node], price[node], total[parent[node]]
        for element in range(len(own)):
            kept = min(own[element], cap[element]) * (above[element] if node else 1.0)
            own[element] = kept if is_leaf[node] or not own[element] else kept / own[element]
