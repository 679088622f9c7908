"""The bounding phase of a solve on a large instance: cheap bounds, and the plans that they guide.

One thread raises the bound in rounds. Another runs the local search on the *core*, the elements
that the latest fractional solution or the incumbent uses. With one thread, the two take turns.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from kstage.instances import LimitError
from kstage.instances.support.arrays import Indices
from kstage.solvers.core.bounding import Bounding, DualBound, Guide
from kstage.solvers.core.clock import Clock, Stopped, net_time
from kstage.solvers.core.first_order import Patience, Schedule
from kstage.solvers.core.mappings import (
    TARGET,
    Core,
    InstanceSearch,
    Purchases,
    TableSearch,
    scale_exponent,
    tabulated,
)
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.proof import ProofLog
from kstage.solvers.core.threads import in_thread
from kstage.solvers.core.toolkit import toolkit_for
from kstage.solvers.local.regional import RegionalSearch
from kstage.solvers.local.search import LocalSearch

#: An element is in the core if some node owns this much of it.
_IN_CORE = 0.05
#: The planner builds this many plans before any local search.
FIRST_PLANS = 5
#: The local search first runs after this many iterations.
_FIRST_SEARCH = 100
#: Each local search has this many times the sweeps of the last. On one thread, the iterations done
#: grow by the same factor between two searches.
_GROWTH = 1.5
#: No local search has more sweeps than this.
_MOST_SWEEPS = 100_000
#: Before each local search comes one regional pass, and one more for this many of its sweeps.
_SWEEPS_PER_PASS = 8
#: A kind of search is repeated as long as it closes more than this fraction of the gap.
_POOR_GAIN = 0.001
#: An iteration of the bound takes about this many local-search steps per tree node and element.
_STEPS_PER_ENTRY = 0.16
#: Up to the parameter `wide_gap`, the phase ends once the bound has stalled by this patience.
_SHORT_PATIENCE = Patience(400, 0.2)
#: Above `wide_gap`, the phase ends once the bound has stalled by this longer patience.
_LONG_PATIENCE = Patience(2000, 0.01)
#: The long patience ends after this many iterations, since a bound can creep up for ever.
_MOST_ITERATIONS = 100_000
#: The exact methods have this fraction of the remaining time to overtake the phase's bound.
_TRIAL_FRACTION = 0.5
#: A model is huge, and takes the exact methods gigabytes, from this many tree nodes × elements.
_HUGE_TABLE = 5_000_000
#: A model is also huge from this many clients, summed over the leaves.
_HUGE_VISITS = 500_000
#: The exact methods get a trial on a huge model only if this many seconds are left.
_HUGE_SECONDS = 300
#: This exceeds the rounding error of a scaled reduced cost.
_REDUCED_COST_NOISE = 1e-9 * TARGET


class BoundingPhase:
    """Narrows the bracket of `search`, whose incumbent has a positive cost."""

    def __init__(self, search: InstanceSearch, method: type[Bounding]) -> None:
        self._search, self._instance = search, search.priced.instance
        self._began = net_time()
        self._exponent = scale_exponent(search.upper)
        self._method = method(self._instance, self._exponent, search.clock, search.parameters)
        step = math.ldexp(search.step, self._exponent)
        self._proof = ProofLog(self._exponent, step) if search.parameters.certify else None
        self._schedule = Schedule()
        self._plans = planned_plans(search)
        self._first_plans = islice(self._plans, FIRST_PLANS)
        self._regional = RegionalSearch()
        self._best: DualBound | None = None
        self._guide: Guide | None = None
        #: The table of the latest core, and its `position`.
        self._core: tuple[PricedTree, Indices] | None = None
        self._searches = 0
        self._next_search: float = _FIRST_SEARCH
        #: Whether the quick searches from the guide, which precede regional passes, still gain.
        self._guide_gains = True

    @staticmethod
    def if_it_pays(search: InstanceSearch) -> BoundingPhase | None:
        instance = search.priced.instance
        method = toolkit_for(instance.problem).bounding
        is_open = search.best is not None and not search.closed
        if is_open and method is not None and method.pays(instance, search.parameters):
            return BoundingPhase(search, method)
        return None

    def run(self) -> None:
        """Go on until the gap is closed or the bound stalls. The time limit has no say in that."""
        if (plan := next(self._first_plans, None)) is not None:
            self._search.offer(plan)
        self._work(self._search.clock, self._search.parameters.threads, self._has_stalled)

    def hand_over(self, prove: Callable[[TableSearch], None]) -> None:
        """Let the exact methods `prove` what the bound has not ruled out.

        Under a time limit they are on trial. If they have not overtaken this phase's bound in
        their share of the time, or meet a limit on size, this phase gets the rest.
        """
        search, core = self._search, self._remainder()
        seconds = search.clock.remaining
        if seconds == math.inf:
            self._run_exact(prove, core, Clock(parent=search.clock))
            return
        is_narrow = search.gap <= search.parameters.narrow_gap
        table, visits = len(core.tree) * len(core.problem.costs), sum(map(len, core.tree.clients))
        is_huge = table >= _HUGE_TABLE or visits >= _HUGE_VISITS
        if is_narrow or seconds > max(net_time() - self._began, _HUGE_SECONDS * is_huge):
            trial = Clock(None if is_narrow else _TRIAL_FRACTION * seconds, search.clock)
            with contextlib.suppress(Stopped, LimitError, MemoryError):
                self._run_exact(prove, core, trial)
                trial.check()
                return
        self._work(search.clock, search.parameters.threads, lambda: False)

    def advance(self) -> None:
        """One round of the bound, and the plan that its fractional solution rounds to."""
        search = self._search
        self._method.gap = search.gap
        bound = self._method.advance(self._schedule.next_run)
        if self._best is None or bound.value > self._best.value:
            self._best = bound
            if self._proof is not None:
                self._proof.root.propose(bound.value, bound.dual)
            search.raise_bound(math.ldexp(bound.value, -self._exponent), self._proof)
        rounded = self._method.rounded()
        if rounded and math.ldexp(rounded[1], -self._exponent) < search.upper:
            search.offer(rounded[0])
        self._guide = self._method.guide()
        self._schedule.record(search.lower - search.upper)

    def core_search(
        self, clock: Clock, also: Purchases | None = None
    ) -> tuple[TableSearch, Indices]:
        """A search on the core, which includes the elements of `also`; and its `position`."""
        guide, incumbent = self._guide, self._search.plan
        assert guide is not None
        wanted = np.zeros(len(self._instance.problem.costs), np.bool_)
        wanted[guide.element[guide.amount > _IN_CORE]] = wanted[incumbent.element] = True
        if also is not None:
            wanted[also.element] = True
        if self._core is None or (self._core[1][wanted] < 0).any():
            self._core = None  # free its table before the next is built
            core = self._method.core(wanted)
            self._core = core.priced(self._instance), core.position
        table, position = self._core
        mapping = tabulated(table, position, incumbent, keeps_bounds=False)
        return self._search.mapped(mapping, clock), position

    def _has_stalled(self) -> bool:
        gap, parameters, schedule = self._search.gap, self._search.parameters, self._schedule
        if gap <= parameters.narrow_gap:
            return True
        if gap > parameters.wide_gap and schedule.done < _MOST_ITERATIONS:
            return schedule.stalled(_LONG_PATIENCE, 0.0)
        return schedule.stalled(_SHORT_PATIENCE, 0.0)

    def _work(self, clock: Clock, threads: int, is_done: Callable[[], bool]) -> None:
        """Raise the bound and search for plans until `is_done`."""
        search, schedule = self._search, self._schedule
        self._method.clock = clock
        with contextlib.ExitStack() as stack:
            searcher: Future[None] | None = None
            while not search.closed and not is_done():
                clock.check()
                self.advance()
                is_due = schedule.done >= self._next_search and search.parameters.heuristics
                if searcher is not None:
                    if searcher.done():
                        searcher.result()  # raises its error, if it had one
                elif is_due and search.gap > search.parameters.narrow_gap:
                    if threads > 1:
                        searcher = stack.enter_context(_beside(self._keep_improving, clock))
                    else:
                        self._improve_plan(clock)

    def _keep_improving(self, clock: Clock) -> None:
        while clock.remaining and not self._search.closed:
            self._improve_plan(clock)

    def _improve_plan(self, clock: Clock) -> None:
        """Search the core, from the latest guide and the planner's next plan in turn.

        A core with regions first gets quick searches from the guide, and then regional passes,
        each for as long as they gain. On one thread, the bound gets as much time as the passes.
        """
        search, done = self._search, self._schedule.done
        for plan in self._first_plans:
            search.offer(plan)
            clock.check()
        self._next_search = _GROWTH * done
        sweeps = int(_GROWTH ** min(self._searches, math.log(_MOST_SWEEPS, _GROWTH)))
        if self._regional.applies(self.core_search(clock)[0]):
            enough = search.upper * (1 - _POOR_GAIN * search.gap)
            if self._guide_gains:
                self._follow(None, 1, clock)
                self._guide_gains = search.upper < enough
            if not self._guide_gains:
                table, passes = self.core_search(clock)[0], 1 + sweeps // _SWEEPS_PER_PASS
                steps = sum(self._regional.improve(table) for _ in range(passes))
                entries = len(self._instance.tree) * len(self._instance.problem.costs)
                self._next_search = done + steps / (_STEPS_PER_ENTRY * entries)
            if search.upper < enough:
                return
            self._next_search += (_GROWTH - 1) * done
        self._searches += 1
        planned = None if self._searches % 2 else next(self._plans, None)
        self._follow(planned, sweeps, clock).improve(sweeps)

    def _follow(self, planned: Purchases | None, sweeps: int, clock: Clock) -> LocalSearch:
        """A local search on the core that has followed `planned`, or else the latest guide."""
        guide = self._guide
        assert guide is not None
        table, position = self.core_search(clock, planned)
        amounts = np.zeros(table.priced.price.shape)
        if planned is not None:
            self._search.offer(planned)
            amounts[:] = table.priced.owned(planned.mask(position, amounts.shape))
        else:
            column = position[guide.element]
            amounts[guide.node[column >= 0], column[column >= 0]] = guide.amount[column >= 0]
        local = LocalSearch(table.priced, table.plan, table.report, seed=self._searches)
        local.round(amounts, sweeps)
        return local

    def _run_exact(self, prove: Callable[[TableSearch], None], core: Core, trial: Clock) -> None:
        """A second thread carries this phase on until the exact methods have overtaken its bound.

        If the gap is wide, that thread then goes on searching for plans.
        """
        search, parameters = self._search, self._search.parameters
        has_helper = parameters.threads > 1 and search.gap > parameters.narrow_gap
        is_wide = has_helper and parameters.heuristics and search.gap > parameters.wide_gap
        mapping = tabulated(core.priced(self._instance), core.position, search.plan, True)
        table = search.mapped(
            mapping, trial, replace(parameters, threads=parameters.threads - is_wide)
        )
        overtaken = False

        def note_bound(bound: float) -> None:
            nonlocal overtaken
            if bound >= search.lower:
                overtaken = True
                trial.allow(None)

        def carry_on(clock: Clock) -> None:
            self._work(clock, 1, lambda: overtaken)
            if is_wide:
                self._keep_improving(clock)

        table.on_bound = note_bound
        with _beside(carry_on, trial) if has_helper else contextlib.nullcontext():
            prove(table)

    def _remainder(self) -> Core:
        """What the best bound has not ruled out. The verifier has no rule for that."""
        search, best = self._search, self._best
        core = Core.whole(self._instance)
        if best is None or search.parameters.certify:
            return core
        gap = math.ldexp(search.upper, self._exponent) - best.value + _REDUCED_COST_NOISE
        if best.needed is not None:
            wanted = best.needed(gap)
            wanted[search.plan.element] = True
            core = self._method.core(wanted)
        if best.too_expensive is not None:
            core = core._replace(withdrawn=best.too_expensive(gap).without(search.plan))
        return core


def planned_plans(search: InstanceSearch) -> Iterator[Purchases]:
    """The plans of the problem's planner, each built when it is asked for."""
    planner = toolkit_for(search.priced.instance.problem).planner
    if planner and search.best is not None and not search.closed and search.parameters.heuristics:
        yield from planner(search)


@contextlib.contextmanager
def _beside(work: Callable[[Clock], None], parent: Clock) -> Iterator[Future[None]]:
    """Run `work` in another thread, on a clock that stops when the block ends."""
    clock = Clock(parent=parent)
    thread = in_thread(partial(work, clock))
    try:
        yield thread
    finally:
        clock.stop()
        with contextlib.suppress(Stopped):
            thread.result()
