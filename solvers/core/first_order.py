"""The first-order method behind all large LPs, and the schedule of its restarts.

It is the primal-dual hybrid gradient method (PDHG; Chambolle and Pock 2011). For  min c·x  with
A x ≥ b  and x in a simple set, one step T from w = (x, y) is

    x⁺ = project(x − ω τ (c − Aᵀ y)),      y⁺ = max(0, y + σ / ω (b − A (2 x⁺ − x))).

The steps τ and σ are diagonal (Pock and Chambolle 2011), and the primal weight ω balances the two
sides (Applegate et al. 2021). Step k after a restart at w₀ is reflected, and is drawn to that
*anchor* by the *anchoring* a = 1 / (k + 1), as in Halpern's iteration (Lu and Yang 2024):

    w ← (1 − a) (2 T w − w) + a w₀.

The iterate is in single precision, and no bound rests on it: a bound is computed from the duals in
double precision, and holds for any duals.
"""

import math
from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from kstage.instances.support.arrays import Floats
from kstage.solvers.core.clock import Clock

Singles = NDArray[np.float32]
Iterate = TypeVar("Iterate", bound=tuple[Singles, ...])

#: A kernel returns to look at the clock after updating about this many numbers.
_NUMBERS_PER_CALL = 40_000_000
#: Adding and subtracting this rounds to 0 what would become a slow subnormal number.
_FLUSH = np.float32(1e-10)
#: The next restart comes after this fraction of the iterations so far.
_RESTART_GROWTH = 0.15
#: There are at least this many iterations between two restarts.
_SHORTEST_RUN = 50
#: Progress is measured from the time when this fraction of the iterations so far was done.
_LOOK_BACK = 2 / 3


class FirstOrderLp(ABC, Generic[Iterate]):
    """An LP that PDHG solves. A subclass supplies the step T, as a kernel."""

    clock: Clock
    point: Iterate
    #: The primal weight ω.
    weight = 1.0

    def run(self, iterations: int) -> None:
        """Restart from `point`, take that many steps, and rebalance the primal weight."""
        self.clock.work.first_order_iterations += iterations
        anchor = self.restart()
        anchorings = 1 / np.arange(2.0, iterations + 1)
        at_once = max(1, _NUMBERS_PER_CALL // (1 + sum(values.size for values in self.point)))
        for first in range(0, len(anchorings), at_once):
            self.clock.check()
            self.iterate(anchor, anchorings[first : first + at_once])
        # Half-way between a point and its reflection lies the plain step T w.
        self.iterate(self.point, np.array([0.5]))
        for values in self.point:
            values += _FLUSH
            values -= _FLUSH
        primal, dual = self.movement(anchor)
        if dual > 0:
            self.weight = self.balanced_weight(primal / dual)

    @abstractmethod
    def restart(self) -> Iterate:
        """Prepare to iterate from `point`, and return a copy of it as the anchor."""

    @abstractmethod
    def iterate(self, anchor: Iterate, anchorings: Floats) -> None:
        """Take one step for each of `anchorings`."""

    @abstractmethod
    def movement(self, anchor: Iterate) -> tuple[float, float]:
        """The primal and the dual distance from `anchor`, which may be overwritten.

        Both are in the norm of the steps, in which PDHG contracts.
        """

    @abstractmethod
    def balanced_weight(self, ratio: float) -> float:
        """√(ω · `ratio`) within this LP's limits, for that ratio of primal to dual movement."""


class Patience(NamedTuple):
    """After `iterations`, a bound has stalled if it lately gained under `fraction` of the gap."""

    iterations: float
    fraction: float


class Schedule:
    """The restarts of one run of a first-order method, and its bound at each."""

    def __init__(self) -> None:
        #: At each restart: the iterations done, and the highest bound so far.
        self._history = [(0, -math.inf)]

    @property
    def done(self) -> int:
        return self._history[-1][0]

    @property
    def next_run(self) -> int:
        return max(_SHORTEST_RUN, int(_RESTART_GROWTH * self.done))

    def record(self, bound: float) -> None:
        """The `next_run` has been made, and gave `bound`."""
        self._history.append((self.done + self.next_run, max(self._history[-1][1], bound)))

    def stalled(self, patience: Patience, upper: float) -> bool:
        """Whether the bound has stalled on its way to `upper`."""
        if self.done < patience.iterations:
            return False
        latest = self._history[-1][1]
        earlier = max(bound for when, bound in self._history if when <= _LOOK_BACK * self.done)
        return latest - earlier <= patience.fraction * (upper - latest)
