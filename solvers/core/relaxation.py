"""What branch and cut asks of a relaxation, and the purchase variables that all of them share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from kstage.instances.kernels import kernel
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.instances.support.limits import MODEL_SIZE
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.proof import Dual, Rule
from kstage.solvers.core.purchase_timing import usage
from kstage.solvers.core.rows import Rows

#: A value within this of 0 or 1 counts as whole.
WHOLE = 1e-6


def undominated(priced: PricedTree, useful: Mask) -> Mask:
    """Purchases that suffice for some optimal plan. `useful[leaf]` is what it may use.

    A purchase goes if waiting costs no more even when every leaf that may use the element does.
    Of the rest, one goes if an ancestor sells the element for no more.
    """
    tree, price = priced.tree, priced.price
    waiting = usage(tree, price, useful).later
    keep = np.where(tree.is_leaf[:, None], useful & np.isfinite(price), price < waiting)
    cheapest = np.where(keep, price, np.inf)
    for node in range(1, len(tree)):
        keep[node] &= price[node] < cheapest[tree.parent[node]]
        cheapest[node] = np.minimum(cheapest[node], cheapest[tree.parent[node]])
    return keep


def sum_below(priced: PricedTree, at_leaves: Floats | Mask) -> Floats:
    """For each node, the sum of the rows of `at_leaves` over the leaves below it."""
    tree = priced.tree
    total = np.where(tree.is_leaf[:, None], at_leaves, 0.0)
    for node in range(len(tree) - 1, 0, -1):
        total[tree.parent[node]] += total[node]
    return total


class Relaxation(ABC):
    """A linear program for branch and cut. Subclass it for a problem of your own: see `register`.

    It has a column between 0 and 1 for each purchase, then any continuous extra columns. A
    subclass writes `Rows` over the symbols `owned`, `bought` and `extra`, and returns them through
    `resolved`. It must implement `cuts`.

    Parameters
    ----------
    priced : PricedTree
        What the factory given to `register` receives. It has the `problem`, the `tree`, and
        `price[node, element]`, which includes the node's weight.
    sold : array of bool, nodes × elements, optional
        The purchases that get a column. By default, all that are on sale.
    extra_cost, extra_upper : arrays of float, optional
        Each extra column's cost and finite upper bound. Its lower bound is 0.

    Raises
    ------
    LimitError
        If there are more columns than KSTAGE_MAX_VARIABLES allows.

    Examples
    --------
    Vertex cover, with one row for each client of each leaf:

    >>> class Edges(Relaxation):
    ...     def cuts(self, values):
    ...         tree, parts = self.priced.tree, []
    ...         for leaf in tree.leaves:
    ...             ends = self.priced.problem.ends[tree.clients[leaf]]
    ...             rows = np.arange(len(ends))[:, None]
    ...             entries = rows, self.owned(leaf, ends), 1
    ...             parts.append(Rows.from_entries(np.ones(len(ends)), entries))
    ...         return self.resolved(Rows.joined(parts))
    """

    #: Whether cuts are valid estimates of cost anywhere, and so may be sought at a smoothed point.
    smooth = False
    #: How many threads `cuts` may use.
    threads = 1
    #: Whether this is the form that `_certifying` returns.
    _certify = False

    def __init__(
        self,
        priced: PricedTree,
        sold: Mask | None = None,
        extra_cost: ArrayLike = (),
        extra_upper: ArrayLike = (),
    ) -> None:
        on_sale = np.isfinite(priced.price)
        self.priced = priced
        self.sold = on_sale if sold is None else on_sale & sold
        self.purchases = int(self.sold.sum())
        MODEL_SIZE.enforce(self.purchases + np.size(extra_cost), "the model", "use a smaller tree")
        self.cost = np.concatenate((priced.price[self.sold], extra_cost))
        self.upper = np.concatenate((np.ones(self.purchases), extra_upper))
        #: The node and the element of each purchase column.
        self.node, self.element = np.nonzero(self.sold)
        self._column = np.full(self.sold.shape, -1)
        self._column[self.sold] = np.arange(self.purchases)

    def first_rows(self) -> Rows:
        """The rows that stay for good. By default there are none."""
        return Rows.joined([])

    def reserve_rows(self) -> Rows:
        """Rows that raise the bound but slow the LP, for when it falls short without them."""
        return Rows.joined([])

    @abstractmethod
    def cuts(self, values: Floats) -> Rows:
        """Separate a solution of the LP.

        Parameters
        ----------
        values : array of float
            The value of each column. `ownership(values)` gives it by node and element.

        Returns
        -------
        Rows
            Rows that every plan satisfies; those that `values` violates are added. If the purchases
            are whole and leave a client unserved, one of the rows must be violated.
        """

    def rough_cuts(self, values: Floats) -> Rows:
        """Like `cuts(values)`, but perhaps weaker and quicker to find."""
        return self.cuts(values)

    def first_cuts(self) -> Rows:
        """Cuts to begin with. Unlike `first_rows`, they go once they are slack."""
        return Rows.joined([])

    def usage(self, values: Floats) -> Floats:
        """How much each leaf uses of each element (nodes × elements), after `cuts(values)`."""
        return self.ownership(values)

    def exact_cuts(self, values: Floats) -> tuple[Rows, Floats]:
        """For whole `values` that `cuts` accepts: rows that price them exactly, and the usage."""
        return Rows.joined([]), self.usage(values)

    def _certifying(self) -> Relaxation | None:
        """The form of this relaxation whose rows all have reasons that the verifier knows."""
        return None

    def _in_rules(self, dual: Dual) -> Dual:
        """Turn the rows' reasons into rules, where several rows make up one rule."""
        return dual

    def _explained(self, rows: Rows, rules: Callable[[int], Iterable[Rule]]) -> Rows:
        """In a certifying run, give each row the `rules` whose sum implies it."""
        return rows.because(rules) if self._certify else rows

    def ownership(self, values: Floats) -> Floats:
        """How much each node owns of each element (nodes × elements) at the columns' `values`."""
        tree = self.priced.tree
        owned = np.zeros(self.sold.shape)
        owned[self.sold] = np.maximum(values[: self.purchases], 0.0)
        for depth in range(1, tree.stages):
            nodes = np.flatnonzero(tree.depth == depth)
            owned[nodes] += owned[tree.parent[nodes]]
        return owned

    def owned(self, node: Indices | int, element: Indices | int) -> Indices:
        """The symbol for the sum of the purchases of `element` on the path to `node`."""
        return np.asarray(node * self.sold.shape[1] + np.asarray(element, np.int64))

    def bought(self, node: Indices | int, element: Indices | int) -> Indices:
        """The symbol for the purchase of `element` at `node`."""
        return self.sold.size + self.owned(node, element)

    def extra(self, position: Indices | int) -> Indices:
        """The symbol for the extra column at `position`, counted from 0."""
        return np.asarray(2 * self.sold.size + position)

    def resolved(self, rows: Rows) -> Rows:
        """`rows`, written over symbols, as rows over the LP's columns."""
        tree, symbols = self.priced.tree, rows.column
        end = 2 * self.sold.size + len(self.cost) - self.purchases
        if len(symbols) and not 0 <= symbols.min() <= symbols.max() < end:
            raise IndexError("a row names a node, element or extra column that does not exist")
        start = np.zeros(len(rows.start), np.int64)
        column = np.empty(tree.stages * len(symbols), np.int64)
        value = np.empty(len(column))
        position = np.full(len(self.cost), -1)
        layout = tree.parent, self._column, self.purchases
        _resolve(rows.start, symbols, rows.value, *layout, position, start, column, value)
        return Rows(rows.lower, start, column[: start[-1]], value[: start[-1]], rows.reasons)


@kernel
def _resolve(
    first: Indices,
    symbols: Indices,
    weights: Floats,
    parent: Indices,
    column_of: Indices,
    purchases: int,
    position: Indices,
    start: Indices,
    column: Indices,
    value: Floats,
) -> None:
    """Turn symbols into columns, add up the entries that meet in one, and fill the last three."""
    elements = column_of.shape[1]
    table = column_of.shape[0] * elements
    size = 0
    for row in range(len(first) - 1):
        for entry in range(first[row], first[row + 1]):
            symbol = symbols[entry]
            is_extra = symbol >= 2 * table
            node = 0 if is_extra else symbol % table // elements
            element = 0 if is_extra else symbol % elements
            while node >= 0:
                target = purchases + symbol - 2 * table if is_extra else column_of[node, element]
                if target >= 0:
                    if position[target] < start[row]:
                        position[target] = size
                        column[size] = target
                        value[size] = 0.0
                        size += 1
                    value[position[target]] += weights[entry]
                node = parent[node] if symbol < table else -1
        start[row + 1] = size
