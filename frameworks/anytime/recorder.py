"""The one way to report: functions, programs and the built-in methods hand their finds to this.

A report is stamped and queued, which takes microseconds. Its plan is checked later, off the clock.
"""

import math
import mmap
import numbers
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple, NoReturn

from kstage.frameworks.anytime.deadline import TimeUp, call_until
from kstage.frameworks.anytime.trace import BOUND_TOLERANCE, FAIR_SHARE, Trace, false_claim
from kstage.instances import InputError, Instance, Plan, PolicyError, check
from kstage.instances.compiling.stopwatch import Stopwatch, off_the_clock, paused_seconds
from kstage.instances.support.child_process import processor_seconds
from kstage.instances.support.values import brief

#: A function is stopped this many seconds past its limit, so that it can first end by itself.
_GRACE = 0.25
#: Seconds that a function's threads get to end after it.
_THREAD_GRACE = 0.1
#: The queue is worked off once its plans have this many nodes and purchases: some tens of MB.
_QUEUE_SIZE = 1_000_000
#: Checking may take as long as the run has so far, and this many seconds more. Past that, plans
#: are only priced, and the cheapest of them is checked when there is time again.
_FREE_CHECKING = 1.0
#: Steps are merged if they are closer than this many seconds, or this fraction of their time.
_RESOLUTION = 1e-3
#: Processor time comes in ticks of 10 ms, so it says little of a run of fewer seconds than this.
_SHORTEST_FOR_CORES = 0.5
#: A run that used less of a core was waiting for something else, and says nothing of the machine.
_LEAST_CORES = 0.1
#: A run that lasts this share of its limit went by the clock: a heuristic keeps a margin.
_STOPPED_FROM = 0.5
_OTHER_PROCESS = "report works only in the function's own process; send plans back to it"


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
        #: The last plan that came after the limit.
        self._late: Plan | None = None
        self._function_returned = False
        self._plans = _Steps()
        self._bounds = _Steps()
        self._watch = Stopwatch()
        self._processor_at_start = processor_seconds()
        self._paused_at_start = paused_seconds()

    @property
    def seconds(self) -> float:
        return self._watch.seconds

    def add(
        self, seconds: float, plan: Plan | None = None, lower_bound: float | None = None
    ) -> None:
        """Take what was found after `seconds`."""
        if seconds > self.limit:
            self._late = plan or self._late
            return
        with self._lock:
            if lower_bound is not None and lower_bound > self._bounds.latest(-math.inf):
                self._bounds.add(seconds, lower_bound)
            if plan is not None and not (self._queue and self._queue[-1][1] is plan):
                self._queue.append((seconds, plan))
                self._queued += len(plan.purchases) + sum(map(len, plan.purchases))
                if self._queued > _QUEUE_SIZE:
                    self._work_off()

    def call(self, function: Callable[..., object]) -> object:
        """What a user's `function(report=...)` returns, or None if it had to be stopped."""
        report, threads = _Report(self), threading.enumerate()
        try:
            found = call_until(partial(function, report=report), self._watch, report.deadline)
            self._function_returned = True
        except (TimeUp, Exception):  # a library may pass `TimeUp` on as an error of its own
            if self.seconds <= report.deadline:
                raise
            found = None
        finally:
            report.deadline = -math.inf
        if report.was_refused:
            self.notes.append(f"what its child processes reported does not count: {_OTHER_PROCESS}")
        with off_the_clock():
            if any(not each.name.startswith("kstage-") for each in threads_left_since(threads)):
                self.notes.append(
                    "it left threads running; they may slow its other runs, and what they find "
                    "does not count"
                )
        return found

    def has_plan(self) -> bool:
        return bool(self._queue or self._unchecked or self._best)

    def finish(self, plan: Plan | None = None, seconds: float | None = None) -> Run:
        """End the run, now or after `seconds`. A late `plan` serves only if there is no other."""
        seconds = self.seconds if seconds is None else seconds
        cores = self._cores(seconds)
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
            if cores is not None and cores < FAIR_SHARE:
                self.notes.append(f"it had only {cores:.0%} of a core")
            raise PolicyError("; ".join([f"{self._name}: {cause}", *self.notes]))
        cost = self._plans.latest(math.inf)
        if self._function_returned and self._late and self._is_cheaper(self._late, cost):
            self.notes.append("its last and cheapest plan came after the limit, and does not count")
        is_proved = self._bounds.latest(-math.inf) >= cost * (1 - BOUND_TOLERANCE)
        trace = Trace(
            tuple(self._plans.steps),
            tuple(self._bounds.steps),
            seconds,
            cores=cores,
            notes=tuple(self.notes),
            stopped=seconds >= _STOPPED_FROM * self.limit and not is_proved,
        )
        if error := false_claim([trace], cost):
            raise PolicyError(f"{self._name}: {error}")
        return Run(self._best, trace)

    def _is_cheaper(self, plan: Plan, cost: float) -> bool:
        return _price(self._instance, plan) < cost * (1 - BOUND_TOLERANCE)

    def _cores(self, seconds: float) -> float | None:
        """The processor time of a run of `seconds`, as a share of them, if that tells anything."""
        paused = paused_seconds() - self._paused_at_start
        if seconds <= max(_SHORTEST_FOR_CORES, paused):
            return None
        cores = (processor_seconds() - self._processor_at_start - paused) / seconds
        return cores if cores >= _LEAST_CORES else None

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


class _Report:
    """The `report` of a user's function. It raises `TimeUp` once `deadline` has passed."""

    def __init__(self, recorder: Recorder) -> None:
        self.deadline = recorder.limit + _GRACE
        self._recorder = recorder
        self._pid = os.getpid()
        #: One byte that forked children share, since their exceptions may never be seen.
        self._refused = mmap.mmap(-1, 1)

    @property
    def was_refused(self) -> bool:
        return bool(self._refused[0])

    def __call__(self, plan: Plan | None = None, lower_bound: float | None = None) -> None:
        if os.getpid() != self._pid:
            self._refuse()
        seconds = self._recorder.seconds
        if not isinstance(plan, Plan | None):
            raise TypeError(
                f"report: expected plan=Plan(...) or lower_bound=..., not {brief(plan)}"
            )
        if seconds > self.deadline:
            raise TimeUp
        self._recorder.add(seconds, plan, None if lower_bound is None else as_bound(lower_bound))

    def __reduce__(self) -> NoReturn:
        self._refuse()

    def _refuse(self) -> NoReturn:
        self._refused[0] = 1
        raise RuntimeError(_OTHER_PROCESS)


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


def threads_left_since(earlier: list[threading.Thread]) -> set[threading.Thread]:
    """The threads that are not among the `earlier` ones, and do not end within a moment."""
    deadline = time.monotonic() + _THREAD_GRACE
    while (left := set(threading.enumerate()) - set(earlier)) and time.monotonic() < deadline:
        time.sleep(_THREAD_GRACE / 100)
    return left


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
