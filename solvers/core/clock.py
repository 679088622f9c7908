"""The clock of a solve, and the work that it counts."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

from kstage.instances.kernels import paused_seconds

TIME_LIMIT = "the time limit was reached"


class Stopped(Exception):
    """The time is up, or the user has interrupted."""


@dataclass
class Work:
    """Measures of effort that do not depend on the machine. They are exact on one thread only."""

    #: The nodes of branch and bound.
    nodes: int = 0
    #: The purchases that were not fixed, summed over those nodes.
    free_purchases: int = 0
    lp_solves: int = 0
    simplex_iterations: int = 0
    first_order_iterations: int = 0
    #: The gap that the root node left, as a fraction of the best plan's cost at that time.
    root_gap: float = 0.0


def net_time() -> float:
    """A monotonic time in seconds, which stands still while a kernel is being compiled."""
    return time.perf_counter() - paused_seconds()


class Clock:
    """A deadline in `net_time`. A clock also runs out with its `parent`, and shares its `work`."""

    def __init__(self, seconds: float | None = None, parent: Clock | None = None) -> None:
        self._parent = parent
        self._expired = seconds == 0
        self.work: Work = Work() if parent is None else parent.work
        self.allow(seconds)

    def allow(self, seconds: float | None) -> None:
        """Move the deadline to `seconds` from now, or lift it. This revives no expired clock."""
        self._deadline = math.inf if seconds is None else net_time() + seconds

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
        """Make the time run out now. Any thread may call this."""
        self._expired = True

    def check(self) -> None:
        """Raise `Stopped` if the time is up."""
        if not self.remaining:
            raise Stopped
