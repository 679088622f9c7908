"""Stopping a user's function at its deadline, even if it never reports again."""

import ctypes
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future

from kstage.instances.compiling.stopwatch import Stopwatch, is_paused

#: Seconds between two looks at the stopwatch, which may have stood still meanwhile.
_INTERVAL = 0.1
#: A deadline of more seconds than this is none. The system's timer would refuse it.
_LONGEST = 1e8


class TimeUp(BaseException):
    """Stops a function at its time limit. Like Ctrl-C, it passes through `except Exception`."""


def call_until(function: Callable[[], object], watch: Stopwatch, deadline: float) -> object:
    """What `function` returns. Raises `TimeUp` once `watch` has passed `deadline` seconds."""

    def is_overdue() -> bool:
        return not is_paused() and watch.seconds > deadline

    if deadline > _LONGEST:
        return function()
    if hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread():
        return _with_alarm(function, is_overdue, deadline)
    return _in_thread(function, is_overdue)


def _with_alarm(
    function: Callable[[], object], is_overdue: Callable[[], bool], deadline: float
) -> object:
    """A signal also wakes a function that waits. Compiled code must first return to Python."""
    running = True

    def on_alarm(*_: object) -> None:
        if running and is_overdue():
            raise TimeUp

    handler = signal.signal(signal.SIGALRM, on_alarm)
    timer = signal.setitimer(signal.ITIMER_REAL, deadline, _INTERVAL)
    try:
        return function()
    finally:
        running = False
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, signal.SIG_DFL if handler is None else handler)


def _in_thread(function: Callable[[], object], is_overdue: Callable[[], bool]) -> object:
    """Without signals, a function that waits is left behind. It stops when it next runs Python."""
    outcome: Future[object] = Future()

    def call() -> None:
        try:
            outcome.set_result(function())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=call, name="kstage-entrant", daemon=True)
    thread.start()
    try:
        while not outcome.done():
            if is_overdue():
                raise TimeUp
            thread.join(_INTERVAL)
    except BaseException:
        identity = ctypes.c_ulong(thread.ident or 0)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(identity, ctypes.py_object(TimeUp))
        raise
    return outcome.result()
