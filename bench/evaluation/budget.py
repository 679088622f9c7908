"""The time that a whole backtest may take."""

import contextlib
import math
import time
from collections.abc import Callable

from kstage.instances.support.values import as_number
from kstage.solvers.core.search import Clock, Stopped
from kstage.solvers.exact.supervision import supervised

#: Unless the user sets a time limit, it is such that so many paths fit if every solve runs into it.
_PATHS_TO_FIT = 20
#: The work stops this many seconds early, for winding up and reporting, or a tenth if that is less.
_RESERVE = 1.0


class Budget(Clock):
    """A deadline by the wall clock: unlike a time limit, it counts compiling."""

    def __init__(self, seconds: float | None) -> None:
        super().__init__()
        is_open = seconds is None or (isinstance(seconds, float) and seconds == math.inf)
        self.seconds = math.inf if is_open else as_number(seconds, "budget", "time in seconds")
        self._end = time.monotonic() + self.seconds - min(_RESERVE, self.seconds / 10)

    @property
    def is_set(self) -> bool:
        return self.seconds < math.inf

    @property
    def remaining(self) -> float:
        return max(0.0, min(super().remaining, self._end - time.monotonic()))

    def time_limit(self, solves_per_path: int, paths: int) -> float | None:
        """The seconds for each solve. All get the same, so that each path meets the same policy."""
        solves = solves_per_path * min(paths, _PATHS_TO_FIT)
        return float(f"{self.seconds / solves:.2g}") if self.is_set and solves else None

    def run(self, work: Callable[[], None]) -> None:
        """Return at the deadline. A step that is still under way then is left behind."""
        if not self.is_set:
            return work()
        with contextlib.suppress(Stopped):
            supervised(work, self)
