"""The open nodes of a branch-and-bound tree, and the pseudocosts that branching has gathered."""

from __future__ import annotations

import heapq
import math
import threading
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kstage.instances.support.arrays import Floats, Indices
from kstage.solvers.core.search import Search

if TYPE_CHECKING:
    from kstage.solvers.core.proof import ProofNode

#: A thread without work looks at the clock this often, in seconds.
_POLL = 0.05
#: Each side's gain counts as at least this part of the average, so that a product is never 0.
_LEAST_GAIN = 1e-3


class Decision(NamedTuple):
    """A column was fixed to `side`, 0 or 1, which lay `distance` from its value in the LP."""

    column: int
    side: int
    distance: float


@dataclass(frozen=True, order=True)
class Subproblem:
    """The plans that make the purchases `ones` and none of `zeros` (a packed mask)."""

    bound: float
    ones: Indices = field(compare=False)
    zeros: bytes = field(compare=False)
    proof: ProofNode | None = field(compare=False)
    decision: Decision | None = field(compare=False)

    @staticmethod
    def within(
        bound: float,
        lower: Floats,
        upper: Floats,
        proof: ProofNode | None,
        decision: Decision | None = None,
    ) -> Subproblem:
        zeros = np.packbits(upper == 0).tobytes()
        return Subproblem(bound, np.flatnonzero(lower), zeros, proof, decision)

    def limits(self, columns: int) -> tuple[Floats, Floats]:
        """The inverse of `within`: each column's lower and upper bound."""
        lower = np.zeros(columns)
        lower[self.ones] = 1
        zeros = np.unpackbits(np.frombuffer(self.zeros, np.uint8), count=columns)
        return lower, np.where(zeros, 0.0, 1.0)


class NodeQueue:
    """Best-first, and shared by the threads. The least bound of all that is open bounds Z*."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._open: list[Subproblem] = []
        self._busy: list[float] = []
        self._given_up = math.inf
        self._changed = threading.Condition()
        self.visited = 0
        self._work = search.clock.work
        self._is_outermost = not self._work.nodes

    def put(self, subproblem: Subproblem) -> None:
        with self._changed:
            heapq.heappush(self._open, subproblem)
            self._changed.notify()

    def give_up(self, bound: float) -> None:
        """Leave a subproblem that can be neither closed nor split."""
        with self._changed:
            self._given_up = min(self._given_up, bound)

    def take(self) -> Subproblem | None:
        """The subproblem of least bound, which counts as open until it is passed to `finish`."""
        search = self._search
        with self._changed:
            while True:
                least = self._open[0].bound if self._open else math.inf
                search.raise_bound(min(least, self._given_up, *self._busy))
                if self._is_outermost and self.visited == 1 and not search.closed:
                    self._work.root_gap = 1 - search.lower / search.upper
                if least < search.cutoff and not search.closed:
                    self._busy.append(least)
                    self.visited += 1
                    self._work.nodes += 1
                    return heapq.heappop(self._open)
                if not self._busy or search.closed:
                    self._changed.notify_all()
                    return None
                search.clock.check()
                self._changed.wait(_POLL)

    def finish(self, subproblem: Subproblem) -> None:
        with self._changed:
            self._busy.remove(subproblem.bound)


class Pseudocosts:
    """For each column and side, the mean rise of the bound per unit that branching moved it."""

    def __init__(self, columns: int) -> None:
        self._gain = np.zeros((columns, 2))
        self._trials = np.zeros((columns, 2))

    def learn(self, decision: Decision, gain: float) -> None:
        self._gain[decision.column, decision.side] += gain / decision.distance
        self._trials[decision.column, decision.side] += 1

    def untried(self, columns: Indices) -> Indices:
        return columns[self._trials[columns].min(axis=1) == 0]

    def scores(self, columns: Indices, values: Floats) -> Floats:
        """The product of the gains that are expected on the two sides."""
        average = (self._gain.sum(axis=0) + 1) / (self._trials.sum(axis=0) + 1)
        trials = self._trials[columns]
        rate = np.where(trials > 0, self._gain[columns] / np.maximum(trials, 1), average)
        gains = np.column_stack((values, 1 - values)) * rate
        return (gains + _LEAST_GAIN * average).prod(axis=1)
