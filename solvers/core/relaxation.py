"""A problem's LP for branch and cut: its rows, and the purchase columns that all LPs share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kstage.instances.kernels import kernel
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.instances.support.limits import MODEL_SIZE
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.proof import Dual, Rule
from kstage.solvers.core.purchase_timing import usage

#: A value within this of 0 or 1 counts as whole.
WHOLE = 1e-6


class Rows(NamedTuple):
    """Constraints for a `Relaxation`, each of the form Σ value · column ≥ lower.

    Build them with `from_entries`.

    Parameters
    ----------
    lower : array of float
        The right-hand side of each row.
    start : array of int
        Row r has the entries `start[r]:start[r + 1]`.
    column, value : arrays
        The column and the coefficient of each entry.
    reasons : array of callables, optional
        For a certificate: each returns the rules that justify its row.

    Examples
    --------
    x0 + x1 ≥ 1 and 2 x1 ≥ 1:

    >>> rows = Rows.from_entries([1, 1], ([0, 0], [0, 1], 1), ([1], [1], 2))
    >>> rows.slack(np.array([1.0, 0.0])).tolist()
    [0.0, -1.0]
    """

    lower: Floats
    start: Indices
    column: Indices
    value: Floats
    reasons: NDArray[np.object_] | None = None

    @staticmethod
    def from_entries(lower: ArrayLike, *blocks: tuple[ArrayLike, ArrayLike, ArrayLike]) -> Rows:
        """Rows with the right-hand sides `lower`, from entries in any order.

        Each of `blocks` is (rows, columns, values), which are broadcast against each other.
        """
        lower = np.asarray(lower, np.float64)
        flat = [[part.ravel() for part in np.broadcast_arrays(*block)] for block in blocks]
        row, column, value = (
            np.concatenate([np.empty(0, np.int64), *(block[part] for block in flat)])
            for part in range(3)
        )
        order = np.argsort(row, kind="stable")
        start = np.searchsorted(row[order], np.arange(len(lower) + 1))
        return Rows(lower, start, column[order].astype(np.int64), value[order].astype(float))

    @staticmethod
    def joined(parts: Sequence[Rows]) -> Rows:
        """The rows of all `parts`, in order. An empty list gives no rows."""
        lengths = np.concatenate([[0], *(np.diff(part.start) for part in parts)])
        reasons = [part.reasons for part in parts if part.reasons is not None]
        return Rows(
            np.concatenate([np.empty(0), *(part.lower for part in parts)]),
            np.cumsum(lengths),
            np.concatenate([np.empty(0, np.int64), *(part.column for part in parts)]),
            np.concatenate([np.empty(0), *(part.value for part in parts)]),
            np.concatenate(reasons) if reasons else None,
        )

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(self.lower)

    def take(self, chosen: Mask) -> Rows:
        """The rows at which the mask `chosen` is true."""
        lengths = np.diff(self.start)
        entries = np.repeat(chosen, lengths)
        start = np.concatenate(([0], np.cumsum(lengths[chosen])))
        reasons = None if self.reasons is None else self.reasons[chosen]
        return Rows(self.lower[chosen], start, self.column[entries], self.value[entries], reasons)

    def because(self, rules: Callable[[int], Iterable[Any]]) -> Rows:
        """These rows, with `rules(row)` as each one's reason. It is called once at most."""
        once = cache(lambda row: list(rules(row)))
        reasons = (partial(once, row) for row in range(self.size))
        return self._replace(reasons=np.fromiter(reasons, object, self.size))

    def slack(self, values: Floats) -> Floats:
        """For each row, by how much the columns' `values` exceed its right-hand side."""
        filled = self.start[:-1] < self.start[1:]
        terms = values.take(self.column)
        terms *= self.value
        totals = np.zeros(self.size)
        totals[filled] = np.add.reduceat(terms, self.start[:-1][filled])
        return totals - self.lower

    def weighted_sum(self, weights: Floats, columns: int) -> Floats:
        """For each of so many `columns`, the sum of its entries times the rows' `weights`."""
        terms = np.repeat(weights, np.diff(self.start))
        terms *= self.value
        return np.asarray(np.bincount(self.column, terms, columns), np.float64)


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
        """Rows that every plan satisfies. Those that the columns' `values` violate are added.

        `ownership(values)` gives the solution by node and element. If the purchases are whole and
        leave a client unserved, one of the rows must be violated.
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
