"""The forms of an instance on which the phases work, and the `Mapping` that leads to each.

    Instance  →  reduced instance  →  table  →  scaled table  →  restricted table

On an instance, a plan is a list of `Purchases`, which fits any size. On a table, which is a
`PricedTree`, it is a mask of tree nodes × elements.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from kstage.instances import Instance, Plan, Problem, check
from kstage.instances.support.arrays import Floats, Indices, Mask, group_by, ranges
from kstage.instances.tree import Tree
from kstage.solvers.core.priced_tree import PricedTree, empty_table, node_prices
from kstage.solvers.core.search import Mapping, Search

#: Prices are scaled until a known plan costs about this much, as HiGHS's tolerances are absolute.
TARGET = 2.0**18
#: In a first-order method, no scaled price counts for more than this.
CEILING = 4 * TARGET
#: A scaled price below this is lost in HiGHS's tolerances.
_INVISIBLE = 1e-6
#: Scaled bounds are accurate to `GAP` only while the best plan costs at least this.
LEAST_SCALED_COST = TARGET / 64
#: A price counts as an integer within this relative error, which products of probabilities have.
_INTEGER_TOLERANCE = 1e-14


class Purchases(NamedTuple):
    """A plan as a list of (node, element) pairs."""

    node: Indices
    element: Indices

    @staticmethod
    def of(plan: Plan) -> Purchases:
        node = np.arange(len(plan.purchases)).repeat([len(own) for own in plan.purchases])
        return Purchases(node, np.fromiter(chain(*plan.purchases), np.int64, len(node)))

    @staticmethod
    def from_masks(masks: Iterable[Mask]) -> Purchases:
        """From each node's mask of elements."""
        bought = [np.flatnonzero(mask) for mask in masks]
        node = np.arange(len(bought)).repeat([len(elements) for elements in bought])
        return Purchases(node, np.concatenate(bought))

    def without(self, other: Purchases) -> Purchases:
        width = 1 + max(self.element.max(initial=0), other.element.max(initial=0))
        kept = ~np.isin(self.node * width + self.element, other.node * width + other.element)
        return Purchases(self.node[kept], self.element[kept])

    def plan(self, nodes: int) -> Plan:
        order = np.lexsort((self.element, self.node))
        elements = self.element[order].tolist()
        start = self.node[order].searchsorted(np.arange(nodes + 1)).tolist()
        return Plan(tuple(tuple(elements[first:end]) for first, end in pairwise(start)))

    def mask(self, position: Indices, shape: tuple[int, ...]) -> Mask:
        """As a table in which each element has the column `position`, or none if that is -1."""
        column, bought = position[self.element], np.zeros(shape, np.bool_)
        bought[self.node[column >= 0], column[column >= 0]] = True
        return bought


@dataclass(frozen=True)
class PricedInstance:
    """An instance, whose `Purchases` the checker judges with no table of prices."""

    instance: Instance

    def cost(self, purchases: Purchases) -> float:
        return check(self.instance, purchases.plan(len(self.instance.tree))).cost

    def cost_if_better(self, purchases: Purchases, incumbent: float) -> float | None:
        checked = check(self.instance, purchases.plan(len(self.instance.tree)))
        return checked.cost if checked.feasible and checked.cost < incumbent else None


InstanceSearch = Search[PricedInstance, Purchases]
TableSearch = Search[PricedTree, Mask]


class Core(NamedTuple):
    """A problem with fewer elements, whose plans are plans of an instance at the same cost."""

    problem: Problem
    tree: Tree
    #: By element of the instance, the core's element that it is part of, or -1.
    position: Indices
    #: What is not on sale, by the instance's elements.
    withdrawn: Purchases | None = None

    @staticmethod
    def whole(instance: Instance) -> Core:
        return Core(instance.problem, instance.tree, np.arange(len(instance.problem.costs)))

    def priced(self, instance: Instance) -> PricedTree:
        price, kept = empty_table(self.tree, self.problem), np.flatnonzero(self.position >= 0)
        position = self.position[kept]
        for node, row in enumerate(price):
            row[:] = np.bincount(position, node_prices(instance, node)[kept], len(row))
        if self.withdrawn is not None:
            price[self.withdrawn.node, self.position[self.withdrawn.element]] = np.inf
        return PricedTree(self.problem, self.tree, price)


def reduced(smaller: Instance, position: Indices) -> Mapping[PricedInstance, Purchases]:
    """To a `smaller` instance with the same Z*. `position` is as in a `Core`."""
    expand = _expansion(position, len(smaller.problem.costs))
    return Mapping(PricedInstance(smaller), None, lambda purchases: expand(*purchases))


def tabulated(
    table: PricedTree, position: Indices, start: Purchases | None, keeps_bounds: bool
) -> Mapping[PricedTree, Mask]:
    """To the `table` of a `Core` with that `position`, which has all that `start` needs."""
    expand = _expansion(position, table.price.shape[1])
    mask = None if start is None else start.mask(position, table.price.shape)
    return Mapping(table, mask, lambda plan: expand(*plan.nonzero()), keeps_bounds=keeps_bounds)


def _expansion(position: Indices, elements: int) -> Callable[[Indices, Indices], Purchases]:
    """A function from purchases of the inner `elements` to the purchases of all their parts."""
    start, parts = group_by(position + 1, elements + 1)

    def expand(node: Indices, element: Indices) -> Purchases:
        first, end = start[element + 1], start[element + 2]
        return Purchases(node.repeat(end - first), parts[ranges(first, end)])

    return expand


def scaled(search: TableSearch) -> Mapping[PricedTree, Mask]:
    """To prices at which the incumbent costs about `TARGET`.

    A purchase that costs more than the incumbent is withdrawn. One that is too cheap for HiGHS to
    see becomes free, which keeps every lower bound valid.
    """
    exponent, price = scale_exponent(search.upper), search.priced.price
    price = np.where(price > search.upper, np.inf, price)
    np.ldexp(price, exponent, out=price)
    price[price < _INVISIBLE] = 0.0
    table = search.priced.repriced(price)
    return Mapping(table, search.plan, exponent=exponent, least_cost=LEAST_SCALED_COST)


def restricted(search: TableSearch, sold: Mask, forced: Mask) -> Mapping[PricedTree, Mask]:
    """To the plans whose inner nodes buy only what is `sold`. What is `forced` is paid ahead."""
    priced, leaves = search.priced, search.priced.tree.leaves
    price = np.where(sold, priced.price, np.inf)
    price[leaves] = np.minimum(priced.price[leaves], 2 * search.upper)
    price[forced] = 0.0
    start = (search.plan & np.isfinite(price)) | forced
    start[leaves] |= (priced.owned(search.plan) & ~priced.owned(start))[leaves]
    paid = float(priced.price[forced].sum())
    return Mapping(priced.repriced(price), start, offset=paid, keeps_bounds=False)


def scale_exponent(cost: float) -> int:
    """The power of two that brings `cost` to about `TARGET`."""
    return math.frexp(TARGET)[1] - math.frexp(cost)[1]


def common_divisor(prices: Iterable[Floats]) -> float:
    """The greatest integer that divides every finite price in these rows, or 0."""
    divisor = 0
    for row in prices:
        finite = row[np.isfinite(row)]
        whole = finite.round()
        if (
            whole.max(initial=0) >= 2**53
            or (abs(finite - whole) > _INTEGER_TOLERANCE * whole).any()
        ):
            return 0.0
        if divisor != 1:
            divisor = math.gcd(divisor, int(np.gcd.reduce(whole.astype(np.int64))))
    return float(divisor)
