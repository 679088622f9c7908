"""The state of a proof under way: the best plan, the best bound, and when to stop."""

from __future__ import annotations

import math
import threading
import time

from kstage.instances.kernels import compile_seconds
from kstage.instances.support.arrays import Mask
from kstage.instances.support.values import as_number
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.proof import ProofLog
from kstage.solvers.core.work import Work

#: A plan is optimal once it is proved to lie within this fraction of its cost from Z*.
GAP = 1e-9
#: When a bound is rounded up to a multiple of a step, this fraction of a step is taken for noise.
_STEP_NOISE = 0.01
TIME_LIMIT = "the time limit was reached"


class Stopped(Exception):
    """The time is up, or the user has interrupted."""


def net_time() -> float:
    """A monotonic time in seconds, which stands still while a kernel is being compiled."""
    return time.monotonic() - compile_seconds()


class Clock:
    """A deadline in `net_time`, which another thread can bring forward.

    A clock and those derived from it count their `work` together.
    """

    def __init__(self, seconds: float | None = None, parent: Clock | None = None) -> None:
        self._deadline = math.inf if seconds is None else net_time() + seconds
        self._parent = parent
        self._expired = seconds == 0
        self.work: Work = Work() if parent is None else parent.work

    @staticmethod
    def for_limit(seconds: float | None) -> Clock:
        """The clock for a user's time limit."""
        return Clock(None if seconds is None else as_number(seconds, "time limit", "limit"))

    @property
    def remaining(self) -> float:
        """The seconds left. Once they are 0, they stay 0."""
        own = self._deadline - net_time() if self._deadline < math.inf else math.inf
        if own <= 0:
            self._expired = True
        if self._expired:
            return 0.0
        return own if self._parent is None else min(own, self._parent.remaining)

    def stop(self) -> None:
        self._expired = True

    def check(self) -> None:
        """Raise `Stopped` if the time is up."""
        if not self.remaining:
            raise Stopped


def rounded_up(bound: float, step: float) -> float:
    """The least multiple of `step` that `bound` proves, allowing for floating-point noise."""
    noise = max(_STEP_NOISE * step, GAP / 2 * bound)
    return step * math.ceil((bound - noise) / step)


class Bracket:
    """Bounds on an optimum, and when to stop narrowing them. Threads may share it."""

    def __init__(self, clock: Clock, threads: int = 1, certify: bool = False) -> None:
        self.clock = clock
        self.threads = threads
        self.upper = math.inf
        self.lower = 0.0
        #: If positive, every plan costs an integral multiple of this.
        self.step = 0.0
        #: In a run that writes a certificate, what justifies `lower`.
        self.proof = ProofLog() if certify else None
        #: The relative gap that closes it. A certificate's subproofs can lose as much again.
        self.tolerance = GAP / 4 if certify else GAP / 2
        #: The name of the method that runs, or that closed the gap.
        self.method = ""
        #: Why the last method ended with a gap, other than for lack of time.
        self.obstacle: str | None = None
        self._lock = threading.Lock()

    @property
    def cutoff(self) -> float:
        """A subproblem whose bound reaches this holds nothing better than the incumbent."""
        return self.upper - max(self.upper * self.tolerance, (1 - _STEP_NOISE) * self.step)

    @property
    def gap(self) -> float:
        """Relative to the incumbent's cost."""
        return 1 - self.lower / self.upper if self.upper else 0.0

    @property
    def closed(self) -> bool:
        return self.lower >= self.cutoff

    def raise_bound(self, bound: float) -> None:
        """`bound` holds for the plans that are cheaper than the incumbent, if there are any."""
        with self._lock:
            bound = min(bound, self.upper)
            if not math.isfinite(bound):
                return
            if self.step:
                bound = self.upper if bound >= self.cutoff else rounded_up(bound, self.step)
            self.lower = max(self.lower, bound)

    def forget_bound(self) -> None:
        """Start the lower bound afresh, as when it was computed at too coarse a scale."""
        self.lower = 0.0


class Search(Bracket):
    """The bracket on the optimum of `priced`, with the incumbent as a mask."""

    def __init__(
        self, priced: PricedTree, clock: Clock, threads: int = 1, certify: bool = False
    ) -> None:
        super().__init__(clock, threads, certify)
        self.priced = priced
        self.best: Mask | None = None
        self._reported: Mask | None = None

    @property
    def plan(self) -> Mask:
        """`best`, once a plan has been offered."""
        assert self.best is not None
        return self.best

    def offer(self, bought: Mask) -> None:
        """Keep `bought` if it is feasible and the cheapest so far."""
        cost = self.priced.cost(bought)
        if cost < self.upper and self.priced.feasible(bought):
            with self._lock:
                if cost < self.upper:
                    self.best = bought.copy()
                    self.upper = cost

    def report(self, bought: Mask) -> None:
        """`offer`, for a heuristic that must stop when the time is up."""
        if bought is not self._reported:
            self._reported = bought
            self.offer(bought)
        self.clock.check()
