"""The one way to report: functions, programs and the built-in methods hand their finds to this.

A report is stamped and queued, which takes microseconds. Its plan is checked later, off the clock.
"""

import math
import numbers
import os
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from kstage.frameworks.anytime.stopwatch import Stopwatch, is_paused, off_the_clock, paused_seconds
from kstage.frameworks.anytime.trace import BOUND_TOLERANCE, Trace, false_claim
from kstage.instances.errors import InputError, PolicyError
from kstage.instances.instance import Instance
from kstage.instances.plan import Plan, check
from kstage.instances.support.values import brief

#: A function is stopped this many seconds past its limit, so that it can first end by itself.
_GRACE = 0.25
#: The queue is worked off once its plans have this many nodes and purchases: some tens of MB.
_QUEUE_SIZE = 1_000_000
#: Checking may take as long as the run has so far, and this many seconds more. Past that, plans
#: are only priced, and the cheapest of them is checked when there is time again.
_FREE_CHECKING = 1.0
#: Steps are merged if they are closer than this many seconds, or this fraction of their time.
_RESOLUTION = 1e-3
#: Processor time comes in ticks of 10 ms, so it says little of a run of fewer seconds than this.
_SHORTEST_FOR_CORES = 0.5
#: A run that lasts this share of its limit went by the clock: a heuristic keeps a margin.
_STOPPED_FROM = 0.5
#: The most seconds that the system's timer is asked to wait.
_LONGEST_ALARM = 1e8


class TimeUp(BaseException):
    """Stops a function at its time limit. Like Ctrl-C, it passes through `except Exception`."""


class Run(NamedTuple):
    plan: Plan
    trace: Trace


class Recorder:
    """One run of the policy `name`, which begins now. Nothing counts after `limit` seconds."""

    def __init__(self, name: str, instance: Instance, limit: float | None = None) -> None:
        self.limit = math.inf if limit is None else limit
        self.notes: list[str] = []
        self._name = name
        self._instance = instance
        self._lock = threading.RLock()
        self._queue: list[tuple[float, Plan]] = []
        self._queued = 0
        self._seen: set[int] = set()
        self._checking = 0.0
        #: The cheapest plan that is only priced so far: its price, its time and itself.
        self._unchecked: tuple[float, float, Plan] | None = None
        self._best: Plan | None = None
        self._plans = _Steps()
        self._bounds = _Steps()
        self._watch = Stopwatch()
        self._busy = _busy_seconds()

    @property
    def seconds(self) -> float:
        return self._watch.seconds

    def report(self, plan: Plan | None = None, lower_bound: float | None = None) -> None:
        """What a user's function calls. It raises `TimeUp` if that goes on past the limit."""
        seconds = self.seconds
        if not isinstance(plan, Plan | None):
            raise TypeError(
                f"report: expected plan=Plan(...) or lower_bound=..., not {brief(plan)}"
            )
        if seconds > self.limit + _GRACE:
            raise TimeUp
        self.add(seconds, plan, None if lower_bound is None else as_bound(lower_bound))

    def add(
        self, seconds: float, plan: Plan | None = None, lower_bound: float | None = None
    ) -> None:
        """Take what was found after `seconds`."""
        if seconds > self.limit:
            return
        with self._lock:
            if lower_bound is not None and lower_bound > self._bounds.latest(-math.inf):
                self._bounds.add(seconds, lower_bound)
            if plan is not None and not (self._queue and self._queue[-1][1] is plan):
                self._queue.append((seconds, plan))
                self._queued += len(plan.purchases) + sum(map(len, plan.purchases))
                if self._queued > _QUEUE_SIZE:
                    self._work_off()

    def call(self, function: Callable[[], object]) -> object:
        """What `function` returns, or None if it had to be stopped.

        A timer stops it even if it never reports again, but only in the main thread, not on
        Windows, and not before compiled code has returned to Python.
        """
        running = True

        def on_alarm(*_: object) -> None:
            if running and self.seconds > self.limit + _GRACE and not is_paused():
                raise TimeUp

        has_timer = self.limit < _LONGEST_ALARM and hasattr(signal, "setitimer")
        has_timer &= threading.current_thread() is threading.main_thread()
        if has_timer:
            handler = signal.signal(signal.SIGALRM, on_alarm)
            timer = signal.setitimer(signal.ITIMER_REAL, self.limit + _GRACE, _GRACE)
        try:
            try:
                return function()
            finally:
                running = False
        except (TimeUp, Exception):  # a library may pass `TimeUp` on as an error of its own
            running = False
            if self.seconds <= self.limit + _GRACE:
                raise
            return None
        finally:
            if has_timer:
                signal.setitimer(signal.ITIMER_REAL, *timer)
                signal.signal(signal.SIGALRM, signal.SIG_DFL if handler is None else handler)

    def has_plan(self) -> bool:
        return bool(self._queue or self._unchecked or self._best)

    def finish(self, plan: Plan | None = None, seconds: float | None = None) -> Run:
        """End the run, now or after `seconds`. A late `plan` serves only if there is no other."""
        seconds = self.seconds if seconds is None else seconds
        busy, paused = (now - then for now, then in zip(_busy_seconds(), self._busy, strict=True))
        with self._lock:
            if plan is not None and seconds > self.limit and not self.has_plan():
                self._queue.append((seconds, plan))
            else:
                self.add(seconds, plan)
            self._work_off()
            with off_the_clock():
                self._check_the_unchecked()
        if self._best is None:
            cause = "it gave no plan"
            cause += f" within the time limit of {self.limit:g} s" * (seconds >= self.limit)
            raise PolicyError("; ".join([f"{self._name}: {cause}", *self.notes]))
        is_telling = seconds > max(_SHORTEST_FOR_CORES, paused)
        is_proved = self._bounds.latest(-math.inf) >= self._plans.latest(0) * (1 - BOUND_TOLERANCE)
        trace = Trace(
            tuple(self._plans.steps),
            tuple(self._bounds.steps),
            seconds,
            cores=max(busy - paused, 0.0) / seconds if is_telling else None,
            notes=tuple(self.notes),
            stopped=seconds >= _STOPPED_FROM * self.limit and not is_proved,
        )
        if error := false_claim([trace], trace.plans[-1][1]):
            raise PolicyError(f"{self._name}: {error}")
        return Run(self._best, trace)

    def _work_off(self) -> None:
        queue, self._queue, self._queued = self._queue, [], 0
        with off_the_clock():
            for seconds, plan in queue:
                if (key := hash(plan.purchases)) in self._seen:
                    continue
                self._seen.add(key)
                if self._checking <= _FREE_CHECKING + seconds:
                    self._check_the_unchecked()
                    self._check(seconds, plan)
                    continue
                least = self._unchecked[0] if self._unchecked else self._plans.latest(math.inf)
                if (price := _price(self._instance, plan)) < least:
                    self._unchecked = price, seconds, plan

    def _check_the_unchecked(self) -> None:
        if self._unchecked is not None:
            (_, seconds, plan), self._unchecked = self._unchecked, None
            self._check(seconds, plan)

    def _check(self, seconds: float, plan: Plan) -> None:
        began = paused_seconds()  # the clock is paused, so this runs
        try:
            found = check(self._instance, plan)
        except InputError as error:
            raise PolicyError(f"{self._name}: its plan does not fit: {error}") from None
        if found.fault:
            when = f" (reported after {seconds:.3g} s)" * (len(self._seen) > 1)
            raise PolicyError(f"{self._name}: its plan is infeasible: {found.fault}{when}")
        if self._best is None or found.cost < self._plans.latest(math.inf):
            self._best = plan
            self._plans.add(seconds, found.cost)
        self._checking += paused_seconds() - began


class _Steps:
    """However many reports come, a minute takes a few thousand steps at most."""

    def __init__(self) -> None:
        self.steps: list[tuple[float, float]] = []
        self._merged_until = -math.inf

    def latest(self, default: float) -> float:
        return self.steps[-1][1] if self.steps else default

    def add(self, seconds: float, value: float) -> None:
        seconds = max(seconds, self.steps[-1][0]) if self.steps else seconds
        if seconds < self._merged_until:
            self.steps.pop()
        else:
            self._merged_until = seconds + _RESOLUTION * max(seconds, 1.0)
        self.steps.append((seconds, value))


def as_bound(value: object) -> float:
    """A solver that has no bound yet may give −∞, and no plan costs less than 0."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
        raise TypeError(f"lower_bound: expected a number, not {brief(value)}")
    return max(float(value), 0.0)


def _price(instance: Instance, plan: Plan) -> float:
    """The cost, if the plan is sound. It only chooses what to check, so a misfit comes first."""
    with suppress(IndexError):
        return sum(
            instance.weights[node] * instance.prices(node)[list(set(bought))].sum()
            for node, bought in enumerate(plan.purchases)
            if bought
        )
    return -math.inf


def _busy_seconds() -> tuple[float, float]:
    """The processor time of this process and its ended children, and the paused time."""
    return sum(os.times()[:4]), paused_seconds()
