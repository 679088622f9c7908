"""Best-first branch and bound on purchases, with pseudocosts (Achterberg, Koch and Martin 2005).

A `Brancher` bounds and splits subproblems: by cuts in `branch_and_cut`, or by the flow LP in
`steiner.flow.branching`. Its *columns* are the purchases that it can branch on.
"""

from __future__ import annotations

import heapq
import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any, NamedTuple, Protocol

import numpy as np

from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.mappings import TableSearch
from kstage.solvers.core.proof import ProofNode
from kstage.solvers.core.relaxation import WHOLE
from kstage.solvers.core.threads import in_parallel

#: A thread without work looks at the clock this often, in seconds.
_POLL = 0.05
#: Each side's gain counts as at least this fraction of the average, so that no product is 0.
_LEAST_GAIN = 1e-3

#: One thread calls this between two subproblems, with the number that all threads have visited.
Interlude = Callable[[int], None]


class Decision(NamedTuple):
    """A column was fixed to `side`, 0 or 1, which lay `distance` from its value in the LP."""

    column: int
    side: int
    distance: float


@dataclass
class Subproblem:
    """The plans that buy only columns that are `sold`, and all those that are `forced`.

    None of them costs less than `bound`, unless it reaches the search's cutoff.
    """

    bound: float
    sold: Mask
    forced: Mask
    proof: ProofNode | None
    #: The branching that led here, if it moved a fractional column.
    decision: Decision | None = None
    #: Whatever the brancher wants to go on from.
    warm_start: Any = None

    def branch(self, column: int, purchase: tuple[int, int], value: float) -> list[Subproblem]:
        """The plans without and with `column`, which is that (node, element) and had `value`."""
        proofs = (None, None) if self.proof is None else self.proof.branch(*purchase)
        children = []
        for side, proof in enumerate(proofs):
            sold, forced, distance = self.sold.copy(), self.forced.copy(), abs(side - value)
            sold.flat[column] = forced.flat[column] = bool(side)
            decision = Decision(column, side, distance) if WHOLE < distance < 1 - WHOLE else None
            children.append(Subproblem(self.bound, sold, forced, proof, decision, self.warm_start))
        return children


class Pseudocosts:
    """For each column and side, the mean rise of the bound per unit that branching moved it.

    A column that has not been tried is expected to gain in proportion to its `scale`.
    """

    def __init__(self, scale: Floats) -> None:
        self._scale = scale
        self._gain = np.zeros((len(scale), 2))
        self._trials = np.zeros((len(scale), 2))

    def learn(self, decision: Decision, gain: float) -> None:
        column, side, distance = decision
        self._gain[column, side] += gain / (distance * self._scale[column])
        self._trials[column, side] += 1

    def untried(self, columns: Indices) -> Indices:
        return columns[self._trials[columns].min(axis=1) == 0]

    def best(self, columns: Indices, values: Floats) -> int:
        """The column with the greatest product of the gains that are expected on its two sides."""
        average = (self._gain.sum(axis=0) + 1) / (self._trials.sum(axis=0) + 1)
        trials = self._trials[columns]
        rate = np.where(trials > 0, self._gain[columns] / np.maximum(trials, 1), average)
        gains = np.column_stack((values, 1 - values)) * rate + _LEAST_GAIN * average
        return int(columns[(gains.prod(axis=1) * self._scale[columns] ** 2).argmax()])


class Brancher(Protocol):
    """One thread's way to work on subproblems."""

    def bound(self, subproblem: Subproblem) -> None:
        """Raise the subproblem's bound, offer the plans that turn up, and fix what it allows."""

    def split(self, subproblem: Subproblem, pseudocosts: Pseudocosts) -> list[Subproblem]:
        """The parts of the subproblem that was bounded last, which is not pruned.

        If there are none, its bound is final, and may have been raised once more.
        """


class _Waiting(NamedTuple):
    """An entry of the heap of open subproblems, with the masks in less memory."""

    bound: float
    serial: int
    packed_sold: bytes
    forced_columns: Indices
    #: The fields of a `Subproblem` that follow its masks.
    rest: tuple[ProofNode | None, Decision | None, Any]


class BranchAndBound:
    """The open subproblems, which the threads share. The least of their bounds bounds Z*."""

    def __init__(self, search: TableSearch, root: Subproblem, pseudocosts: Pseudocosts) -> None:
        self._search, self._pseudocosts = search, pseudocosts
        self._open: list[_Waiting] = []
        self._serial, self._shape = count(), root.sold.shape
        #: The bounds of the subproblems that threads are working on.
        self._busy: list[float] = []
        #: The least bound of a subproblem that could be neither pruned nor split.
        self._given_up = math.inf
        self._changed = threading.Condition()
        self._visited = 0
        self._is_outermost = not search.clock.work.nodes
        self._put(root)

    def run(
        self,
        first: Brancher,
        others: Iterable[Brancher],
        interlude: Interlude | None = None,
    ) -> None:
        """`first` visits the root. Only if that leaves a gap are the `others` asked for."""
        if (root := self._take()) is not None:
            self._visit(first, root)
        if self._open and not self._search.closed:
            helpers = [partial(self._work, other, None) for other in others]
        else:
            helpers = []
        in_parallel([partial(self._work, first, interlude), *helpers])

    def _work(self, brancher: Brancher, interlude: Interlude | None) -> None:
        try:
            while (subproblem := self._take()) is not None:
                self._visit(brancher, subproblem)
                if interlude is not None:
                    interlude(self._visited)
        except BaseException:
            # This subproblem stays open for good, and the other threads must not wait for it.
            self._search.clock.stop()
            raise

    def _visit(self, brancher: Brancher, subproblem: Subproblem) -> None:
        search, inherited = self._search, subproblem.bound
        brancher.bound(subproblem)
        search.clock.work.free_purchases += int((subproblem.sold & ~subproblem.forced).sum())
        if subproblem.decision is not None:
            gain = min(subproblem.bound, search.upper) - inherited
            self._pseudocosts.learn(subproblem.decision, gain)
        is_pruned = subproblem.bound >= search.cutoff
        parts = [] if is_pruned else brancher.split(subproblem, self._pseudocosts)
        with self._changed:
            for part in parts:
                self._put(part)
            if not parts and subproblem.bound < search.cutoff:
                self._given_up = min(self._given_up, subproblem.bound)
            self._busy.remove(inherited)

    def _put(self, subproblem: Subproblem) -> None:
        sold, forced = np.packbits(subproblem.sold).tobytes(), np.flatnonzero(subproblem.forced)
        rest = subproblem.proof, subproblem.decision, subproblem.warm_start
        with self._changed:
            waiting = _Waiting(subproblem.bound, next(self._serial), sold, forced, rest)
            heapq.heappush(self._open, waiting)
            self._changed.notify()

    def _take(self) -> Subproblem | None:
        """The open subproblem of least bound, once there is one; or None at the end."""
        search = self._search
        with self._changed:
            while True:
                least = self._open[0].bound if self._open else math.inf
                search.raise_bound(min(least, self._given_up, *self._busy))
                if self._is_outermost and self._visited == 1 and not search.closed:
                    search.clock.work.root_gap = search.gap
                if least < search.cutoff and not search.closed:
                    self._busy.append(least)
                    self._visited += 1
                    search.clock.work.nodes += 1
                    return self._unpacked(heapq.heappop(self._open))
                if not self._busy or search.closed:
                    self._changed.notify_all()
                    return None
                search.clock.check()
                self._changed.wait(_POLL)

    def _unpacked(self, waiting: _Waiting) -> Subproblem:
        forced = np.zeros(self._shape, np.bool_)
        forced.flat[waiting.forced_columns] = True
        sold = np.unpackbits(np.frombuffer(waiting.packed_sold, np.uint8), count=forced.size) > 0
        return Subproblem(waiting.bound, sold.reshape(self._shape), forced, *waiting.rest)
