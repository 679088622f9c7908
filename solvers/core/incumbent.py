"""The bracket on an instance's Z*, with a sparse incumbent, and its views as tables."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kstage.instances.instance import Instance
from kstage.instances.plan import Plan, check
from kstage.instances.problems.base import Problem
from kstage.instances.support.arrays import Indices, Mask, group_by, ranges
from kstage.instances.tree import Tree
from kstage.solvers.core.priced_tree import PricedTree, empty_table, node_prices
from kstage.solvers.core.search import Bracket, Clock, Search

#: Called as `report(plan=plan)` or `report(lower_bound=bound)`.
Report = Callable[..., object]


class Purchases(NamedTuple):
    """A plan as a list of (node, element) pairs."""

    node: Indices
    element: Indices

    @staticmethod
    def of(masks: Iterable[Mask]) -> Purchases:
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
        start = np.searchsorted(self.node[order], np.arange(nodes + 1)).tolist()
        return Plan(tuple(tuple(elements[first:end]) for first, end in pairwise(start)))


class Core(NamedTuple):
    """A smaller problem whose plans are plans of an instance, at the same cost."""

    problem: Problem
    tree: Tree
    #: By element of the instance, the core's element that stands for it, or -1.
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


class InstanceSearch(Bracket):
    """`report` hears of each better plan and bound, from whichever thread finds it."""

    def __init__(
        self,
        instance: Instance,
        clock: Clock,
        threads: int = 1,
        certify: bool = False,
        report: Report | None = None,
    ) -> None:
        super().__init__(clock, threads, certify)
        self.instance = instance
        self.incumbent: Purchases | None = None
        self.report = report

    def offer(self, purchases: Purchases) -> None:
        """Keep `purchases` if the checker finds them feasible, and the cheapest so far."""
        checked = check(self.instance, purchases.plan(len(self.instance.tree)))
        if checked.feasible:
            self.accept(purchases, checked.cost)

    def accept(self, purchases: Purchases, cost: float) -> None:
        """`offer`, for a plan that has been checked and priced."""
        with self._lock:
            if cost < self.upper:
                self.incumbent, self.upper = purchases, cost
                if report := self.report:
                    report(plan=purchases.plan(len(self.instance.tree)))

    def raise_bound(self, bound: float) -> None:
        before = self.lower
        super().raise_bound(bound)
        with self._lock:
            if (report := self.report) and self.lower > before:
                report(lower_bound=min(self.lower, self.upper))


class TableSearch(Search):
    """A search on a table of tree nodes × elements, which passes what it finds on to `outer`.

    `position` is that of the table's `Core`, which must have all that `start` needs. With a
    `clock` of its own the search is a heuristic's, and passes on no bounds.
    """

    def __init__(
        self,
        outer: InstanceSearch,
        priced: PricedTree,
        position: Indices | None = None,
        clock: Clock | None = None,
        start: Purchases | None = None,
    ) -> None:
        super().__init__(priced, clock or outer.clock, outer.threads, outer.proof is not None)
        self.method = outer.method
        self._outer, self._earlier_bound, self._is_exact = outer, outer.lower, clock is None
        position = np.arange(priced.price.shape[1]) if position is None else position
        #: Column c stands for the elements `_members[_first[c + 1]:_first[c + 2]]`.
        self._first, self._members = group_by(position + 1, priced.price.shape[1] + 1)
        if (start := start or outer.incumbent) is not None:
            column = position[start.element]
            self.best = np.zeros(priced.price.shape, np.bool_)
            self.best[start.node[column >= 0], column[column >= 0]] = True
            self.upper = priced.cost(self.best)

    def offer(self, bought: Mask) -> None:
        before = self.upper
        super().offer(bought)
        if self.upper < before:
            with self._lock:
                (node, column), cost = self.plan.nonzero(), self.upper
            first, end = self._first[column + 1], self._first[column + 2]
            purchases = Purchases(node.repeat(end - first), self._members[ranges(first, end)])
            self._outer.accept(purchases, cost)

    def raise_bound(self, bound: float) -> None:
        super().raise_bound(bound)
        if self._is_exact:
            self._outer.raise_bound(self.lower)

    def forget_bound(self) -> None:
        super().forget_bound()
        self._outer.lower = self._earlier_bound
