"""`solve`: run a method under a clock, and have the checker price what it finds."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from kstage.instances.errors import InputError, LimitError
from kstage.instances.instance import Instance
from kstage.instances.plan import Plan, check
from kstage.instances.support.limits import TABLE_SIZE
from kstage.instances.support.values import as_count, brief
from kstage.solvers.anytime.narrowing import Narrowing, narrowing_pays
from kstage.solvers.core.first_plans import served_at, serving_purchases
from kstage.solvers.core.incumbent import Core, InstanceSearch, Purchases, Report, TableSearch
from kstage.solvers.core.priced_tree import PricedTree, node_prices
from kstage.solvers.core.proof import ProofLog
from kstage.solvers.core.pruning import without_free_extras
from kstage.solvers.core.search import GAP, TIME_LIMIT, Clock, Search, Stopped
from kstage.solvers.exact.certificate import certificate_file, write_certificate
from kstage.solvers.exact.methods import choose
from kstage.solvers.exact.optimum import Optimum, Status
from kstage.solvers.exact.supervision import cores, supervised
from kstage.solvers.exact.warm_up import warming_up
from kstage.solvers.local.search import LocalSearch

__all__ = ["Optimum", "Status", "minimise", "solve"]

Progress = Callable[[float, float], None]

#: Python's global lock leaves no work for more than this many.
_MOST_THREADS = 4


def solve(
    instance: Instance,
    method: str = "auto",
    *,
    time_limit: float | None = None,
    solver: str | None = None,
    start: Plan | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    certificate: str | Path | None = None,
    report: Report | None = None,
) -> Optimum:
    """Prove Z* to a relative gap of 1e-9, or bracket it when the time is up.

    Parameters
    ----------
    instance : Instance
        What to solve.
    method : {"auto", "decomposition", "extensive"}
        Branch and cut on the problem's own relaxation, or the textbook MIP. "auto" chooses.
    time_limit : float, optional
        In seconds. Time spent compiling kernels does not count.
    solver : str, optional
        Another solver that PuLP finds, such as "PULP_CBC_CMD", for the extensive form.
    start : Plan, optional
        A feasible plan to start from. The result is never worse.
    threads : int, optional
        By default one for each core, up to four.
    progress : callable, optional
        Called with the lower and the upper bound a few times a second.
    certificate : str or Path, optional
        Write the plan and a proof of the lower bound here, for `kstage.bench.verify`.
        A name that ends in .gz is compressed.
    report : callable, optional
        Called as ``report(plan=plan)`` with each better plan, and as
        ``report(lower_bound=bound)`` with each better bound, from the thread that finds it.

    Returns
    -------
    Optimum
        The best plan, its cost, and the lower bound.

    Raises
    ------
    InputError
        If an argument is of the wrong kind, `start` is no feasible plan of this instance,
        or the certificate cannot be written.
    NotApplicableError
        If the problem has no such method, or no certificates.
    LimitError
        If the extensive form is asked for, and is past a limit on size. Any other limit ends the
        solve with its plan, its bracket and the reason.

    Examples
    --------
    >>> from kstage.instances import Instance, Node, VertexCover
    >>> problem = VertexCover({"a": 2, "b": 3}, [("a", "b")])
    >>> instance = Instance(problem, Node(children=[Node(inflation=2, clients=[("a", "b")])]))
    >>> best = solve(instance)
    >>> best.proved, best.objective, best.plan.bought(instance)
    (True, 2.0, ['a'])
    """
    began = time.perf_counter()
    if not isinstance(instance, Instance):
        raise InputError(f"instance: expected an Instance, as `load` gives, not {brief(instance)}")
    if progress is not None and not callable(progress):
        raise InputError(f"progress: expected a function of two bounds, not {brief(progress)}")
    if report is not None and not callable(report):
        raise InputError(f"report: expected a function, not {brief(report)}")
    clock = Clock.for_limit(time_limit)
    threads = min(cores(), _MOST_THREADS) if threads is None else as_count(threads, "threads")
    search = InstanceSearch(instance, clock, threads, certificate is not None, report)
    run = _Run(search, method, solver)
    if start is not None:
        search.offer(_checked_start(instance, start))

    def tick() -> None:
        if progress is not None:
            progress(search.lower, search.upper)

    with certificate_file(certificate) as file:
        try:
            with contextlib.suppress(Stopped), run.warming_up():
                supervised(run.work, clock, tick)
        finally:
            search.report = None  # a thread that was left behind may still find something
        optimum = run.conclude(began)
        if file is not None:
            write_certificate(file, instance, optimum, run.proof())
    return optimum


def minimise(priced: PricedTree, clock: Clock | None = None) -> Search:
    """Solve a subproblem on one core. Raises `Stopped` when the time is up."""
    search = Search(priced, clock or Clock())
    prove = choose(priced, "auto", None)[1]

    def work() -> None:
        for stage in {0, priced.tree.stages - 1}:
            search.offer(served_at(priced, stage))
        _ensure_plan(search)
        if not search.closed:
            prove(search)
        if not search.closed:
            search.clock.check()

    supervised(work, search.clock)
    return search


class _Run:
    """The phases of one solve, the cheapest first."""

    def __init__(self, search: InstanceSearch, method: str, solver: str | None) -> None:
        self._search, instance = search, search.instance
        shape = PricedTree.unpriced(instance)
        search.method, self._prove = choose(shape, method, solver, search.proof is not None)
        self._is_textbook = method == "extensive" or solver is not None
        if self._is_textbook:
            from kstage.solvers.exact.extensive import enforce_limit

            enforce_limit(shape)
        #: The search of the exact method, and the bound that was known before it.
        self._exact: TableSearch | None = None
        self._earlier_bound = 0.0
        self._is_polished = False
        self._limit: str | None = None

    def warming_up(self) -> contextlib.AbstractContextManager[None]:
        return warming_up(self._search)

    def work(self) -> None:
        search = self._search
        try:
            self._first_plans()
            core = self._narrow()
            if not search.closed:
                self._prove_exactly(core)
        except (LimitError, MemoryError) as error:
            if search.incumbent is None:
                raise
            self._limit = str(error) or "the memory ran out"

    def _first_plans(self) -> None:
        search, instance = self._search, self._search.instance
        problem, tree, price_at = instance.problem, instance.tree, partial(node_prices, instance)
        for stage in {0, tree.stages - 1}:
            search.offer(Purchases.of(serving_purchases(problem, tree, price_at, stage)))

    def _narrow(self) -> Core:
        """The first phase. Returns what it leaves to the exact method."""
        search, instance = self._search, self._search.instance
        is_open = search.incumbent is not None and not search.closed
        if self._is_textbook or not is_open or not narrowing_pays(instance):
            return Core.whole(instance)
        narrowing = Narrowing(search)
        narrowing.run()
        self._is_polished = True
        core = narrowing.remainder()
        is_too_large = len(core.tree) * len(core.problem.costs) > TABLE_SIZE.value
        if is_too_large and math.isfinite(search.clock.remaining):
            narrowing.run_out()
        return core

    def _prove_exactly(self, core: Core) -> None:
        search = self._search
        self._earlier_bound = search.lower
        exact = self._exact = TableSearch(search, core.priced(search.instance), core.position)
        _ensure_plan(exact)
        if not self._is_textbook and not self._is_polished and not exact.closed:
            LocalSearch(exact.priced, exact.plan, exact.report).polish()
        if not exact.closed:
            self._prove(exact)

    def proof(self) -> ProofLog:
        """The record behind the better of the two phases' bounds."""
        exact = self._exact
        proof = (exact if exact and exact.lower >= self._earlier_bound else self._search).proof
        assert proof is not None
        return proof

    def conclude(self, began: float) -> Optimum:
        search, instance = self._search, self._search.instance
        last = self._exact or search
        timed_out = not search.clock.remaining or last.obstacle == TIME_LIMIT
        lower, plan, cost = search.lower, None, None
        if (incumbent := search.incumbent) is not None:
            plan = without_free_extras(instance, incumbent.plan(len(instance.tree)))
            cost = _checked_cost(instance, plan)
        if cost is not None and lower >= cost * (1 - GAP):
            status, lower, reason = Status.OPTIMAL, cost, None
        elif timed_out and not self._limit:
            status, reason = Status.LIMIT, TIME_LIMIT
        else:
            status = Status.LIMIT
            reason = f"the solver could not close the gap: {self._limit or last.obstacle}"
        seconds = time.perf_counter() - began
        work = replace(search.clock.work)  # a thread that was left behind may still count
        return Optimum(
            status, cost, lower, plan, seconds, last.method, reason, instance.digest, work
        )


def _ensure_plan(search: Search) -> None:
    """Where a user's algorithm has failed to serve someone, the leaves buy everything."""
    if search.best is None:
        priced = search.priced
        search.offer(np.ones(priced.price.shape, np.bool_) & priced.tree.is_leaf[:, None])


def _checked_start(instance: Instance, start: Plan) -> Purchases:
    if not isinstance(start, Plan):
        raise InputError(f"start: expected a Plan, such as an Optimum's `plan`, not {brief(start)}")
    try:
        fault = check(instance, start).fault
    except InputError as error:
        fault = str(error)
    if fault:
        raise InputError(f"start: {fault}")
    return Purchases.of(start.masks(instance))


def _checked_cost(instance: Instance, plan: Plan) -> float:
    result = check(instance, plan)
    if not result.feasible or not math.isfinite(result.cost):
        raise RuntimeError(f"the solver's plan failed the check: {result.fault}")
    return result.cost
