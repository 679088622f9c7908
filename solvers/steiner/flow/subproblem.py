"""One subproblem of the branch and bound on the flow LP: its bound, and what that has fixed."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.first_order import Schedule
from kstage.solvers.core.mappings import TableSearch
from kstage.solvers.core.proof import Rule
from kstage.solvers.exact.branch_and_bound import Subproblem
from kstage.solvers.steiner.flow.lagrangian import Bound
from kstage.solvers.steiner.flow.solver import FlowSolver

#: An amount within this of 0 or 1 counts as integral.
_INTEGRAL = 0.05
#: Past this relative gap, too many choices at the root would need their subtrees solved, and it is
#: quicker to branch inside those.
_WIDE_GAP = 1e-4

#: Gives each tree node's rule for a certificate. It is lazy, since most bounds never need that.
Rules = Callable[[], list[tuple[Rule, float]]]


class FlowSubproblem:
    """`subproblem`, whose columns are tree nodes × edges, while `solver` works on it.

    `is_root` says that it is the whole problem, so that its bound is one on Z*.
    """

    def __init__(
        self, search: TableSearch, solver: FlowSolver, subproblem: Subproblem, is_root: bool
    ) -> None:
        self._search, self._solver, self._model = search, solver, solver.model
        self.subproblem, self.is_root = subproblem, is_root
        #: In a certifying run, the rules of the last bound.
        self.rules: Rules = list
        #: In a certifying run, the last bound, until `settle` has used it.
        self._unsettled: Bound | None = None
        solver.restrict(subproblem.sold, subproblem.forced)

    @property
    def gap(self) -> float:
        upper = self._search.upper
        return 1 - self.subproblem.bound / upper if upper else 0.0

    @property
    def is_pruned(self) -> bool:
        return self.subproblem.bound >= self._search.cutoff

    @property
    def bought(self) -> Mask:
        """The edges that the tree's root must buy, or gets for nothing."""
        return self.subproblem.forced[0] | (self.subproblem.sold[0] & (self._model.price[0] == 0))

    @property
    def undecided(self) -> Mask:
        """The edges that the tree's root may or may not buy."""
        return self.subproblem.sold[0] & ~self.bought

    def fractional(self, owned: Floats) -> Indices:
        """The columns to branch on, all of the earliest stage that has any."""
        tree, priced = self._model.tree, self._model.priced
        is_fractional = np.abs(owned - 0.5) < 0.5 - _INTEGRAL
        at_root = np.flatnonzero(is_fractional[0] & self.undecided)
        if len(at_root) or self.gap <= _WIDE_GAP or tree.stages <= 2 or not self.undecided.any():
            return at_root
        sold, is_free = self.subproblem.sold, self._model.price == 0
        is_certain = priced.owned(self.subproblem.forced | (sold & is_free))
        is_fractional &= priced.owned(sold) & ~is_certain
        is_fractional[tree.is_leaf] = False
        earliest = tree.depth[is_fractional.any(axis=1)].min(initial=tree.stages)
        return np.flatnonzero(is_fractional & (tree.depth == earliest)[:, None])

    def rounded(self, owned: Floats) -> Mask:
        """The purchases of the tree's root that are nearest to `owned`."""
        return self.bought | (self.undecided & (owned[0] > 0.5))

    def advance(self, schedule: Schedule) -> Bound:
        """Iterate from one restart to the next, and fix what the new bound allows.

        A certificate must hold the dual behind each fixing, so there that waits for `settle`.
        """
        solver, subproblem = self._solver, self.subproblem
        solver.run(schedule.next_run)
        duals = solver.bound()
        schedule.record(duals.value)
        if subproblem.proof is None:
            self._fix(duals)
        else:
            potential = solver.point.potential.copy()
            self.rules = cache(partial(solver.rules, potential, solver.degrees()))
            if duals.value > subproblem.bound:
                subproblem.proof.propose(duals.value, self.rules)
            self._unsettled = duals
        subproblem.bound = max(subproblem.bound, duals.value)
        if self.is_root:
            self._search.raise_bound(subproblem.bound)
        return duals

    def settle(self) -> None:
        """In a certifying run, fix what the last bound allows, and record why."""
        proof = self.subproblem.proof
        if proof is None or self._unsettled is None:
            return
        duals, self._unsettled = self._unsettled, None
        proof.settle()
        withdrawn, needed = self._fix(duals)
        if withdrawn[0].any() or needed.any():
            proof.bound(self.rules(), withdrawn)
        if needed.any():
            self.subproblem.proof = proof.require(0, np.flatnonzero(needed).tolist(), self.rules())

    def _fix(self, duals: Bound) -> tuple[Mask, Mask]:
        """Returns the purchases that are withdrawn, and the edges that the root now must buy."""
        subproblem, room = self.subproblem, self._search.cutoff - duals.value
        room = math.inf if room <= 0 or self.is_pruned else room
        withdrawn = subproblem.sold & (duals.if_bought > room)
        needed = self.undecided & (duals.if_passed_over > room)
        if subproblem.proof is not None:
            withdrawn[1:] = False  # these save little time, and would fill the certificate
        if withdrawn.any() or needed.any():
            subproblem.sold &= ~withdrawn
            subproblem.forced[0] |= needed
            self._solver.restrict(subproblem.sold, subproblem.forced)
        return withdrawn, needed
