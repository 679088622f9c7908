"""The compiled moves, set up for one tree. Every other move is made of calls to these."""

from typing import Any

import numpy as np

from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.purchase_timing import Usage, usage
from kstage.solvers.local import moves
from kstage.solvers.local.heuristics import NO_FOCUS, address_of, heuristic_for, new_stream

#: What is bought already keeps this fraction of its price, which breaks ties.
OWNED = 1e-3
#: A call of a kernel from Python counts as this many steps.
_STEPS_PER_CALL = 500
#: Setting up a state counts as this many calls.
_CALLS_PER_STATE = 6
#: A call counts for less where a slow heuristic's small budget would not allow this many.
_LEAST_CALLS = 4000
#: Each `mass` is raised by this fraction of the greatest, so that one can divide by it.
_LEAST_MASS = 1e-9


class Sweeper:
    """Lets the leaves of `priced` respond to prices, and counts the steps that this takes.

    No price is above `ceiling`, so a purchase that is ruled out is merely too expensive.
    """

    def __init__(self, priced: PricedTree, ceiling: float, rng: np.random.Generator) -> None:
        tree = priced.tree
        self.priced, self.tree, self.rng = priced, tree, rng
        self.price: Floats = np.ascontiguousarray(np.minimum(priced.price, ceiling))
        self.every_element: Indices = np.arange(self.price.shape[1])
        total = np.where(np.isfinite(priced.price), priced.price, 0.0).sum(axis=1)
        #: For each leaf, a measure of its weight in the expected cost.
        self.mass: Floats = total + (_LEAST_MASS * total.max() or 1.0)
        self._heuristic, tables, self.budget = heuristic_for(priced.problem, rng)
        self._call_steps = min(_STEPS_PER_CALL, self.budget // _LEAST_CALLS)
        address = address_of(self._heuristic)
        self._compiled = address is not None
        self._solver = moves.Solver(
            run=address or self._heuristic,
            tables=tables,
            start=np.cumsum([0] + [len(clients) for clients in tree.clients]),
            clients=np.concatenate(tree.clients).astype(np.int64),
            stream=new_stream(rng),
            steps=np.zeros(1, np.int64),
        )
        self._leaves = np.array(tree.leaves)
        self._spans = np.searchsorted(tree.leaves, np.column_stack((range(len(tree)), tree.end)))

    @property
    def steps(self) -> int:
        return int(self._solver.steps[0])

    def count(self, steps: int = 0, calls: int = 0) -> None:
        """Charge for work done elsewhere."""
        self._solver.steps[0] += steps + calls * self._call_steps

    def state(self, use: Mask) -> Usage:
        """A new state in which each leaf has its row of `use`."""
        self.count(calls=_CALLS_PER_STATE)
        return usage(self.tree, self.price, use.copy())

    def cost(self, state: Usage) -> float:
        return float(np.minimum(self.price[0], state.later[0]).sum())

    def leaves(self, node: int = 0) -> Indices:
        first, last = self._spans[node]
        return self._leaves[first:last]

    def inherited(self, state: Usage, node: int) -> Mask:
        """What the ancestors of `node` buy."""
        above = self.tree.path(node)[:-1]
        return np.asarray((self.price[above] < state.later[above]).any(axis=0))

    def solve(self, prices: Floats, clients: Indices, current: Mask) -> Mask:
        """A solution for `clients`, which the heuristic may base on `current`."""
        solver, use = self._solver, current.copy()
        steps = self._heuristic(solver.tables, prices, clients, use, NO_FOCUS, solver.stream)
        self.count(steps, calls=1)
        return use

    def sweep(
        self,
        state: Usage,
        leaves: Indices,
        focus: Indices = NO_FOCUS,
        *,
        marginal: Floats | float = 1.0,
        full: Floats | float = 0.0,
        given: Floats | None = None,
        sharing: float = moves.TIE_BREAK,
    ) -> float:
        """Let each of `leaves` respond, and return the change in the plan's cost.

        A leaf pays `marginal` times its marginal prices, plus `full` times its own prices or its
        row of `given`. It looks for improvements near `focus`, or else builds a new solution.
        """
        weights = np.empty((2, len(self.every_element)))
        weights[0], weights[1] = marginal, full
        given = self.price if given is None else given
        return self._run(moves.sweep, state, leaves, given, weights, sharing, focus)

    def follow(
        self, state: Usage, leaves: Indices, prices: Floats, focus: Indices = NO_FOCUS
    ) -> float:
        """A `sweep` in which each leaf pays just its row of `prices`."""
        return self.sweep(state, leaves, focus, marginal=0.0, full=1.0, given=prices)

    def kick(self, state: Usage, nodes: Indices, steps: int) -> float:
        """Kick the subtrees of random `nodes` for that many `steps`. Returns the change in cost."""
        if not len(self.every_element):
            self.count(steps)
            return 0.0
        return self._run(moves.kick, state, self._leaves, self._spans[nodes], self.steps + steps)

    def _run(self, move: Any, *arguments: object) -> float:
        change = (move if self._compiled else move.py_func)(self._solver, *arguments)
        self.count(calls=1)
        return float(change)
