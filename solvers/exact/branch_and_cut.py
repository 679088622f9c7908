"""Branch and cut over a problem's `Relaxation`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.clock import Stopped
from kstage.solvers.core.mappings import TableSearch
from kstage.solvers.core.proof import Dual
from kstage.solvers.core.purchase_timing import best_timing
from kstage.solvers.core.relaxation import WHOLE, Relaxation, Rows
from kstage.solvers.exact.branch_and_bound import (
    BranchAndBound,
    Decision,
    Interlude,
    Pseudocosts,
    Subproblem,
)
from kstage.solvers.exact.cut_loop import CutLoop, Stall
from kstage.solvers.exact.highs import LpSolution, Unsolved
from kstage.solvers.local.search import LocalSearch

#: At the root, every other solution is rounded once the bound shows this stall.
_ROUNDING_STALL = Stall(1, 1.0)
#: After this stall, cuts are sought at the LP's own solution, and no longer at the centre.
_CENTRE_STALL = Stall(3, 0.01)
#: This stall ends the cuts at the root.
_ROOT_STALL = Stall(6, 0.01)
#: This stall ends the cuts at any other subproblem. Ending them sooner saves about a tenth on easy
#: instances, but multiplies the nodes of hard ones.
_NODE_STALL = Stall(1, 0.025)
#: The reserve rows are added if the root's cuts leave a wider relative gap than this.
_RESERVE_GAP = 0.01
#: How far the centre moves towards each new solution at the root.
_ROOT_STEP = 0.3
#: How far it moves at any other subproblem.
_NODE_STEP = 0.5
#: Strong branching tries at most this many columns that have no pseudocost yet.
_PROBES = 10
#: It takes at most this many simplex iterations for each side of a column.
_PROBE_ITERATIONS = 100
#: The sweeps of the local search after a rounding, while the root's bound still rises.
_EARLY_SWEEPS = 1
#: The same once the root's bound has stalled.
_STALLED_SWEEPS = 2
#: The same for the root's last solution.
_ROOT_SWEEPS = 30
#: The same at any other subproblem.
_NODE_SWEEPS = 3
#: A thread rounds at one subproblem in this many.
_ROUNDING_PERIOD = 10
#: A thread polishes the incumbent at this visit, and at each later power of two.
_FIRST_POLISH = 8
#: The threads' LPs have at most this many entries in all. A second LP of 6 million entries takes
#: the peak memory from 1.2 to 2.1 GB.
_MOST_ENTRIES = 8_000_000


def branch_and_cut(
    search: TableSearch, new_relaxation: Callable[[], Relaxation], interlude: Interlude | None
) -> None:
    """Close the gap of `search`, which holds a plan, or else note the obstacle."""
    try:
        first = _CutBrancher(search, new_relaxation(), seed=1)
        bound = first.solve_root()
        if search.closed:
            return

        def others() -> Iterator[_CutBrancher]:
            affordable = _MOST_ENTRIES // (1 + len(first.lp.rows.value))
            for seed in range(2, min(search.parameters.threads, affordable) + 1):
                other = _CutBrancher(search, new_relaxation(), seed)
                other.lp.copy_rows(first.lp)
                yield other

        sold = np.ones(first.relaxation.purchases, np.bool_)
        root = Subproblem(bound, sold, ~sold, search.proof.root if search.proof else None)
        BranchAndBound(search, root, Pseudocosts(np.ones(len(sold)))).run(
            first, others(), interlude
        )
    except Unsolved:
        search.remarks.obstacle = "HiGHS failed on one of the linear programs"
    else:
        search.remarks.obstacle = (
            "with every purchase fixed, the relaxation's bound still fell short"
        )


class _CutBrancher:
    """One thread's LP. Its columns are the relaxation's purchases."""

    def __init__(self, search: TableSearch, relaxation: Relaxation, seed: int) -> None:
        self._search, self.relaxation, self._seed = search, relaxation, seed
        self._loop = CutLoop(relaxation, search.clock, lambda: search.upper)
        self._loop.centre[: relaxation.purchases] = search.plan[relaxation.sold]
        self.lp = self._loop.lp
        self._visits = 0
        #: The LP solution of the subproblem that was bounded last, and whether that had any column
        #: that was not fixed.
        self._solution: LpSolution
        self._had_free_columns = True

    def solve_root(self) -> float:
        """Add cuts until the bound stalls, and return it."""
        search, relaxation, lp = self._search, self.relaxation, self.lp
        relaxation.threads = search.parameters.threads
        lp.add(relaxation.first_rows(), permanent=True)
        is_smooth = relaxation.smooth
        lp.add(relaxation.rough_cuts(self._loop.centre) if is_smooth else relaxation.first_cuts())
        solution = self._cut_root()
        if search.gap > _RESERVE_GAP and (reserve := relaxation.reserve_rows()).size:
            lp.add(reserve, permanent=True)
            solution = self._cut_root()
        for sweeps in _STALLED_SWEEPS, _ROOT_SWEEPS:
            if not search.closed:
                self._round(solution, sweeps)
        relaxation.threads = 1
        return solution.bound

    def bound(self, subproblem: Subproblem) -> None:
        search, centre = self._search, self._loop.centre[: self.relaxation.purchases]
        lower, upper = subproblem.forced.astype(float), subproblem.sold.astype(float)
        self.lp.restrict(lower, upper)
        centre.clip(lower, upper, out=centre)
        self._had_free_columns = bool((lower < upper).any())
        self._solution = solution = self._cut_subproblem()
        subproblem.bound = max(subproblem.bound, solution.bound)
        self._visits += 1
        if subproblem.bound < search.cutoff and self._visits % _ROUNDING_PERIOD == 1:
            self._round(solution, _NODE_SWEEPS)
        is_polish_due = self._visits >= _FIRST_POLISH and self._visits.bit_count() == 1
        if is_polish_due and search.parameters.heuristics:
            self._local_search.polish()
        excluded = self._fix_by_reduced_costs(subproblem, solution)
        if subproblem.proof is not None:
            purchases = np.zeros(self.relaxation.sold.shape, np.bool_)
            purchases[self.relaxation.sold] = excluded
            subproblem.proof.bound(self._dual(solution.rows, self._duals(solution)), purchases)

    def split(self, subproblem: Subproblem, pseudocosts: Pseudocosts) -> list[Subproblem]:
        free = np.flatnonzero(subproblem.sold & ~subproblem.forced)
        if not len(free):
            # If reduced costs have only now fixed the last column, the LP is solved once more.
            subproblem.decision = None
            return [subproblem] if self._had_free_columns else []
        column = self._choose(pseudocosts, self._solution, free)
        purchase = int(self.relaxation.node[column]), int(self.relaxation.element[column])
        return subproblem.branch(column, purchase, self._solution.values[column])

    def _cut_root(self) -> LpSolution:
        search, loop = self._search, self._loop
        try:
            for solution in loop.rounds(_ROOT_STEP, _CENTRE_STALL, sheds=True):
                self._raise_root_bound(solution)
                if search.closed or loop.stalled(_ROOT_STALL):
                    break
                is_odd_round = len(loop.bounds) % 2
                if loop.stalled(_CENTRE_STALL):
                    self._round(solution, _STALLED_SWEEPS)
                elif self.relaxation.smooth and is_odd_round and loop.stalled(_ROUNDING_STALL):
                    self._round(solution, _EARLY_SWEEPS)
        except Stopped:
            self._raise_root_bound(self.lp.latest())
            raise
        return solution

    def _cut_subproblem(self) -> LpSolution:
        """Add cuts while they pay. An integral solution is priced exactly, and offered."""
        search, loop = self._search, self._loop
        self.lp.shed()
        priced_exactly = np.empty(0)
        while True:
            for solution in loop.rounds(_NODE_STEP, _CENTRE_STALL, sheds=False):
                is_fractional = len(self._fractional(solution)) > 0
                if solution.bound >= search.cutoff or (is_fractional and loop.stalled(_NODE_STALL)):
                    return solution
            if is_fractional:
                return solution
            cuts, usage = self.relaxation.exact_cuts(solution.values)
            self._offer(usage > 0.5)
            if solution.bound >= search.cutoff:
                return solution
            is_repeated = np.array_equal(priced_exactly, solution.values)
            if is_repeated or not self.lp.add_violated(cuts, solution.values):
                return self.lp.refine()
            priced_exactly = solution.values

    @cached_property
    def _local_search(self) -> LocalSearch:
        search = self._search
        return LocalSearch(search.priced, search.plan, search.report, self._seed)

    def _round(self, solution: LpSolution, sweeps: int) -> None:
        """Offer plans near `solution`."""
        usage = self.relaxation.usage(solution.values)
        self._offer(usage > WHOLE)
        if solution.bound < self._search.cutoff and self._search.parameters.heuristics:
            self._local_search.round(usage, sweeps)

    def _offer(self, used: Mask) -> None:
        priced = self._search.priced
        self._search.offer(best_timing(priced.tree, priced.price, used))

    def _raise_root_bound(self, solution: LpSolution) -> None:
        if (proof := self._search.proof) is not None:
            dual = partial(self._dual, solution.rows, self._duals(solution))
            proof.root.propose(solution.bound, dual)
        self._search.raise_bound(solution.bound)

    def _fix_by_reduced_costs(self, subproblem: Subproblem, solution: LpSolution) -> Mask:
        """Fix each column whose reduced cost alone would close the gap. Returns those set to 0."""
        cutoff, reduced = self._search.cutoff, solution.reduced[: len(subproblem.sold)]
        is_free = subproblem.sold & ~subproblem.forced & (subproblem.bound < cutoff)
        settled = is_free & (solution.bound + np.abs(reduced) >= cutoff)
        excluded = settled & (reduced > 0)
        subproblem.sold &= ~excluded
        if subproblem.proof is None:  # a certificate has a rule for fixing to 0 only
            subproblem.forced |= settled & (reduced < 0)
        return excluded

    def _fractional(self, solution: LpSolution) -> Indices:
        purchases = solution.values[: self.relaxation.purchases]
        return np.flatnonzero(np.abs(purchases - 0.5) < 0.5 - WHOLE)

    def _choose(self, pseudocosts: Pseudocosts, solution: LpSolution, free: Indices) -> int:
        """Branch as near the root as possible, where a purchase serves the most leaves."""
        search, values = self._search, solution.values
        columns = np.intersect1d(self._fractional(solution), free, assume_unique=True)
        if not len(columns):
            # With near ties, what counts as whole can still leave a gap above `GAP`.
            return int(free[np.abs(values[free] - values[free].round()).argmax()])
        depth = search.priced.tree.depth[self.relaxation.node[columns]]
        columns = columns[depth == depth.min()]
        untried = pseudocosts.untried(columns)
        untried = untried[np.argsort(np.abs(values[untried] - 0.5), kind="stable")[:_PROBES]]
        if len(untried) and len(columns) > 1:
            estimates = np.minimum(self.lp.probe(untried, _PROBE_ITERATIONS), search.upper)
            for column, pair in zip(untried, estimates, strict=True):
                for side in 0, 1:
                    decision = Decision(column, side, abs(side - values[column]))
                    pseudocosts.learn(decision, max(0.0, pair[side] - solution.bound))
        return pseudocosts.best(columns, values[columns])

    def _duals(self, solution: LpSolution) -> Floats:
        if solution.bound == math.inf:
            return self.lp.farkas_duals(2 * self._search.upper)
        return solution.duals

    def _dual(self, rows: Rows, duals: Floats) -> Dual:
        """The dual solution, as rules of a certificate."""
        used = np.flatnonzero(duals)
        reasons = () if rows.reasons is None else rows.reasons[used]
        pairs = zip(reasons, duals[used].tolist(), strict=True)
        return self.relaxation._in_rules((rule, dual) for rules, dual in pairs for rule in rules())
