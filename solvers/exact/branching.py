"""Branch and cut over a `Relaxation`."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.purchase_timing import best_timing
from kstage.solvers.core.relaxation import WHOLE, Relaxation
from kstage.solvers.core.rows import Rows
from kstage.solvers.core.search import GAP, Search, Stopped
from kstage.solvers.exact.linear import LinearProgram, LpSolution
from kstage.solvers.exact.node_queue import Decision, NodeQueue, Pseudocosts, Subproblem
from kstage.solvers.local.search import LocalSearch

if TYPE_CHECKING:
    from kstage.solvers.core.proof import Dual, ProofNode


class _Stall(NamedTuple):
    """The last `rounds` of cuts have closed less than `part` of the gap that is left."""

    rounds: int
    part: float


#: At the root, these stalls in turn start the rounding heuristic, add the reserve rows, move
#: separation from the centre to the LP's own solution, and start the branching.
_ROUNDING_STALL = _Stall(1, 1.0)
_RESERVE_STALL = _Stall(3, 0.2)
_CENTRE_STALL = _Stall(3, 0.01)
_ROOT_STALL = _Stall(6, 0.01)
#: Below the root, this one splits the subproblem. Splitting sooner saves about a tenth on easy
#: instances, but multiplies the nodes of hard ones.
_NODE_STALL = _Stall(1, 0.025)
#: The reserve rows are added only while the gap is wider than this.
_RESERVE_GAP = 0.01
#: How far the centre moves towards each new solution, at the root and below it.
_ROOT_STEP, _NODE_STEP = 0.3, 0.5
#: Strong branching tries this many columns without a pseudocost, for so many iterations each.
_PROBES, _PROBE_ITERATIONS = 10, 100
#: The local search's effort when it rounds: during the root, once it stalls, and at a node.
_EARLY_EFFORT, _STALLED_EFFORT, _NODE_EFFORT = 1, 2, 3
#: A thread rounds at one node in this many, and polishes at each power of two from the second on.
_ROUNDING_PERIOD, _FIRST_POLISH = 10, 8


class BranchAndCut:
    """One thread's linear program, and its work on the subproblems.

    Cuts at the LP's own solutions zigzag. Where the relaxation allows, they are sought at a centre
    that trails the solutions, and converge sooner (in-out separation).
    """

    def __init__(self, search: Search, relaxation: Relaxation, seed: int) -> None:
        self.search = search
        self.relaxation = relaxation
        self.lp = LinearProgram(relaxation.cost, relaxation.upper, search.clock)
        self._seed = seed
        self._centre = np.zeros(len(relaxation.cost))
        self._centre[: relaxation.purchases] = search.plan[relaxation.sold]
        self._visits = 0

    @cached_property
    def local(self) -> LocalSearch:
        return LocalSearch(self.search.priced, self.search.plan, self.search.report, self._seed)

    def solve_root(self) -> LpSolution:
        """Add cuts until the bound stalls."""
        search, relaxation, lp = self.search, self.relaxation, self.lp
        lp.add(relaxation.first_rows(), permanent=True)
        lp.add(
            relaxation.rough_cuts(self._centre) if relaxation.smooth else relaxation.first_cuts()
        )
        reserve = relaxation.reserve_rows()
        bounds: list[float] = []
        while True:
            try:
                solution = lp.solve()
            except Stopped:
                self._raise_root_bound(lp.latest())
                raise
            self._raise_root_bound(solution)
            bounds.append(solution.bound)
            if search.closed:
                return solution
            if len(bounds) > 1 and bounds[-1] > bounds[-2] * (1 + GAP):
                lp.shed()
            stalled = self._stalled(bounds, _CENTRE_STALL)
            if relaxation.smooth and self._stalled(bounds, _ROUNDING_STALL) and len(bounds) % 2:
                self.round(solution, _EARLY_EFFORT)
            short = reserve.size and solution.bound < (1 - _RESERVE_GAP) * search.upper
            if short and self._stalled(bounds, _RESERVE_STALL):
                lp.add(reserve, permanent=True)
                reserve = Rows.joined([])
                bounds = []
                continue
            if not stalled and self._cut_at_centre(solution, _ROOT_STEP):
                continue
            exhausted = not lp.add_violated(relaxation.cuts(solution.values), solution.values)
            if exhausted or stalled:
                self.round(solution, _STALLED_EFFORT)
            if exhausted or search.closed or self._stalled(bounds, _ROOT_STALL):
                return solution

    def round(self, solution: LpSolution, effort: int) -> None:
        """Offer a plan near the point at which cuts were last sought."""
        usage = self.relaxation.usage(solution.values)
        self._offer(usage > WHOLE)
        if solution.bound < self.search.cutoff:
            self.local.round(usage, effort)

    def work(
        self,
        queue: NodeQueue,
        pseudocosts: Pseudocosts,
        interlude: Callable[[Search, int], None] | None,
    ) -> None:
        try:
            while (subproblem := queue.take()) is not None:
                self._visit(queue, pseudocosts, subproblem)
                queue.finish(subproblem)
                if interlude is not None:
                    interlude(self.search, queue.visited)
        except BaseException:
            # This subproblem stays open for good, and the other threads must not wait for it.
            self.search.clock.stop()
            raise

    def _offer(self, used: Mask) -> None:
        priced = self.search.priced
        self.search.offer(best_timing(priced.tree, priced.price, used))

    def _raise_root_bound(self, solution: LpSolution) -> None:
        if self.search.proof is not None:
            dual = partial(self._dual, solution.rows, self._duals(solution))
            self.search.proof.root.propose(solution.bound, dual)
        self.search.raise_bound(solution.bound)

    def _stalled(self, bounds: list[float], stall: _Stall) -> bool:
        if len(bounds) <= stall.rounds:
            return False
        progress = bounds[-1] - bounds[-1 - stall.rounds]
        return progress <= stall.part * (self.search.upper - bounds[-1])

    def _cut_at_centre(self, solution: LpSolution, step: float) -> bool:
        if not self.relaxation.smooth:
            return False
        self._centre += step * (solution.values - self._centre)
        return self.lp.add_violated(self.relaxation.rough_cuts(self._centre), solution.values) > 0

    def _visit(self, queue: NodeQueue, pseudocosts: Pseudocosts, subproblem: Subproblem) -> None:
        search, size, proof = self.search, self.relaxation.purchases, subproblem.proof
        lower, upper = subproblem.limits(size)
        search.clock.work.free_purchases += int((lower < upper).sum())
        self.lp.restrict(lower, upper)
        self._centre[:size] = self._centre[:size].clip(lower, upper)
        solution = self._tighten()
        bound = max(subproblem.bound, solution.bound)
        if subproblem.decision is not None:
            pseudocosts.learn(subproblem.decision, min(bound, search.upper) - subproblem.bound)
        self._seek_plans(solution, bound)
        if bound >= search.cutoff:
            self._record(proof, solution)
            return
        was_free = (lower < upper).any()
        self._record(proof, solution, self._fix_by_reduced_costs(solution, lower, upper))
        free = np.flatnonzero(lower < upper)
        if was_free and not len(free):
            queue.put(Subproblem.within(bound, lower, upper, proof))
            return
        if not len(free):
            queue.give_up(bound)
            return
        column = self._choose(pseudocosts, solution, free)
        purchase = int(self.relaxation.node[column]), int(self.relaxation.element[column])
        children = (None, None) if proof is None else proof.branch(*purchase)
        for side, child in enumerate(children):
            lower[column] = upper[column] = side
            distance = abs(side - solution.values[column])
            decision = Decision(column, side, distance) if WHOLE < distance < 1 - WHOLE else None
            queue.put(Subproblem.within(bound, lower, upper, child, decision))

    def _seek_plans(self, solution: LpSolution, bound: float) -> None:
        self._visits += 1
        if bound < self.search.cutoff and self._visits % _ROUNDING_PERIOD == 1:
            self.round(solution, _NODE_EFFORT)
        if self._visits >= _FIRST_POLISH and self._visits.bit_count() == 1:
            self.local.polish()

    def _fix_by_reduced_costs(self, solution: LpSolution, lower: Floats, upper: Floats) -> Mask:
        """Fix each purchase whose reduced cost alone would close the gap. Returns those at 0."""
        reduced = solution.reduced[: len(lower)]
        settled = (solution.bound + np.abs(reduced) >= self.search.cutoff) & (lower < upper)
        excluded = settled & (reduced > 0)
        upper[excluded] = 0
        if self.search.proof is None:  # a certificate has a rule for fixing to 0 only
            lower[settled & (reduced < 0)] = 1
        return excluded

    def _fractional(self, solution: LpSolution) -> Indices:
        purchases = solution.values[: self.relaxation.purchases]
        return np.flatnonzero(np.abs(purchases - 0.5) < 0.5 - WHOLE)

    def _tighten(self) -> LpSolution:
        """Add cuts while they pay."""
        search, relaxation, lp = self.search, self.relaxation, self.lp
        lp.shed()
        bounds: list[float] = []
        previous = None
        while True:
            solution = lp.solve()
            values = solution.values
            bounds.append(solution.bound)
            whole = not len(self._fractional(solution))
            if solution.bound >= search.cutoff:
                return solution
            if not whole and self._stalled(bounds, _NODE_STALL):
                return solution
            if not whole and self._cut_at_centre(solution, _NODE_STEP):
                continue
            # A violation within HiGHS's tolerance would bring the same cut back for ever.
            moved = previous is None or not np.array_equal(previous, values)
            previous = values
            cuts = relaxation.cuts(values)
            if moved and lp.add_violated(cuts, values):
                continue
            if not whole:
                return solution
            cuts, usage = relaxation.exact_cuts(values)
            self._offer(usage > 0.5)
            if solution.bound >= search.cutoff:
                return solution
            if not (moved and lp.add_violated(cuts, values)):
                return lp.refine()

    def _choose(self, pseudocosts: Pseudocosts, solution: LpSolution, free: Indices) -> int:
        """Branch as near the root as possible, where a purchase serves the most leaves."""
        values = solution.values
        columns = np.intersect1d(self._fractional(solution), free, assume_unique=True)
        if not len(columns):
            # With near ties, what counts as whole can still leave a gap above `GAP`.
            return int(free[np.abs(values[free] - values[free].round()).argmax()])
        depth = self.search.priced.tree.depth[self.relaxation.node[columns]]
        columns = columns[depth == depth.min()]
        untried = pseudocosts.untried(columns)
        untried = untried[np.argsort(np.abs(values[untried] - 0.5), kind="stable")[:_PROBES]]
        if len(untried) and len(columns) > 1:
            estimates = np.minimum(self.lp.probe(untried, _PROBE_ITERATIONS), self.search.upper)
            for column, pair in zip(untried, estimates, strict=True):
                for side in 0, 1:
                    decision = Decision(column, side, abs(side - values[column]))
                    pseudocosts.learn(decision, max(0.0, pair[side] - solution.bound))
        return int(columns[pseudocosts.scores(columns, values[columns]).argmax()])

    def _record(
        self, proof: ProofNode | None, solution: LpSolution, excluded: Mask | None = None
    ) -> None:
        if proof is None:
            return
        purchases = np.zeros(self.relaxation.sold.shape, np.bool_)
        if excluded is not None:
            purchases[self.relaxation.sold] = excluded
        proof.bound(self._dual(solution.rows, self._duals(solution)), purchases)

    def _duals(self, solution: LpSolution) -> Floats:
        if solution.bound == math.inf:
            return self.lp.farkas_duals(2 * self.search.upper)
        return solution.duals

    def _dual(self, rows: Rows, duals: Floats) -> Dual:
        """The dual solution in the problem's own terms."""
        used = np.flatnonzero(duals)
        reasons = () if rows.reasons is None else rows.reasons[used]
        pairs = zip(reasons, duals[used].tolist(), strict=True)
        return self.relaxation._in_rules((rule, dual) for rules, dual in pairs for rule in rules())
