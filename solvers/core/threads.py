"""Threads that also work after the main script has ended, as `concurrent.futures` pools do not."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from typing import TypeVar

from kstage.solvers.core.search import Stopped

Result = TypeVar("Result")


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
