"""Branch and bound on the inner nodes' purchases, with the flow LP's first-order bounds.

Such bounds come quickly to six or seven digits, but not to nine. So they only narrow the root's
purchases down. For each choice that remains, the subtrees are then solved exactly, one by one.
docs/concepts/steiner.md lists the steps.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Floats, Mask
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.first_order import Patience, Schedule
from kstage.solvers.core.mappings import TableSearch, restricted
from kstage.solvers.exact.branch_and_bound import BranchAndBound, Pseudocosts, Subproblem
from kstage.solvers.exact.proving import cut_and_branch, for_subproblem
from kstage.solvers.kernels.lanes import Lanes
from kstage.solvers.steiner.directed_cuts import undominated_edges
from kstage.solvers.steiner.dual_ascent import spanning_forest
from kstage.solvers.steiner.flow.model import FlowModel
from kstage.solvers.steiner.flow.rounding import Rounding
from kstage.solvers.steiner.flow.solver import FlowSolver
from kstage.solvers.steiner.flow.start import warm_start
from kstage.solvers.steiner.flow.subproblem import FlowSubproblem
from kstage.solvers.steiner.flow.subtrees import Outcome, solve_subtrees

#: When the bound of the whole problem counts as stalled.
_ROOT_PATIENCE = Patience(1000, 0.2)
#: The same for any other subproblem, whose children carry its iteration on.
_NODE_PATIENCE = Patience(100, 0.3)
#: From this many flows on, all threads work on one subproblem.
_MANY_FLOWS = 100_000
#: Below this relative gap, single precision gains no more, so what is left counts as a tie.
_TIE_GAP = 2e-5
#: A column's scale for the pseudocosts is its price over the root's typical price, plus this.
_LEAST_SCALE = 1e-3
#: Below the root, one subproblem in this many is rounded.
_ROUNDING_PERIOD = 16
#: A subproblem starts with at most this primal weight, so that its duals can move.
_STARTING_WEIGHT = 5.0
#: The root's prices are tilted by this many times the gap.
_TILT = 2.0
#: They are tilted further by this fraction of the incumbent's cost.
_LEAST_TILT = 1e-6
#: Tilting has made progress once it leaves under this fraction of the undecided edges.
_TILT_PROGRESS = 0.9
#: After progress at iteration k, tilting goes on until iteration 2 k plus this many.
_TILT_PATIENCE = 200


class _WarmStart(NamedTuple):
    """What a subproblem inherits from its parent."""

    #: The parent's iterate, unless too many are saved already.
    state: Lanes | None = None
    weight: float = 1.0
    #: Whether a branch on a purchase below the tree's root has led here.
    is_deep: bool = False


@dataclass
class _Shared:
    """What the threads have in common."""

    search: TableSearch
    model: FlowModel
    #: By the root's purchases, what solving their subtrees proved.
    solved: dict[bytes, Outcome] = field(default_factory=dict)
    visits: int = 0
    near_ties: int = 0
    saved_bytes: int = 0


def branch_and_bound(search: TableSearch, graph: Graph) -> None:
    """Close the gap of `search`, unless the numbers defeat the exact solves of the subtrees."""
    priced, threads = search.priced, search.parameters.threads
    model = FlowModel(priced, graph, 2 * search.upper, search.clock, search.parameters)
    shared, is_large = _Shared(search, model), len(model.layout.flow_tail) >= _MANY_FLOWS
    first = _FlowBrancher(shared, seed=1, threads=threads if is_large else 1)
    warm_start(model, priced.owned(search.plan), first.solver.point, search.clock)
    sold, forced = np.isfinite(priced.price), np.zeros(priced.price.shape, np.bool_)
    if search.proof is None:  # the verifier has no rules for these reductions
        search.raise_bound(first.solver.bound().value)
        sold = undominated_edges(priced)
        # Some optimal plan owns all that is free at the root, up to cycles.
        is_free = sold[0] & (model.price[0] == 0)
        forced[0] = spanning_forest(graph, is_free)
        sold[0] &= forced[0] | ~is_free
    proof = None if search.proof is None else search.proof.root
    root = Subproblem(search.lower, sold, forced, proof, warm_start=_WarmStart())
    pseudocosts = Pseudocosts(model.price.ravel() / model.unit[0] + _LEAST_SCALE)
    seeds = () if is_large else range(2, threads + 1)
    others = (_FlowBrancher(shared, seed, threads=1) for seed in seeds)
    BranchAndBound(search, root, pseudocosts).run(first, others)


class _FlowBrancher:
    """One iterate of the flow LP, on which so many `threads` work."""

    def __init__(self, shared: _Shared, seed: int, threads: int) -> None:
        self._shared, self._search, self._threads = shared, shared.search, threads
        self.solver = FlowSolver(shared.model, shared.search.clock, threads)
        self._rounding = Rounding(shared.search, shared.model.price, seed)
        self._visits = 0
        #: The subproblem that was bounded last.
        self._active: FlowSubproblem

    def bound(self, subproblem: Subproblem) -> None:
        shared, (state, weight, _) = self._shared, subproblem.warm_start
        self._visits += 1
        shared.visits += 1
        if state is not None:
            self.solver.state[:] = state
            shared.saved_bytes -= state.nbytes // 2  # two children share it
        self.solver.weight = min(weight, _STARTING_WEIGHT)
        self._active = FlowSubproblem(self._search, self.solver, subproblem, shared.visits == 1)
        self._converge(self._active)
        self._active.settle()

    def split(self, subproblem: Subproblem, pseudocosts: Pseudocosts) -> list[Subproblem]:
        active, model, owned = self._active, self._shared.model, self.solver.owned()
        columns = active.fractional(owned)
        if not len(columns):
            return self._finish(active, active.rounded(owned))
        if self._has_ties(active):
            return self._branch_and_cut(subproblem)
        owner, edge = divmod(pseudocosts.best(columns, owned.ravel()[columns]), model.edges)
        # Only where no ancestor can buy the edge is owning it the same as buying it.
        buyer = next(node for node in model.tree.path(owner) if subproblem.sold[node, edge])
        return self._branch(subproblem, buyer, edge, owned[owner, edge] if buyer == owner else 0.5)

    def _converge(self, active: FlowSubproblem) -> None:
        """Iterate until the bound stalls.

        If that leaves nothing to branch on, the subtrees have been solved for the root's purchases.
        """
        search, shared, schedule = self._search, self._shared, Schedule()
        patience = _ROOT_PATIENCE if active.is_root else _NODE_PATIENCE
        rounds_at_the_end = active.is_root or self._visits % _ROUNDING_PERIOD == 0
        while True:
            duals = active.advance(schedule)
            if active.is_pruned:
                return
            owned = self.solver.owned()
            is_integral = not len(active.fractional(owned))
            will_branch = not is_integral and schedule.stalled(patience, search.upper)
            is_due = active.is_root and self._rounding.is_due(schedule.done)
            if is_due or (will_branch and rounds_at_the_end):
                self._rounding.improve(owned, active.is_root)
            is_close = self._has_ties(active) or (is_integral and active.gap <= _TIE_GAP)
            if not schedule.stalled(patience, search.upper) and not is_close:
                continue
            bought = active.rounded(owned)
            if not is_integral or bought.tobytes() in shared.solved:
                return
            shared.solved[bought.tobytes()] = solve_subtrees(
                search,
                shared.model.graph,
                self._rounding.with_root(owned, bought),
                duals if self._has_general_duals(active.subproblem) else None,
                active.rules,
                search.parameters.threads if active.is_root else self._threads,
            )

    def _has_general_duals(self, subproblem: Subproblem) -> bool:
        """Whether the subproblem's bounds on subtrees hold in other subproblems too.

        In a certificate they need the root's purchases to be forced, which a free one is not.
        """
        is_certifiable = subproblem.proof is None or bool(self._shared.model.price[0].all())
        return is_certifiable and not subproblem.warm_start.is_deep

    def _has_ties(self, active: FlowSubproblem) -> bool:
        """Whether branching has nothing to gain, and branch and cut is quick enough to help.

        Only the simplex method's exact bound can dismiss many choices of equal cost at once.
        """
        model, parameters = self._shared.model, self._search.parameters
        is_small = model.edges <= parameters.tie_edges and model.price.size <= parameters.tie_table
        return is_small and active.gap <= _TIE_GAP

    def _finish(self, active: FlowSubproblem, bought: Mask) -> list[Subproblem]:
        """Close a subproblem whose purchases are integral, or split it where two choices tie."""
        shared, subproblem = self._shared, active.subproblem
        moved = self._isolate(active, bought)
        if active.is_pruned:
            return []
        if active.undecided.any():
            if self._has_ties(active) or shared.near_ties >= self._search.parameters.near_ties:
                return self._branch_and_cut(subproblem)
            shared.near_ties += 1
            return self._branch(subproblem, 0, int(np.where(active.undecided, moved, -1).argmax()))
        outcome = shared.solved.get(active.bought.tobytes())
        if outcome is None:  # fixing has led to other purchases than `bought`, so start again
            inherited = _WarmStart(is_deep=subproblem.warm_start.is_deep)
            return [replace(subproblem, decision=None, warm_start=inherited)]
        if subproblem.proof is not None:
            subproblem.proof.bound(outcome.dual)
        subproblem.bound = max(subproblem.bound, outcome.bound)
        return []

    def _isolate(self, active: FlowSubproblem, bought: Mask) -> Floats:
        """Try to fix the root's purchases at `bought`. Returns how far the LP moves each from it.

        Optimal duals seldom leave the slack that fixing needs. So the iteration goes on at prices
        that are tilted against `bought` by more than the gap, while the bound keeps the true ones.
        """
        solver, schedule = self.solver, Schedule()
        tilt = (_TILT * active.gap + _LEAST_TILT) * self._search.upper
        solver.tilt(np.where(bought, tilt, -tilt) * active.undecided)
        solver.weight = 1.0
        left, end = active.undecided.sum(), _TILT_PATIENCE
        while active.undecided.any() and not active.is_pruned and schedule.done < end:
            active.advance(schedule)
            active.settle()
            if active.undecided.sum() < _TILT_PROGRESS * left:
                left, end = active.undecided.sum(), 2 * schedule.done + _TILT_PATIENCE
        solver.tilt(np.zeros(len(bought)))
        return np.abs(solver.owned()[0] - bought)

    def _branch(
        self, subproblem: Subproblem, buyer: int, edge: int, amount: float = 0.5
    ) -> list[Subproblem]:
        shared = self._shared
        has_room = shared.saved_bytes < self._search.parameters.saved_bytes
        state = self.solver.state.copy() if has_room else None
        shared.saved_bytes += 0 if state is None else state.nbytes
        is_deep = subproblem.warm_start.is_deep or buyer > 0
        subproblem.warm_start = _WarmStart(state, self.solver.weight, is_deep)
        return subproblem.branch(buyer * shared.model.edges + edge, (buyer, edge), amount)

    def _branch_and_cut(self, subproblem: Subproblem) -> list[Subproblem]:
        """Leave the subproblem to branch and cut, which adds its steps to the same proof."""
        search = self._search
        mapping = restricted(search, subproblem.sold, subproblem.forced)
        parameters = for_subproblem(search.parameters, self._threads)
        inner = search.mapped(mapping, Clock(parent=search.clock), parameters)
        if search.proof is not None and subproblem.proof is not None:
            inner.proof = copy.copy(search.proof)
            inner.proof.root = subproblem.proof
        cut_and_branch(inner)
        if subproblem.proof is not None:
            subproblem.proof.bound([])  # with no rules, the step counts what the root must buy
        bound = search.upper if inner.closed else mapping.offset + inner.lower
        subproblem.bound = max(subproblem.bound, bound)
        return []
