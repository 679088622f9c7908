"""Branch and cut over a `Relaxation`."""

from __future__ import annotations

import math

import numpy as np

from kstage.instances.arrays import Floats, Indices
from kstage.solvers.exact.agenda import Agenda, Branch
from kstage.solvers.exact.linear import LinearProgram, Vertex
from kstage.solvers.exact.search import Search
from kstage.solvers.local.search import LocalSearch
from kstage.solvers.local.timing import best_timing
from kstage.solvers.relaxations.base import WHOLE, Relaxation
from kstage.solvers.relaxations.rows import Rows

import os

V = os.environ.get("V")


class Worker:
    """One thread's linear program, and its work on the branches."""

    def __init__(self, search: Search, relaxation: Relaxation) -> None:
        self.search, self.relaxation = search, relaxation
        rows = relaxation.first_rows()
        self.lp = LinearProgram(relaxation.cost, relaxation.upper, rows, search.clock)
        self._local: LocalSearch | None = None
        self._visits = 0

    def solve_root(self) -> Vertex:
        """Add cuts until the bound stalls."""
        search, relaxation, lp = self.search, self.relaxation, self.lp
        lp.add(relaxation.first_cuts())
        # Cuts at the LP's own vertices zigzag. Those at a point that trails them converge sooner.
        centre = np.zeros(len(relaxation.cost))
        centre[: relaxation.purchases] = search.plan[relaxation.sold]
        if relaxation.smooth:
            lp.add(relaxation.cuts(centre))
        bounds: list[float] = []
        while True:
            vertex = lp.solve()
            search.raise_bound(min(vertex.bound, search.upper))
            bounds.append(vertex.bound)
            if V:
                print(
                    len(bounds),
                    vertex.bound,
                    search.upper,
                    lp.rows.size,
                    lp.iters,
                    getattr(relaxation, "pivots", 0),
                )
            if search.closed:
                return vertex
            if len(bounds) > 1 and bounds[-1] > bounds[-2] * (1 + 1e-9):
                lp.shed()
            progress = bounds[-1] - bounds[-4] if len(bounds) > 3 else math.inf
            stalled = progress <= 0.01 * (search.upper - vertex.bound)
            if relaxation.smooth and not stalled:
                centre += 0.5 * (vertex.values - centre)
                if lp.add_violated(relaxation.cuts(centre), vertex.values):
                    continue
            exhausted = not lp.add_violated(relaxation.cuts(vertex.values), vertex.values)
            long_stall = len(bounds) > 30 and bounds[-1] - bounds[-20] <= 0.01 * (
                search.upper - vertex.bound
            )
            if exhausted or long_stall or stalled:
                self.round(vertex, effort=2)
            if exhausted or long_stall or search.closed:
                return vertex

    def round(self, vertex: Vertex, effort: int) -> None:
        """Offer a plan near `vertex`, at which cuts were last sought."""
        priced, usage = self.search.priced, self.relaxation.usage(vertex.values)
        self.search.offer(best_timing(priced.tree, priced.price, usage > WHOLE))
        if vertex.bound < self.search.cutoff:
            self._local = self._local or LocalSearch(priced, self.search.plan, self.search.report)
            self._local.round(usage, effort)

    def work(self, agenda: Agenda) -> None:
        try:
            while (branch := agenda.take(self)) is not None:
                self._visit(agenda, branch)
        except BaseException:
            # This branch stays open for good, and the other workers must not wait for it.
            self.search.clock.stop()
            raise

    def _visit(self, agenda: Agenda, branch: Branch) -> None:
        search, relaxation, lp = self.search, self.relaxation, self.lp
        size = relaxation.purchases
        lower = np.zeros(size)
        lower[branch.ones] = 1
        upper = 1.0 - np.unpackbits(np.frombuffer(branch.zeros, np.uint8), count=size)
        lp.restrict(lower, upper)
        vertex, fractional = self._tighten()
        bound = max(branch.bound, vertex.bound)
        if branch.decision is not None:
            column, side, distance = branch.decision
            agenda.learn(column, side, (min(bound, search.upper) - branch.bound) / distance)
        self._visits += 1
        if V and self._visits % 50 == 0:
            print(
                self._visits,
                len(agenda._open),
                search.lower,
                search.upper,
                lp.rows.size,
                lp.iters,
                lp.solves,
                getattr(relaxation, "pivots", 0),
                len(fractional),
                flush=True,
            )
        if bound < search.cutoff and self._visits % 10 == 1:
            self.round(vertex, effort=3)
        if bound >= search.cutoff:
            return
        # A purchase whose reduced cost alone would close the branch is settled.
        settled = (vertex.bound + np.abs(vertex.reduced[:size]) >= search.cutoff) & (lower < upper)
        upper[settled & (vertex.reduced[:size] > 0)] = 0
        lower[settled & (vertex.reduced[:size] < 0)] = 1
        if not len(fractional):
            agenda.give_up(bound)
            return
        column = self._choose(agenda, vertex, fractional)
        for side in 0, 1:
            lower[column] = upper[column] = side
            decision = column, side, abs(side - vertex.values[column])
            zeros = np.packbits(upper == 0).tobytes()
            agenda.put(Branch(bound, np.flatnonzero(lower), zeros, decision))

    def _tighten(self) -> tuple[Vertex, Indices]:
        """Add cuts while they pay. Returns the solution, and its fractional purchases."""
        search, relaxation, lp = self.search, self.relaxation, self.lp
        lp.shed()
        before = -math.inf
        while True:
            vertex = lp.solve()
            purchases = vertex.values[: relaxation.purchases]
            fractional = np.flatnonzero(np.abs(purchases - 0.5) < 0.5 - WHOLE)
            if vertex.bound >= search.cutoff:
                return vertex, fractional
            gap = search.upper - vertex.bound
            if len(fractional) and vertex.bound - before < 0.05 * gap:
                return vertex, fractional
            before = vertex.bound
            if lp.add_violated(relaxation.cuts(vertex.values), vertex.values):
                continue
            if len(fractional):
                return vertex, fractional
            rows, usage = relaxation.exact_cuts(vertex.values)
            search.offer(best_timing(search.priced.tree, search.priced.price, usage > 0.5))
            if vertex.bound >= search.cutoff or not lp.add_violated(rows, vertex.values):
                return vertex, fractional

    def _choose(self, agenda: Agenda, vertex: Vertex, fractional: Indices) -> int:
        """Branch as near the root as possible, where a purchase serves the most leaves."""
        depth = self.relaxation.depth[fractional]
        columns = fractional[depth == depth.min()]
        values: Floats = vertex.values
        untried = agenda.untried(columns)
        untried = untried[np.argsort(np.abs(values[untried] - 0.5), kind="stable")[:10]]
        if len(untried) and len(columns) > 1:
            gains = np.minimum(self.lp.probe(untried, 100), self.search.upper) - vertex.bound
            for column, pair in zip(untried, gains, strict=True):
                for side in 0, 1:
                    agenda.learn(column, side, max(0.0, pair[side]) / abs(side - values[column]))
        return int(columns[agenda.scores(columns, values[columns]).argmax()])
