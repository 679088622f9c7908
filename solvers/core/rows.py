"""Sparse rows of a linear program."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kstage.instances.support.arrays import Floats, Indices, Mask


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
        """Rows from their entries, in any order.

        Parameters
        ----------
        lower : array of float
            The right-hand side of each row.
        *blocks : (rows, columns, values)
            Entries. The three parts of a block are broadcast against each other.

        Returns
        -------
        Rows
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
