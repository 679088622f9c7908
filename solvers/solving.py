"""`solve`: its arguments, its phases, and the check of its result."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from kstage.instances import InputError, Instance, LimitError, NotApplicableError, Plan, check
from kstage.instances.compiling.ahead import compile_ahead
from kstage.instances.instance import as_instance
from kstage.instances.support.arrays import Mask
from kstage.instances.support.values import as_choice, as_count, as_number, brief
from kstage.solvers.bounding_phase import BoundingPhase
from kstage.solvers.core.clock import TIME_LIMIT, Clock, Stopped, net_time
from kstage.solvers.core.mappings import (
    InstanceSearch,
    PricedInstance,
    Purchases,
    TableSearch,
    common_divisor,
    reduced,
    tabulated,
)
from kstage.solvers.core.parameters import GAP, METHODS, Parameters
from kstage.solvers.core.plans import served_at, serving_purchases, without_free_extras
from kstage.solvers.core.priced_tree import PricedTree, node_prices
from kstage.solvers.core.proof import certificate_file, write_certificate
from kstage.solvers.core.search import Search
from kstage.solvers.core.threads import cores, supervised
from kstage.solvers.core.toolkit import toolkit_for
from kstage.solvers.exact.proving import first_method, for_subproblem, prove
from kstage.solvers.local.moves import compile_kick
from kstage.solvers.local.search import LocalSearch
from kstage.solvers.optimum import Optimum, Status

#: Called with the lower and the upper bound.
Progress = Callable[[float, float], None]
#: Called as `report(plan=plan)` or `report(lower_bound=bound)`.
Report = Callable[..., object]

#: By default there are at most this many threads. Python's global lock leaves no work for more.
_MOST_THREADS = 4
#: On a first run, a second process compiles kernels by working on the proof for this many seconds.
_COMPILER_SECONDS = 1.5
#: That process holds a copy of the instance, so it is not used for a larger table than this.
_COMPILER_TABLE = 1_000_000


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
    gap: float | None = None,
) -> Optimum:
    """Prove Z* to a relative gap of 1e-9, or bracket it when the time is up.

    Parameters
    ----------
    instance : Instance
        What to solve.
    method : {"auto", "decomposition", "extensive"}
        kstage's own methods, or the textbook MIP. "auto" chooses.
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
    gap : float, optional
        Stop once the relative gap is at most this, such as 0.01 for 1%. The status is still
        optimal only at 1e-9.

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
    instance = as_instance(instance)
    if progress is not None and not callable(progress):
        raise InputError(f"progress: expected a function of two bounds, not {brief(progress)}")
    if report is not None and not callable(report):
        raise InputError(f"report: expected a function, not {brief(report)}")
    clock = Clock(None if time_limit is None else as_number(time_limit, "time limit", "limit"))
    parameters = Parameters(
        *_checked_method(instance, method, solver, certify=certificate is not None),
        threads=min(cores(), _MOST_THREADS) if threads is None else as_count(threads, "threads"),
        gap=0.0 if gap is None else _checked_gap(gap),
    )
    start = None if start is None else _checked_start(instance, start)
    return solve_with(parameters, instance, clock, start, progress, certificate, report)


def solve_with(
    parameters: Parameters,
    instance: Instance,
    clock: Clock,
    start: Plan | None = None,
    progress: Progress | None = None,
    certificate: str | Path | None = None,
    report: Report | None = None,
) -> Optimum:
    """`solve`, with arguments that have been checked."""
    began = net_time()
    if certificate is not None:
        # A certificate's subproofs can lose as much again as the main proof.
        parameters = replace(parameters, method="decomposition", certify=True, tolerance=GAP / 4)
    search: InstanceSearch = Search(PricedInstance(instance), clock, parameters)
    search.remarks.method = first_method(PricedTree.unpriced(instance), parameters)
    _listen(search, report)
    if start is not None:
        search.offer(Purchases.of(start))

    def tick() -> None:
        if progress is not None:
            progress(search.lower, search.upper)

    size_limit = None
    with certificate_file(certificate) as file:
        try:
            with contextlib.suppress(Stopped), _compiling_ahead(search):
                supervised(partial(_run_phases, search), clock, tick)
        except (LimitError, MemoryError) as error:
            if search.best is None:
                raise
            size_limit = str(error) or "the memory ran out"
        finally:
            search.on_plan = search.on_bound = None  # a thread that was left behind may go on
        found = _checked_result(search, size_limit, began)
        if file is not None and search.proof is not None:
            bracket, reductions = (found.lower_bound, found.objective), search.remarks.reductions
            write_certificate(file, instance.name, bracket, found.plan, reductions, search.proof)
    return found


def _run_phases(search: InstanceSearch) -> None:
    """The phases of a solve. Each passes its plans and bounds on to `search`, as it finds them."""
    instance = search.priced.instance
    search.step = common_divisor(node_prices(instance, node) for node in range(len(instance.tree)))
    if search.parameters.method == "extensive":  # the textbook model gets no help
        offer_first_plans(search)
        prove(whole_table(search))
        return
    search = reduce(search)
    offer_first_plans(search)
    if bounding := BoundingPhase.if_it_pays(search):
        bounding.run()
        if not search.closed:
            bounding.hand_over(prove)
    elif not search.closed:
        table = whole_table(search)
        if table.best is not None and search.parameters.heuristics:
            LocalSearch(table.priced, table.plan, table.report).polish()
        prove(table)


def reduce(search: InstanceSearch) -> InstanceSearch:
    """A search on the reduced instance, or `search` itself if nothing can be removed."""
    instance = search.priced.instance
    reduction = toolkit_for(instance.problem).reduction
    found = reduction(instance) if reduction and search.parameters.reduce else None
    if found is None:
        return search
    smaller, position, search.remarks.reductions = found
    inner = search.mapped(reduced(smaller, position))
    if search.best is not None:
        # The incumbent may use elements that are gone, so its leaves may have to buy more.
        given = search.plan.mask(position, PricedTree.unpriced(smaller).price.shape)
        inner.offer(_served_at(smaller, smaller.stages - 1, given))
    return inner


def offer_first_plans(search: InstanceSearch) -> None:
    """Offer the `quick_plan`; or else the plans that serve everyone today, and at the leaves."""
    instance, parameters = search.priced.instance, search.parameters
    is_helped = parameters.heuristics and parameters.method != "extensive"
    if is_helped and (purchases := quick_plan(instance, parameters)) is not None:
        search.offer(purchases)
        return
    for stage in {0, instance.stages - 1}:
        search.offer(_served_at(instance, stage))


def quick_plan(instance: Instance, parameters: Parameters) -> Purchases | None:
    """The problem's own construction, if it has one and the instance is large."""
    toolkit = toolkit_for(instance.problem)
    if toolkit.construction and toolkit.bounding and toolkit.bounding.pays(instance, parameters):
        with contextlib.suppress(LimitError):
            return toolkit.construction(instance)
    return None


def whole_table(search: InstanceSearch) -> TableSearch:
    """A search on the table of all the instance's prices."""
    table = PricedTree.of(search.priced.instance)
    return search.mapped(tabulated(table, np.arange(table.price.shape[1]), search.best, True))


def minimise(priced: PricedTree, clock: Clock | None = None) -> TableSearch:
    """Solve a policy's subproblem on one core. Raises `Stopped` when the time is up."""
    search: TableSearch = Search(priced, clock or Clock(), Parameters())
    search.step = common_divisor([priced.price])

    def work() -> None:
        for stage in {0, priced.tree.stages - 1}:
            search.offer(served_at(priced, stage))
        prove(search)
        if not search.closed:
            search.clock.check()

    supervised(work, search.clock)
    return search


def _served_at(instance: Instance, stage: int, given: Mask | None = None) -> Purchases:
    price_at = partial(node_prices, instance)
    masks = serving_purchases(instance.problem, instance.tree, price_at, stage, given)
    return Purchases.from_masks(masks)


def _listen(search: InstanceSearch, report: Report | None) -> None:
    """Pass each better plan and bound to `report`, and stop at the gap that was asked for."""
    nodes = len(search.priced.instance.tree)

    def stop_at_gap() -> None:
        if search.gap <= search.parameters.gap and search.parameters.gap > GAP:
            search.clock.stop()

    def on_plan(purchases: Purchases) -> None:
        if report is not None:
            report(plan=purchases.plan(nodes))
        stop_at_gap()

    def on_bound(bound: float) -> None:
        if report is not None:
            report(lower_bound=bound)
        stop_at_gap()

    search.on_plan, search.on_bound = on_plan, on_bound


def _checked_result(search: InstanceSearch, size_limit: str | None, began: float) -> Optimum:
    """Z* is the checker's price for the best plan, and never the solver's own figure."""
    instance, remarks = search.priced.instance, search.remarks
    lower, plan, cost = search.lower, None, None
    if search.best is not None:
        plan = without_free_extras(instance, search.plan.plan(len(instance.tree)))
        checked = check(instance, plan)
        if not checked.feasible or not math.isfinite(checked.cost):
            raise RuntimeError(f"the solver's plan failed the check: {checked.fault}")
        cost = checked.cost
    if cost is not None and lower >= cost * (1 - GAP):
        lower, reason = cost, None
    elif cost is not None and search.gap <= search.parameters.gap:
        reason = f"the gap is at most the {search.parameters.gap:g} that was asked for"
    elif not size_limit and (not search.clock.remaining or remarks.obstacle == TIME_LIMIT):
        reason = TIME_LIMIT
    else:
        reason = f"the solver could not close the gap: {size_limit or remarks.obstacle}"
    status, seconds = Status.LIMIT if reason else Status.OPTIMAL, net_time() - began
    work = replace(search.clock.work)  # a thread that was left behind may still count
    return Optimum(
        status, cost, lower, plan, seconds, remarks.method, reason, instance.digest, work
    )


def _checked_method(
    instance: Instance, method: str, solver: str | None, certify: bool
) -> tuple[str, str | None]:
    """The method and PuLP's name of the solver, if they can do what is asked."""
    as_choice(method, "method", METHODS)
    if solver is not None and not isinstance(solver, str):
        raise InputError(f"solver: expected the name of a solver, not {brief(solver)}")
    if solver is not None:
        from kstage.solvers.exact.extensive import find_solver  # PuLP is slow to import

        solver = find_solver(solver)
    is_textbook, name = method == "extensive" or solver, type(instance.problem).__name__
    has_relaxation = toolkit_for(instance.problem).relaxation is not None
    if certify and is_textbook:
        raise InputError(
            "certificate: only the decomposition records its proof; drop --method and --solver"
        )
    if certify and not has_relaxation:
        raise NotApplicableError(f"certificate: the verifier has no rules for {name}")
    if method == "decomposition" and solver:
        raise InputError(f"solver: {solver} runs the extensive form only; drop --method")
    if method == "decomposition" and not has_relaxation:
        raise NotApplicableError(f"method: there is no decomposition for {name}; use auto")
    if not is_textbook:
        return method, None
    from kstage.solvers.exact.extensive import enforce_limit

    enforce_limit(PricedTree.unpriced(instance))
    return "extensive", solver


def _checked_gap(gap: object) -> float:
    fraction = as_number(gap, "gap", "relative gap")
    if fraction >= 1:
        raise InputError(f"gap: expected a fraction below 1, such as 0.01 for 1%, not {fraction:g}")
    return fraction


def _checked_start(instance: Instance, start: Plan) -> Plan:
    if not isinstance(start, Plan):
        raise InputError(f"start: expected a Plan, such as an Optimum's `plan`, not {brief(start)}")
    try:
        fault = check(instance, start).fault
    except InputError as error:
        fault = str(error)
    if fault:
        raise InputError(f"start: {fault}")
    return Plan.from_masks(start.masks(instance))  # each purchase once


def _compiling_ahead(search: InstanceSearch) -> contextlib.AbstractContextManager[None]:
    """On a first run, a second process compiles the kernels that the solve needs last.

    It never runs a user's own code.
    """
    instance, parameters = search.priced.instance, search.parameters
    is_built_in = type(instance.problem).__module__.startswith("kstage.")
    is_small = PricedTree.unpriced(instance).price.size <= _COMPILER_TABLE
    has_kernels = search.remarks.method == "decomposition"
    if is_built_in and is_small and has_kernels and parameters.threads > 1:
        return compile_ahead(partial(start_proof, instance, for_subproblem(parameters)))
    return contextlib.nullcontext()


def start_proof(instance: Instance, parameters: Parameters) -> TableSearch:
    """Work on the proof for a moment. Its first plan, to buy everything, takes no kernel."""
    compile_kick()
    search: TableSearch = Search(PricedTree.of(instance), Clock(_COMPILER_SECONDS), parameters)
    prove(search)
    return search
