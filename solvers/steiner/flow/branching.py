"""Branch and bound on the inner nodes' purchases, with first-order bounds.

Such bounds come quickly to six or seven digits, but not to nine. So they only narrow the root's
purchases down. For each choice that remains, the subtrees are then solved exactly, one by one.

A subproblem is bounded, fixed by reduced costs, and split by pseudocosts (Achterberg, Koch and
Martin 2005). docs/concepts/steiner.md lists the steps.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Floats, Mask
from kstage.solvers.core import thresholds
from kstage.solvers.core.schedule import HASTY, THOROUGH, Schedule
from kstage.solvers.core.search import Search
from kstage.solvers.core.threads import in_parallel
from kstage.solvers.exact.node_queue import NodeQueue, Pseudocosts
from kstage.solvers.steiner.flow.exact_solves import Outcome, solve_restriction, solve_subtrees
from kstage.solvers.steiner.flow.model import FlowModel
from kstage.solvers.steiner.flow.rounding import (
    FIRST_ROUNDING,
    HASTY_EFFORT,
    ROUNDING_GROWTH,
    THOROUGH_EFFORT,
    Rounding,
)
from kstage.solvers.steiner.flow.solver import FlowSolver
from kstage.solvers.steiner.flow.start import warm_start
from kstage.solvers.steiner.flow.subproblem import ActiveSubproblem, OpenSubproblem
from kstage.solvers.steiner.reductions import spanning_forest

#: From this many flows on, all threads work on one subproblem.
_LARGE = 100_000
#: Open subproblems keep their parents' iterates, up to this many bytes in all.
_SAVED_BYTES = 500_000_000
#: Integral purchases need no further iterations below this relative gap.
_SMALL_GAP = 2e-5
#: A pseudocost is per unit of  price / the root's typical price + _LEAST_SCALE.
_LEAST_SCALE = 1e-3
#: Below the root, one subproblem in this many is rounded.
_ROUNDING_PERIOD = 16
#: A subproblem starts with at most this primal weight, so that its duals can move.
_STARTING_WEIGHT = 5.0
#: tilt = (_TILT · relative gap + _LEAST_TILT) · the incumbent's cost.
_TILT, _LEAST_TILT = 2.0, 1e-6
#: If iteration k leaves under _TILT_PROGRESS of the undecided edges, tilting goes on until
#: iteration 2 k + _TILT_PATIENCE.
_TILT_PROGRESS, _TILT_PATIENCE = 0.9, 200
#: After this many near ties, the simplex method gets each further one.
_MANY_NEAR_TIES = 50
#: On a small instance, it gets a subproblem as soon as its relative gap is this small.
_TIE_GAP = 2e-5


class _Shared:
    """What the threads have in common."""

    def __init__(self, search: Search, model: FlowModel) -> None:
        self.search, self.model = search, model
        self.queue = NodeQueue(search)
        self.pseudocosts = Pseudocosts(model.price.size)
        #: The pseudocosts are per unit of this, so that an edge's price is its first estimate.
        self.scale = model.price.ravel() / model.unit[0] + _LEAST_SCALE
        #: By the root's purchases, what solving their subtrees proved.
        self.solved: dict[bytes, Outcome] = {}
        self.near_ties = 0
        self.saved_bytes = 0


def branch_and_bound(search: Search, graph: Graph, sold: Mask) -> None:
    """Close the gap of `search`, unless the numbers defeat the exact solves of the subtrees.

    Some optimal plan makes only the purchases `sold`.
    """
    model = FlowModel(search.priced, graph, 2 * search.upper, search.clock)
    shared = _Shared(search, model)
    is_large = len(model.layout.flow_tail) >= _LARGE
    first = _Brancher(shared, seed=1, threads=search.threads if is_large else 1)
    warm_start(model, search.priced.owned(search.plan), first.solver.point, search.clock)
    proof = None if search.proof is None else search.proof.root
    forced = np.zeros(sold.shape, np.bool_)
    if proof is None:
        search.raise_bound(first.solver.bound().value)
        # Some optimal plan owns all that is free, up to cycles. The verifier has no such rule.
        is_free = sold[0] & (model.price[0] == 0)
        forced[0] = spanning_forest(graph, is_free)
        sold[0] &= forced[0] | ~is_free
    shared.queue.put(OpenSubproblem.of(search.lower, sold, forced, proof))
    first.step()
    seeds = range(2, 2 if is_large or search.closed else search.threads + 1)
    in_parallel([first.work, *(_Brancher(shared, seed, threads=1).work for seed in seeds)])


class _Brancher:
    """One thread's work on the subproblems."""

    def __init__(self, shared: _Shared, seed: int, threads: int) -> None:
        self._shared, self._search, self._threads = shared, shared.search, threads
        self.solver = FlowSolver(shared.model, shared.search.clock)
        self._rounding = Rounding(shared.search, shared.model.price, seed)
        self._visits = 0

    def work(self) -> None:
        try:
            while self.step():
                pass
        except BaseException:
            # This subproblem stays open for good, and the other threads must not wait for it.
            self._search.clock.stop()
            raise

    def step(self) -> bool:
        """Visit one subproblem, if any is left."""
        node = self._shared.queue.take()
        if node is None:
            return False
        assert isinstance(node, OpenSubproblem)
        self._visits += 1
        if node.state is not None:
            self.solver.state[:] = node.state
            self._shared.saved_bytes -= node.state.nbytes // 2
        self.solver.weight = min(node.weight, _STARTING_WEIGHT)
        is_root = self._shared.queue.visited == 1
        self._visit(node, ActiveSubproblem(self._search, self.solver, self._threads, node, is_root))
        self._shared.queue.finish(node)
        return True

    def _visit(self, node: OpenSubproblem, active: ActiveSubproblem) -> None:
        shared = self._shared
        owned = self._converge(active)
        active.settle()
        self._search.clock.work.free_purchases += int((active.sold & ~active.forced).sum())
        if node.decision is not None:
            gain = min(active.bound, self._search.upper) - node.bound
            shared.pseudocosts.learn(node.decision, gain / shared.scale[node.decision.column])
        if active.is_pruned:
            return
        columns = active.fractional(owned)
        if not len(columns):
            self._finish(active, active.rounded(owned))
            return
        if self._has_ties(active):
            self._close(active, solve_restriction(self._search, active, self._threads))
            return
        scores = shared.pseudocosts.scores(columns, owned.ravel()[columns])
        best = int(columns[(scores * shared.scale[columns] ** 2).argmax()])
        owner, edge = divmod(best, shared.model.edges)
        # Only where no ancestor can buy the edge is owning it the same as buying it.
        buyer = next(above for above in shared.model.tree.path(owner) if active.sold[above, edge])
        self._branch(active, buyer, edge, owned[owner, edge] if buyer == owner else 0.5)

    def _converge(self, active: ActiveSubproblem) -> Floats:
        """Iterate until the bound stalls, and return what each node owns.

        If that leaves nothing to branch on, the subtrees have been solved for the root's purchases.
        """
        search, shared = self._search, self._shared
        schedule = Schedule(THOROUGH if active.is_root else HASTY)
        effort = THOROUGH_EFFORT if active.is_root else HASTY_EFFORT
        next_rounding = FIRST_ROUNDING if active.is_root else math.inf
        is_turn = active.is_root or self._visits % _ROUNDING_PERIOD == 0
        while True:
            duals = active.advance(schedule)
            owned = self.solver.owned()
            if active.is_pruned:
                return owned
            is_integral = not len(active.fractional(owned))
            will_branch = not is_integral and schedule.stalled(search.upper)
            if schedule.done >= next_rounding or (will_branch and is_turn):
                next_rounding = ROUNDING_GROWTH * schedule.done
                self._rounding.improve(owned, effort)
            is_close = self._has_ties(active) or (is_integral and active.gap <= _SMALL_GAP)
            if not schedule.stalled(search.upper) and not is_close:
                continue
            bought = active.rounded(owned)
            if not is_integral or bought.tobytes() in shared.solved:
                return owned
            shared.solved[bought.tobytes()] = solve_subtrees(
                search,
                shared.model.graph,
                self._rounding.with_root(owned, bought),
                duals if active.has_general_duals else None,
                active.rules,
                search.threads if active.is_root else self._threads,
            )

    def _finish(self, active: ActiveSubproblem, bought: Mask) -> None:
        """Close a subproblem whose purchases are integral, or split it where two choices tie."""
        shared = self._shared
        moved = self._isolate(active, bought)
        if active.is_pruned:
            return
        if not active.undecided.any():
            if outcome := shared.solved.get(active.bought.tobytes()):
                self._close(active, outcome)
            else:  # fixing has led to other purchases than `bought`
                shared.queue.put(active.reopened())
        elif self._has_ties(active) or shared.near_ties >= _MANY_NEAR_TIES:
            self._close(active, solve_restriction(self._search, active, self._threads))
        else:
            shared.near_ties += 1
            self._branch(active, 0, int(np.where(active.undecided, moved, -1.0).argmax()), 0.5)

    def _has_ties(self, active: ActiveSubproblem) -> bool:
        """Whether branching has nothing to gain, and the simplex method is quick enough to help.

        Only its exact bound can dismiss many choices of equal cost at once.
        """
        has_few_edges = self._shared.model.edges <= thresholds.SIMPLEX_EDGES
        is_small = has_few_edges and active.sold.size <= thresholds.SIMPLEX_TABLE
        return is_small and active.gap <= _TIE_GAP

    def _close(self, active: ActiveSubproblem, outcome: Outcome) -> None:
        if active.proof is not None:  # with no rules, the step counts what the root must buy
            active.proof.bound(outcome.dual)
        if outcome.bound < self._search.cutoff:
            self._shared.queue.give_up(max(outcome.bound, active.bound))

    def _isolate(self, active: ActiveSubproblem, bought: Mask) -> Floats:
        """Try to fix the root's purchases at `bought`. Returns how far each would rather move.

        Optimal duals seldom leave the slack that fixing needs. So the iteration goes on at prices
        that are tilted against `bought` by more than the gap, while the bound keeps the true ones.
        """
        solver = self.solver
        tilt = (_TILT * active.gap + _LEAST_TILT) * self._search.upper
        solver.tilt(np.where(bought, tilt, -tilt) * active.undecided)
        solver.weight = 1.0
        schedule = Schedule(HASTY)
        left = active.undecided.sum()
        end = _TILT_PATIENCE
        while active.undecided.any() and not active.is_pruned and schedule.done < end:
            active.advance(schedule)
            active.settle()
            if active.undecided.sum() < _TILT_PROGRESS * left:
                left = active.undecided.sum()
                end = 2 * schedule.done + _TILT_PATIENCE
        solver.tilt(np.zeros(len(bought)))
        return np.abs(solver.owned()[0] - bought)

    def _branch(self, active: ActiveSubproblem, buyer: int, edge: int, amount: float) -> None:
        shared = self._shared
        state = self.solver.state.copy() if shared.saved_bytes < _SAVED_BYTES else None
        shared.saved_bytes += 0 if state is None else state.nbytes
        for child in active.split(buyer, edge, amount):
            shared.queue.put(replace(child, state=state, weight=self.solver.weight))
