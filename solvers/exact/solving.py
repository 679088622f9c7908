"""`solve`: run a method under a clock, and have the checker price what it finds."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import partial

import numpy as np

from kstage.instances.arrays import Mask
from kstage.instances.errors import InputError
from kstage.instances.instance import Instance
from kstage.instances.plan import Plan, check
from kstage.instances.values import as_number
from kstage.solvers.exact.scaling import prove_scaled
from kstage.solvers.exact.search import GAP, Clock, Search, Stopped
from kstage.solvers.priced_tree import PricedTree

METHODS = ("auto", "extensive", "decomposition")

#: How long a method may take to wind up, in seconds, before it is left behind.
_GRACE = 0.5


class Status(StrEnum):
    OPTIMAL = "optimal"
    LIMIT = "limit"


@dataclass(frozen=True)
class Optimum:
    """What is known of Z*: it lies between `lower_bound` and `objective`, the cost of `plan`.

    `reason` says why the two differ, when they do.
    """

    status: Status
    objective: float | None
    lower_bound: float
    plan: Plan | None
    seconds: float
    method: str
    reason: str | None = None

    @property
    def proved(self) -> bool:
        return self.status is Status.OPTIMAL

    @property
    def gap(self) -> float | None:
        """The width of the bracket, as a part of `objective`."""
        if self.objective is None:
            return None
        return 1 - self.lower_bound / self.objective if self.objective else 0.0


def solve(
    instance: Instance,
    method: str = "auto",
    *,
    time_limit: float | None = None,
    solver: str | None = None,
    start: Plan | None = None,
    threads: int | None = None,
    progress: Callable[[float, float], None] | None = None,
) -> Optimum:
    """Prove Z* to a relative gap of 1e-9, or bracket it when `time_limit` seconds are up.

    `solver` names another of PuLP's solvers, for the extensive form. `start` is a first plan.
    `progress` is called with the lower and the upper bound a few times a second.
    """
    began = time.perf_counter()
    clock = Clock(None if time_limit is None else as_number(time_limit, "time limit", "limit"))
    method, prove = _choose(method, solver)
    search = Search(PricedTree.of(instance), clock, threads or _cores())
    if start is not None:
        if fault := check(instance, start).fault:
            raise InputError(f"start: {fault}")
        search.offer(np.array(list(start.masks(instance))))
    _supervise(search, prove, progress)
    lower, best, timed_out = search.lower, search.best, not clock.remaining
    plan = None if best is None else Plan.from_masks(best)
    cost = None if plan is None else _checked_cost(instance, plan)
    seconds = time.perf_counter() - began
    if cost is not None and lower >= cost * (1 - GAP):
        return Optimum(Status.OPTIMAL, cost, cost, plan, seconds, method)
    reason = (
        "the time limit was reached"
        if timed_out
        else "the solver could not close the gap: the range of costs is too wide for its tolerances"
    )
    return Optimum(Status.LIMIT, cost, lower, plan, seconds, method, reason)


def minimise(priced: PricedTree) -> Mask:
    """An optimal plan for a small subproblem, on one core and with no time limit."""
    search = Search(priced, Clock())
    _supervise(search, _choose("auto", None)[1], None)
    assert search.best is not None
    return search.best


def _choose(method: str, solver: str | None) -> tuple[str, Callable[[Search], None]]:
    if method not in METHODS:
        raise InputError(f"method: expected one of {', '.join(METHODS)}, not {method!r}")
    from kstage.solvers.exact import extensive

    solver = None if solver is None else extensive.find_solver(solver)
    if solver is not None and method == "decomposition":
        raise InputError(f"solver: {solver} runs the extensive form only; drop --method")
    return "extensive", partial(extensive.prove, solver=solver)


def _supervise(
    search: Search, prove: Callable[[Search], None], progress: Callable[[float, float], None] | None
) -> None:
    """Run the proof in a thread, so that this one can answer the clock and Ctrl-C at once."""
    failures: list[BaseException] = []
    finished = threading.Event()

    def work() -> None:
        try:
            for stage in {0, search.priced.tree.stages - 1}:
                search.offer(search.priced.served_at(stage))
            prove_scaled(search, prove)
        except Stopped:
            pass
        except BaseException as error:
            failures.append(error)
        finally:
            finished.set()

    threading.Thread(target=work, name="kstage-solver", daemon=True).start()
    try:
        while search.clock.remaining and not finished.wait(min(0.1, search.clock.remaining)):
            if progress is not None:
                progress(search.lower, search.upper)
    except BaseException:
        search.clock.stop()
        raise
    finally:
        finished.wait(_GRACE)
    if failures:
        raise failures[0]


def _checked_cost(instance: Instance, plan: Plan) -> float:
    result = check(instance, plan)
    if not result.feasible or not math.isfinite(result.cost):
        raise RuntimeError(f"the solver's plan failed the check: {result.fault}")
    return result.cost


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
