"""The time that this process has spent compiling, which no limit and no reported time includes."""

import gc
import threading
import time

from numba.core import event


class _Stopwatch(event.Listener):  # type: ignore[misc]
    """Runs while some thread holds Numba's compiler lock, or waits for it.

    Python's collector pauses meanwhile: it would scan the compiler's objects again and again.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._under_way = 0
        self._began = 0.0
        self._total = 0.0
        self._was_collecting = False

    def on_start(self, _: object = None) -> None:
        with self._lock:
            if not self._under_way:
                self._began, self._was_collecting = time.perf_counter(), gc.isenabled()
                gc.disable()
            self._under_way += 1

    def on_end(self, _: object = None) -> None:
        with self._lock:
            self._under_way -= 1
            if not self._under_way:
                self._total += time.perf_counter() - self._began
                if self._was_collecting:
                    gc.enable()

    def seconds(self) -> float:
        with self._lock:
            return self._total + (time.perf_counter() - self._began if self._under_way else 0.0)


STOPWATCH = _Stopwatch()
event.register("numba:compiler_lock", STOPWATCH)


def compile_seconds() -> float:
    """The wall seconds during which any thread of this process has compiled or loaded a kernel.

    A compilation under way counts up to now, and so does that of a user's own Numba function.
    """
    return STOPWATCH.seconds()
