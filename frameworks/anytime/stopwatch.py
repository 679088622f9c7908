"""The clock of reported times. It stands still while kernels compile and plans are checked."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from kstage.instances.kernels import compile_seconds

_outermost_pause = threading.Lock()
#: The seconds of the pauses that have ended, and when the one under way began.
_pauses: tuple[float, float | None] = 0.0, None


class Stopwatch:
    """Runs from the moment that it is made."""

    def __init__(self) -> None:
        self._began = time.perf_counter() - paused_seconds()

    @property
    def seconds(self) -> float:
        return max(time.perf_counter() - paused_seconds() - self._began, 0.0)


@contextmanager
def off_the_clock() -> Iterator[None]:
    """Stop every `Stopwatch` of this process during the block."""
    global _pauses
    if not _outermost_pause.acquire(blocking=False):
        yield
        return
    ended, began = _pauses = _pauses[0], _without_compiling()
    try:
        yield
    finally:
        _pauses = ended + max(_without_compiling() - began, 0.0), None
        _outermost_pause.release()


def is_paused() -> bool:
    return _outermost_pause.locked()


def paused_seconds() -> float:
    """The time for which the clock has stood still, up to now."""
    ended, began = _pauses
    return compile_seconds() + ended + (0.0 if began is None else _without_compiling() - began)


def _without_compiling() -> float:
    return time.perf_counter() - compile_seconds()
