"""The solver's threads.

They are plain threads, since a `concurrent.futures` pool refuses work once the main script has
ended.
"""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from kstage.solvers.core.clock import Clock, Stopped

Result = TypeVar("Result")

#: Supervised work has this many seconds to wind up, before it is left behind.
_GRACE = 0.5
#: The seconds between two calls of a supervisor's `tick`.
_TICK = 0.1


def in_thread(work: Callable[[], Result]) -> Future[Result]:
    """Start `work` in a thread, or do it at once if Python will start no more threads."""
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    try:
        # No daemon: one that is still inside HiGHS when Python exits aborts the process.
        threading.Thread(target=run, name="kstage-solver", daemon=False).start()
    except RuntimeError:
        run()
    return outcome


def in_parallel(tasks: Sequence[Callable[[], Result]]) -> list[Result]:
    """The results of `tasks`, each in its own thread. An error is raised once all have ended.

    A task that fails stops the others, so its error goes before their `Stopped`.
    """
    others = [in_thread(task) for task in tasks[1:]]
    try:
        try:
            first = tasks[0]()
        finally:
            wait(others)
        return [first, *(other.result() for other in others)]
    except Stopped:
        for other in others:
            if not isinstance(other.exception(), Stopped):
                other.result()
        raise


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def supervised(
    work: Callable[[], Result], clock: Clock, tick: Callable[[], None] = lambda: None
) -> Result:
    """Run `work` in a thread, so that the caller's thread answers `clock` and Ctrl-C at once.

    `work` must check the clock too. Raises `Stopped` when the time is up.
    """
    outcome = in_thread(work)
    try:
        _wait(outcome, clock, tick)
        _wait(outcome, Clock(_GRACE), lambda: None)
    except BaseException:
        clock.stop()
        wait([outcome], _GRACE)
        raise
    if not outcome.done():
        raise Stopped
    return outcome.result()


def _wait(outcome: Future[Any], clock: Clock, tick: Callable[[], None]) -> None:
    while (seconds := clock.remaining) and not wait([outcome], min(_TICK, seconds)).done:
        tick()
