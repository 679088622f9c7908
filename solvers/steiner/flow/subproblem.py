"""One subproblem of the first-order branch and bound: its bound, and what that has fixed."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.proof import ProofNode, Rule
from kstage.solvers.core.schedule import Schedule
from kstage.solvers.core.search import Search
from kstage.solvers.exact.node_queue import Decision, Subproblem
from kstage.solvers.kernels.lanes import Lanes
from kstage.solvers.steiner.flow.bound import Bound
from kstage.solvers.steiner.flow.solver import FlowSolver

#: An amount within this of 0 or 1 counts as integral.
_INTEGRAL = 0.05
#: Past this relative gap, too many choices at the root would need their subtrees solved, and it is
#: quicker to branch inside those.
_WIDE_GAP = 1e-4

#: Spells out the rule of each node when it is first called, since most bounds never need that.
Spelling = Callable[[], list[tuple[Rule, float]]]


@dataclass(frozen=True, order=True)
class OpenSubproblem(Subproblem):
    """A subproblem in the queue. Its columns are tree nodes × edges."""

    #: The iterate and the primal weight to go on from.
    state: Lanes | None = field(compare=False, default=None)
    weight: float = field(compare=False, default=1.0)
    #: Whether a branch below the tree's root has led here.
    is_deep: bool = field(compare=False, default=False)

    @staticmethod
    def of(bound: float, sold: Mask, forced: Mask, proof: ProofNode | None) -> "OpenSubproblem":
        return OpenSubproblem(
            bound, np.flatnonzero(forced), np.packbits(~sold).tobytes(), proof, None
        )


class ActiveSubproblem:
    """The plans that buy only what is `sold`, and all that is `forced`, by tree node and edge.

    None of them costs less than `bound`, unless it costs no less than the search's best.
    """

    def __init__(
        self, search: Search, solver: FlowSolver, threads: int, node: OpenSubproblem, is_root: bool
    ) -> None:
        self._search = search
        self._solver = solver
        self._threads = threads
        self._model = solver.model
        forced, sold = node.limits(self._model.price.size)
        self.sold: Mask = sold.reshape(self._model.price.shape) > 0
        self.forced: Mask = forced.reshape(self._model.price.shape) > 0
        self.bound = node.bound
        self.proof = node.proof
        self.is_root = is_root
        self._is_deep = node.is_deep
        #: In a certifying run, the rules of the last bound, and that bound until `settle`.
        self.rules: Spelling = list
        self._unsettled: Bound | None = None
        solver.restrict(self.sold, self.forced)

    @property
    def gap(self) -> float:
        upper = self._search.upper
        return 1 - self.bound / upper if upper else 0.0

    @property
    def has_general_duals(self) -> bool:
        """Whether its bounds on subtrees hold in other subproblems too.

        In a certificate they need the root's purchases to be forced, which a free one is not.
        """
        return not self._is_deep and (self.proof is None or bool(self._model.price[0].all()))

    @property
    def is_pruned(self) -> bool:
        return self.bound >= self._search.cutoff

    @property
    def bought(self) -> Mask:
        """The edges that the root must buy, or gets for nothing."""
        return self.forced[0] | (self.sold[0] & (self._model.price[0] == 0))

    @property
    def undecided(self) -> Mask:
        """The edges that the root may or may not buy."""
        return self.sold[0] & ~self.bought

    def fractional(self, owned: Floats) -> Indices:
        """The columns to branch on, all of the earliest stage that has any."""
        tree, priced = self._model.tree, self._model.priced
        is_fractional = np.abs(owned - 0.5) < 0.5 - _INTEGRAL
        at_root = np.flatnonzero(is_fractional[0] & self.undecided)
        if len(at_root) or self.gap <= _WIDE_GAP or tree.stages <= 2 or not self.undecided.any():
            return at_root
        is_free = self._model.price == 0
        is_fractional &= priced.owned(self.sold) & ~priced.owned(
            self.forced | (self.sold & is_free)
        )
        is_fractional[tree.is_leaf] = False
        earliest = tree.depth[is_fractional.any(axis=1)].min(initial=tree.stages)
        return np.flatnonzero(is_fractional & (tree.depth == earliest)[:, None])

    def rounded(self, owned: Floats) -> Mask:
        """The root's purchases."""
        return self.bought | (self.undecided & (owned[0] > 0.5))

    def reopened(self) -> OpenSubproblem:
        as_it_is = OpenSubproblem.of(self.bound, self.sold, self.forced, self.proof)
        return replace(as_it_is, is_deep=self._is_deep)

    def split(self, buyer: int, edge: int, amount: float) -> Iterator[OpenSubproblem]:
        """The plans in which the node `buyer` does not buy `edge`, and those in which it does."""
        proofs = (None, None) if self.proof is None else self.proof.branch(buyer, edge)
        for side, proof in enumerate(proofs):
            self.sold[buyer, edge] = self.forced[buyer, edge] = side
            child = OpenSubproblem.of(self.bound, self.sold, self.forced, proof)
            decision = Decision(buyer * self._model.edges + edge, side, abs(side - amount))
            yield replace(child, decision=decision, is_deep=self._is_deep or buyer > 0)

    def advance(self, schedule: Schedule) -> Bound:
        """Iterate from one restart to the next, and fix what the new bound allows.

        A certificate must hold the dual behind each fixing, so there that waits for `settle`.
        """
        solver = self._solver
        solver.run(schedule.next_run, self._threads)
        duals = solver.bound()
        schedule.record(duals.value)
        if self.proof is None:
            self._fix(duals)
        else:
            potential = solver.point.potential.copy()
            self.rules = cache(partial(solver.spell, potential, solver.degrees()))
            if duals.value > self.bound:
                self.proof.propose(duals.value, self.rules)
            self._unsettled = duals
        self.bound = max(self.bound, duals.value)
        if self.is_root:
            self._search.raise_bound(self.bound)
        return duals

    def settle(self) -> None:
        """In a certifying run, fix what the last bound allows, and record why."""
        if self.proof is None or self._unsettled is None:
            return
        duals, self._unsettled = self._unsettled, None
        self.proof.settle()
        withdrawn, needed = self._fix(duals)
        if withdrawn[0].any() or needed.any():
            self.proof.bound(self.rules(), withdrawn)
        if needed.any():
            self.proof = self.proof.require(0, np.flatnonzero(needed).tolist(), self.rules())

    def _fix(self, duals: Bound) -> tuple[Mask, Mask]:
        """Returns the purchases that are withdrawn, and the edges that the root now must buy."""
        room = self._search.cutoff - duals.value
        room = math.inf if room <= 0 or self.is_pruned else room
        withdrawn = self.sold & (duals.if_bought > room)
        needed = self.undecided & (duals.if_passed_over > room)
        if self.proof is not None:
            withdrawn[1:] = False  # these save little time, and would fill the certificate
        if withdrawn.any() or needed.any():
            self.sold &= ~withdrawn
            self.forced[0] |= needed
            self._solver.restrict(self.sold, self.forced)
        return withdrawn, needed
