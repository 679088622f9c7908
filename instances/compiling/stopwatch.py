"""The clock of all limits and reported times. It stands still while kernels are being compiled.

It is also stopped for other work that is not a policy's own, such as checking its plans.
"""

import gc
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event


class Stopwatch:
    """Runs from the moment that it is made."""

    def __init__(self) -> None:
        self._began = time.perf_counter() - paused_seconds()

    @property
    def seconds(self) -> float:
        return max(time.perf_counter() - paused_seconds() - self._began, 0.0)


class _Pauses(event.Listener):  # type: ignore[misc]
    """Times the pauses, which may overlap. One lasts while a thread has or awaits Numba's lock.

    Python's collector pauses too: it would scan the compiler's objects again and again.
    """

    def __init__(self) -> None:
        self.under_way = 0
        self._lock = threading.RLock()  # a signal's handler may read the clock
        self._began = 0.0
        self._total = 0.0
        self._was_collecting = False

    def on_start(self, _: object = None) -> None:
        with self._lock:
            if not self.under_way:
                self._began, self._was_collecting = time.perf_counter(), gc.isenabled()
                gc.disable()
            self.under_way += 1

    def on_end(self, _: object = None) -> None:
        with self._lock:
            if self.under_way == 1:
                self._total += time.perf_counter() - self._began
                if self._was_collecting:
                    gc.enable()
            self.under_way -= 1

    def seconds(self) -> float:
        with self._lock:
            return self._total + (time.perf_counter() - self._began if self.under_way else 0.0)


_PAUSES = _Pauses()
event.register("numba:compiler_lock", _PAUSES)


@contextmanager
def off_the_clock() -> Iterator[None]:
    """Stop the clock, for every thread of this process, during the block."""
    _PAUSES.on_start()
    try:
        yield
    finally:
        _PAUSES.on_end()


def is_paused() -> bool:
    return _PAUSES.under_way > 0


def paused_seconds() -> float:
    """The wall seconds for which the clock has stood still, up to now.

    Loading a kernel from the cache counts, and so does compiling a user's own Numba function.
    """
    return _PAUSES.seconds()
