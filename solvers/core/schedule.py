"""When the first-order method restarts, and when it has stalled."""

import math
from typing import NamedTuple

#: A restart comes after this fraction of the iterations so far, but not before so many.
_RESTART_GROWTH, _SHORTEST_RUN = 0.15, 50
#: Progress is measured from this fraction of the iterations so far.
_LOOK_BACK = 2 / 3


class Patience(NamedTuple):
    """After `iterations`, a bound has stalled if it gains under `fraction` of its gap."""

    iterations: float
    fraction: float


#: At the root, and at other subproblems, whose children carry the iteration on.
THOROUGH, HASTY = Patience(1000, 0.2), Patience(100, 0.3)


class Schedule:
    """The course of one solve."""

    def __init__(self, patience: Patience) -> None:
        self.patience = patience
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

    def stalled(self, upper: float) -> bool:
        if self.done < self.patience.iterations:
            return False
        latest = self._history[-1][1]
        earlier = max(bound for when, bound in self._history if when <= _LOOK_BACK * self.done)
        return latest - earlier <= self.patience.fraction * (upper - latest)
