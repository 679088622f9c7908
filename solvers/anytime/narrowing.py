"""The first phase of a solve on a large instance: cheap bounds, and the plans that they guide.

One thread raises the bound in rounds. Another runs the local search on the *core*, the elements
that the latest fractional solution or the incumbent uses. With one thread, the two take turns.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from concurrent.futures import Future

import numpy as np

from kstage.instances.instance import Instance
from kstage.instances.support.arrays import Indices
from kstage.solvers.anytime.bounding import BOUNDINGS, DualBound, Guide
from kstage.solvers.core import thresholds
from kstage.solvers.core.incumbent import Core, InstanceSearch, TableSearch
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.proof import ProofLog
from kstage.solvers.core.scaling import TARGET, scale_exponent
from kstage.solvers.core.schedule import Patience, Schedule
from kstage.solvers.core.search import Clock, Stopped, net_time
from kstage.solvers.core.threads import in_thread
from kstage.solvers.local.search import LocalSearch

#: An element is in the core if some node owns this much of it.
_IN_CORE = 0.05
#: The local search first runs after this many iterations.
_FIRST_SEARCH = 100
#: Each search has this many times the sweeps of the last. On one thread, the iterations done
#: grow by the same factor between two searches.
_GROWTH = 1.5
_MOST_SWEEPS = 100_000
_HASTY, _PATIENT = Patience(400, 0.2), Patience(2000, 0.01)
#: The first lasts while anything is gained, and the second for ever.
_DOGGED, _ENDLESS = Patience(2000, 0.0), Patience(math.inf, 0.0)
#: Patience ends after this many iterations, since a bound can creep up for ever.
_MOST_ITERATIONS = 100_000
#: More than the rounding error of a reduced cost.
_NOISE = 1e-9 * TARGET


class Narrowing:
    """Narrows the bracket of `search`, which holds a plan that is not free."""

    def __init__(self, search: InstanceSearch) -> None:
        self._search, self._seed = search, 0
        self._exponent = scale_exponent(search.upper)
        if search.proof is not None:
            search.proof = ProofLog(self._exponent)
        method = BOUNDINGS[type(search.instance.problem)]
        self._method = method(
            search.instance, self._exponent, search.clock, search.proof is not None
        )
        self._best: DualBound | None = None
        self._guide: Guide | None = None
        self._core: tuple[PricedTree, Indices] | None = None
        self._sweeps = 1.0
        self._schedule = Schedule(_HASTY)
        self._next_search: float = _FIRST_SEARCH
        self._clock = search.clock
        self._thread: Future[None] | None = None

    def run(self) -> None:
        """Go on until the gap closes, or the exact method has better prospects."""
        search, began = self._search, net_time()
        with self._searching():
            self._advance_until(_HASTY)
            if search.gap > thresholds.WIDE_GAP:
                self._advance_until(_PATIENT, iterations=_MOST_ITERATIONS)
            if search.clock.remaining < self._method.exact_time * (net_time() - began):
                # A wide gap that stands still goes to the exact method, however short the time.
                self._advance_until(_DOGGED, thresholds.WIDE_GAP)
                if search.gap <= thresholds.WIDE_GAP:
                    self._advance_until(_ENDLESS)

    def run_out(self) -> None:
        """Use all the time that is left."""
        with self._searching():
            self._advance_until(_ENDLESS, 0.0)

    @contextlib.contextmanager
    def _searching(self) -> Iterator[None]:
        """In this block, the local search may have a thread."""
        self._clock, self._thread = Clock(parent=self._search.clock), None
        try:
            yield
        finally:
            self._clock.stop()
            if self._thread is not None:
                with contextlib.suppress(Stopped):
                    self._thread.result()

    def _advance_until(
        self, patience: Patience, gap: float = thresholds.NARROW_GAP, iterations: float = math.inf
    ) -> None:
        search, schedule = self._search, self._schedule
        schedule.patience = patience
        while not search.closed and search.gap > gap and not schedule.stalled(0.0):
            if schedule.done >= iterations:
                return
            self.advance()
            if self._thread is not None:
                if self._thread.done():
                    self._thread.result()
            elif schedule.done >= self._next_search and search.gap > gap:
                if search.threads > 1:
                    self._thread = in_thread(self._keep_improving)
                else:
                    self._next_search = _GROWTH * schedule.done
                    self._improve_plan()

    def advance(self) -> None:
        """One round of the bound, and its plain rounding."""
        search, schedule = self._search, self._schedule
        bound = self._method.advance(schedule.next_run)
        if self._best is None or bound.value > self._best.value:
            self._best = bound
            if search.proof is not None:
                search.proof.root.propose(bound.value, bound.dual)
            search.raise_bound(math.ldexp(bound.value, -self._exponent))
        rounded = self._method.rounded()
        if rounded and math.ldexp(rounded[1], -self._exponent) < search.upper:
            search.offer(rounded[0])
        self._guide = self._method.guide()
        schedule.record(search.lower - search.upper)

    def _keep_improving(self) -> None:
        while self._clock.remaining and not self._search.closed:
            self._improve_plan()

    def _improve_plan(self) -> None:
        """Follow the latest guide, and then improve the best plan."""
        guide = self._guide
        table, position = self.core_search()
        assert guide is not None
        column = position[guide.element]
        amounts = np.zeros(table.priced.price.shape)
        amounts[guide.node[column >= 0], column[column >= 0]] = guide.amount[column >= 0]
        self._seed += 1
        local = LocalSearch(table.priced, table.plan, table.report, self._seed)
        local.round(amounts, int(self._sweeps))
        local.improve(int(self._sweeps))
        self._sweeps = min(_GROWTH * self._sweeps, _MOST_SWEEPS)

    def core_search(self) -> tuple[TableSearch, Indices]:
        """A search on the core, whose bounds do not hold for the instance, and its `position`."""
        search, guide, incumbent = self._search, self._guide, self._search.incumbent
        assert guide is not None and incumbent is not None
        wanted = np.zeros(len(search.instance.problem.costs), np.bool_)
        wanted[guide.element[guide.amount > _IN_CORE]] = wanted[incumbent.element] = True
        if self._core is None or (self._core[1][wanted] < 0).any():
            self._core = None  # its table goes before the next is built
            core = self._method.core(wanted)
            self._core = core.priced(search.instance), core.position
        return TableSearch(search, *self._core, self._clock, incumbent), self._core[1]

    def remainder(self) -> Core:
        """What the bound has not ruled out."""
        search, best, incumbent = self._search, self._best, self._search.incumbent
        core = Core.whole(search.instance)
        if best is None or incumbent is None or search.proof is not None:
            return core
        gap = math.ldexp(search.upper, self._exponent) - best.value + _NOISE
        if best.needed is not None:
            wanted = best.needed(gap)
            wanted[incumbent.element] = True
            core = self._method.core(wanted)
        if best.too_dear is not None:
            core = core._replace(withdrawn=best.too_dear(gap).without(incumbent))
        return core


def narrowing_pays(instance: Instance) -> bool:
    method = BOUNDINGS.get(type(instance.problem))
    return method is not None and method.pays(instance)
