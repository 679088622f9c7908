"""HiGHS: its settings, and a linear program that gains and sheds cuts, with checked bounds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from kstage.instances.support.arrays import Floats, Indices
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.parameters import GAP
from kstage.solvers.core.relaxation import Rows

Status = highspy.HighsModelStatus

#: A cut goes once it has been slack in this many solves.
_PATIENCE = 4
#: A cut is added if it is violated by more than this, which is above HiGHS's tolerance.
_VIOLATION = 5e-7
#: HiGHS's default tolerance for reduced costs.
_DUAL_TOLERANCE = 1e-7
#: The least such tolerance that HiGHS accepts.
_FINE_DUAL_TOLERANCE = 1e-10
#: The values of HiGHS's option `simplex_strategy`.
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
_NO_ITERATION_LIMIT = 2**31 - 1
_SOLVED = Status.kOptimal, Status.kInfeasible


def configure(highs: Any, **options: object) -> Any:
    # `threads` cannot change within a process, and kstage runs its own threads instead.
    settings = {"output_flag": False, "threads": 1, "mip_rel_gap": GAP / 4, "mip_abs_gap": 0.0}
    for name, value in (settings | options).items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refused the option {name} = {value!r}")
    return highs


def run_highs(highs: Any, clock: Clock) -> Any:
    """Solve within the time left, and return the status."""
    clock.check()
    while True:
        # For an LP, HiGHS holds its limit against the time of all runs of this object together.
        highs.setOptionValue("time_limit", highs.getRunTime() + clock.remaining)
        highs.run()
        status = highs.getModelStatus()
        # HiGHS's time runs on while another thread compiles a kernel, and ours does not.
        if status != Status.kTimeLimit or not clock.remaining:
            return status


class Unsolved(Exception):
    """HiGHS gave up on a linear program."""


@dataclass(frozen=True)
class LpSolution:
    """`bound` follows from the `duals` of `rows`. It is infinite if the LP is infeasible."""

    bound: float
    values: Floats
    reduced: Floats
    rows: Rows
    duals: Floats


class LinearProgram:
    def __init__(self, cost: Floats, upper: Floats, clock: Clock) -> None:
        self.cost = cost
        self.clock = clock
        self.lower = np.zeros(len(cost))
        self.upper = upper.copy()
        self.highs = configure(highspy.Highs(), presolve="off")
        self.highs.addCols(len(cost), cost, self.lower, self.upper, 0, [], [], [])
        self.rows = Rows.joined([])
        self._age = np.zeros(0, np.int64)
        self._permanent = np.zeros(0, np.bool_)

    def add(self, rows: Rows, permanent: bool = False) -> None:
        upper = np.full(rows.size, np.inf)
        status = self.highs.addRows(
            rows.size, rows.lower, upper, len(rows.value), rows.start[:-1], rows.column, rows.value
        )
        if status == highspy.HighsStatus.kError:
            raise Unsolved
        self.rows = Rows.joined([self.rows, rows])
        self._age = np.concatenate((self._age, np.zeros(rows.size, np.int64)))
        self._permanent = np.concatenate((self._permanent, np.full(rows.size, permanent)))

    def add_violated(self, rows: Rows, values: Floats) -> float:
        """Add the rows that `values` violates, and return their total violation."""
        slack = rows.slack(values)
        violated = slack < -_VIOLATION
        if violated.any():
            self.add(rows.take(violated))
        return -float(slack[violated].sum())

    def shed(self) -> None:
        """Remove the cuts that have long been slack."""
        keep = (self._age < _PATIENCE) | self._permanent
        if not keep.all():
            self.highs.deleteRows(int((~keep).sum()), np.flatnonzero(~keep))
            self.rows = self.rows.take(keep)
            self._age = self._age[keep]
            self._permanent = self._permanent[keep]

    def copy_rows(self, other: LinearProgram) -> None:
        self.add(other.rows.take(other._permanent), permanent=True)
        self.add(other.rows.take(~other._permanent))

    def restrict(self, lower: Floats, upper: Floats) -> None:
        """Set the bounds of the first columns."""
        size = len(lower)
        changed = np.flatnonzero((lower != self.lower[:size]) | (upper != self.upper[:size]))
        self.lower[:size] = lower
        self.upper[:size] = upper
        self.highs.changeColsBounds(len(changed), changed, lower[changed], upper[changed])

    def solve(self) -> LpSolution:
        if self._run() == Status.kInfeasible:
            return LpSolution(math.inf, self.lower, self.cost, self.rows, np.zeros(self.rows.size))
        solution = self.latest()
        self._age = np.where(self.rows.slack(solution.values) > _VIOLATION, self._age + 1, 0)
        return solution

    def refine(self) -> LpSolution:
        """Solve again, with reduced costs as exact as HiGHS can make them."""
        self.highs.setOptionValue("dual_feasibility_tolerance", _FINE_DUAL_TOLERANCE)
        try:
            return self.solve()
        finally:
            self.highs.setOptionValue("dual_feasibility_tolerance", _DUAL_TOLERANCE)

    def latest(self) -> LpSolution:
        """Where HiGHS stands. The bound is worked out here from the duals, and holds for any."""
        solution = self.highs.getSolution()
        duals = np.maximum(solution.row_dual, 0.0)
        if len(duals) != self.rows.size:
            duals = np.zeros(self.rows.size)
        bound, reduced = self._dual_bound(self.cost, duals)
        return LpSolution(bound, np.array(solution.col_value), reduced, self.rows, duals)

    def farkas_duals(self, bound: float) -> Floats:
        """For an infeasible LP, duals that prove `bound`: a multiple of a Farkas ray."""
        _, found, ray = self.highs.getDualRay()
        if not found:  # HiGHS has no ray for a row that the columns' bounds alone violate
            rows = self.rows
            best = np.where(rows.value > 0, self.upper[rows.column], self.lower[rows.column])
            ray = rows._replace(column=np.arange(len(best))).slack(best) < -_VIOLATION
        duals = np.maximum(ray, 0.0)
        rate, _ = self._dual_bound(np.zeros(len(self.cost)), duals)
        if rate <= _VIOLATION * duals.max(initial=0.0):
            raise Unsolved
        return duals * (bound / rate)

    def probe(self, columns: Indices, iterations: int) -> Floats:
        """Strong branching: an estimate of the bound with each column at 0 and at 1."""
        estimates = np.empty((len(columns), 2))
        basis = self.highs.getBasis()
        self.highs.setOptionValue("simplex_iteration_limit", iterations)
        for position, column in enumerate(columns.tolist()):
            for value in 0, 1:
                self.highs.changeColBounds(column, value, value)
                infeasible = self._simplex() == Status.kInfeasible
                estimates[position, value] = (
                    np.inf if infeasible else self.highs.getObjectiveValue()
                )
                self.highs.setBasis(basis)
            self.highs.changeColBounds(column, self.lower[column], self.upper[column])
        self.highs.setOptionValue("simplex_iteration_limit", _NO_ITERATION_LIMIT)
        return estimates

    def _dual_bound(self, cost: Floats, duals: Floats) -> tuple[float, Floats]:
        """The Lagrangian bound of `duals`, and the reduced costs."""
        reduced = cost - self.rows.weighted_sum(duals, len(cost))
        corner = np.where(reduced > 0, self.lower, self.upper)
        return float((duals * self.rows.lower).sum() + (reduced * corner).sum()), reduced

    def _simplex(self) -> object:
        status = run_highs(self.highs, self.clock)
        _, iterations = self.highs.getInfoValue("simplex_iteration_count")
        self.clock.work.lp_solves += 1
        self.clock.work.simplex_iterations += max(iterations, 0)
        return status

    def _run(self) -> object:
        """Nearly parallel cuts can defeat the simplex method. It then gets fresh starts."""
        status = self._simplex()
        for strategy in _DUAL_SIMPLEX, _PRIMAL_SIMPLEX:
            if status in _SOLVED:
                return status
            self.clock.check()
            # Unlike `clearSolver`, this also discards the scaling that the first rows led to.
            self.highs.passModel(self.highs.getLp())
            self.highs.setOptionValue("simplex_strategy", strategy)
            status = self._simplex()
            self.highs.setOptionValue("simplex_strategy", _DUAL_SIMPLEX)
        self.clock.check()
        # An inexact solution still gives a valid bound, and something to branch on.
        if status not in _SOLVED and not self.highs.getSolution().value_valid:
            raise Unsolved
        return status
