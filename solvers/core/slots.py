"""The (tree node, element) pairs that some leaf below the node can use, and programs over them.

Such a pair is a *slot*. Its parent is the same element's slot at the node above, so the slots form
a forest with one tree for each element. Parents come before their children, and a root has the
parent -1.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kstage.instances.kernels import kernel
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.instances.support.limits import TABLE_SIZE
from kstage.instances.tree import Tree


class Slots(NamedTuple):
    node: Indices
    element: Indices
    parent: Indices

    @staticmethod
    def below(tree: Tree, at_leaves: Sequence[Indices]) -> Slots:
        """Sorted by node, then by element. `at_leaves[leaf]` is sorted too."""
        elements, total = list(at_leaves), sum(map(len, at_leaves))
        for node in np.flatnonzero(~tree.is_leaf)[::-1].tolist():
            elements[node] = np.unique(np.concatenate([elements[c] for c in tree.children(node)]))
            total += len(elements[node])
            TABLE_SIZE.enforce(total, "what the leaves can use", "use a smaller tree")
        counts = [len(own) for own in elements]
        start = np.cumsum([0, *counts])
        parents = [np.full(counts[0], -1)]
        for node, above in enumerate(tree.parent[1:].tolist(), 1):
            parents.append(start[above] + elements[above].searchsorted(elements[node]))
        node_of = np.arange(len(tree)).repeat(counts)
        return Slots(node_of, np.concatenate(elements), np.concatenate(parents))

    def find(self, node: Indices, element: Indices) -> Indices:
        """The positions of slots that exist, among those of `below`."""
        width = int(self.element.max(initial=0)) + 1
        return (self.node * width + self.element).searchsorted(node * width + element)


def sum_down(parent: Indices, values: NDArray[np.floating] | Mask) -> Floats:
    """For each slot, the sum of `values` on its path from the root."""
    total = values.astype(np.float64)
    _sum_down(parent, total)
    return total


def sum_up(parent: Indices, values: Floats, cap: Floats | None = None) -> Floats:
    """For each slot, its value plus its children's sums, each cut to that child's `cap`."""
    total = values.astype(np.float64)
    _sum_up(parent, np.full(len(total), np.inf) if cap is None else cap, total)
    return total


def cheapest_purchases(parent: Indices, price: Floats, used: Indices) -> Mask:
    """The cheapest purchases that give the leaves the slots `used`. Ties go to the later one."""
    later = np.zeros(len(price))
    later[used] = np.inf
    worthwhile = price < sum_up(parent, later, price)
    return worthwhile & (sum_down(parent, worthwhile) == 1)


def undominated_slots(parent: Indices, price: Floats, at_leaf: Mask) -> Mask:
    """The slots that cost less than waiting does, and less than any such slot above them."""
    worthwhile = price < sum_up(parent, np.where(at_leaf, np.inf, 0.0), price)
    cheapest = np.where(worthwhile, price, np.inf)
    _least_down(parent, cheapest)
    return worthwhile & (price < np.where(parent < 0, np.inf, cheapest[parent]))


def fitted(parent: Indices, price: Floats, claims: Floats) -> Floats:
    """The leaves' `claims`, scaled down until those below each slot sum to at most its price."""
    total = sum_up(parent, claims, price)
    factor = np.divide(price, total, out=np.ones(len(price)), where=total > price)
    _multiply_down(parent, factor)
    return claims * factor


def cheapest(parent: Indices, net_price: Floats) -> float:
    """The least total of `net_price`, with one purchase at most on each path."""
    waiting = sum_up(parent, np.zeros(len(parent)), net_price)
    return float(np.minimum(waiting, net_price)[parent < 0].sum())


def surcharges(parent: Indices, net_price: Floats) -> Floats:
    """For each slot, what `cheapest` grows by if the slot is bought, and so none above it."""
    waiting = sum_up(parent, np.zeros(len(parent)), net_price)
    return sum_down(parent, np.maximum(waiting - net_price, 0)) + net_price - waiting


@kernel
def _sum_down(parent: Indices, total: Floats) -> None:
    for slot in range(len(parent)):
        if parent[slot] >= 0:
            total[slot] += total[parent[slot]]


@kernel
def _multiply_down(parent: Indices, product: Floats) -> None:
    for slot in range(len(parent)):
        if parent[slot] >= 0:
            product[slot] *= product[parent[slot]]


@kernel
def _least_down(parent: Indices, least: Floats) -> None:
    for slot in range(len(parent)):
        if parent[slot] >= 0:
            least[slot] = min(least[slot], least[parent[slot]])


@kernel
def _sum_up(parent: Indices, cap: Floats, total: Floats) -> None:
    for slot in range(len(parent) - 1, -1, -1):
        if parent[slot] >= 0:
            total[parent[slot]] += min(total[slot], cap[slot])
