"""The moves that never raise a plan's cost, and the rule that shares the steps among them.

As in adaptive large neighbourhood search (Ropke and Pisinger 2006), after each turn of a move

    rate ← decay · rate + gain / steps,      weight = least weight + rate / Σ rates.
"""

from collections.abc import Callable

import numpy as np

from kstage.solvers.core.purchase_timing import Usage
from kstage.solvers.local.exchange import exchange
from kstage.solvers.local.restarts import Rebuilder
from kstage.solvers.local.sweeping import Sweeper

#: The least weight of a move.
_LEAST_WEIGHT = 0.1
#: The least weight of a move that changes what an inner node buys.
_LEAST_SHARED_WEIGHT = 0.3
#: What is left of a move's rate of gain after each of its turns.
_DECAY = 0.5
#: How many leaves build new solutions in one call.
_BATCH = 100


class Portfolio:
    """Each move gets steps in proportion to its weight, so those that gain get the most."""

    def __init__(self, sweeper: Sweeper, rebuilder: Rebuilder) -> None:
        self._sweeper, self._rebuilder = sweeper, rebuilder
        self._inner = np.flatnonzero(~sweeper.tree.is_leaf)
        self._next_leaf = 0
        moves: dict[Callable[[Usage, int], float], float] = {self._solve_leaves: _LEAST_WEIGHT}
        if len(self._inner):
            moves[self._exchange] = moves[self._kick_subtrees] = _LEAST_SHARED_WEIGHT
        if len(self._inner) > 1:
            moves[self._rebuild] = _LEAST_WEIGHT
        moves[self._kick_leaves] = _LEAST_WEIGHT
        self._moves = list(moves)
        self._least_weight = np.array(list(moves.values()))
        self._rate, self._weighted_steps = np.zeros((2, len(moves)))

    def turn(self, state: Usage, steps: int) -> float:
        """Apply the move that is next due, for about that many `steps`. Returns the gain."""
        sweeper, chosen = self._sweeper, int(self._weighted_steps.argmin())
        began, gain = sweeper.steps, 0.0
        while sweeper.steps < began + steps:
            gain -= self._moves[chosen](state, steps)
        taken = sweeper.steps - began
        self._rate[chosen] = _DECAY * self._rate[chosen] + max(0.0, gain) / taken
        weight = self._least_weight[chosen] + self._rate[chosen] / (self._rate.sum() or 1.0)
        self._weighted_steps[chosen] += taken / weight
        return gain

    def _solve_leaves(self, state: Usage, _: int) -> float:
        leaves, first = self._sweeper.leaves(), self._next_leaf
        self._next_leaf = first + _BATCH if first + _BATCH < len(leaves) else 0
        return self._sweeper.sweep(state, leaves[first : first + _BATCH])

    def _exchange(self, state: Usage, _: int) -> float:
        """Every stage is as likely, so the root has many more turns than any node below it."""
        tree, rng = self._sweeper.tree, self._sweeper.rng
        above = tree.path(tree.leaves[rng.integers(len(tree.leaves))])[:-1]
        return exchange(self._sweeper, state, above[rng.integers(len(above))])

    def _kick_subtrees(self, state: Usage, steps: int) -> float:
        return self._sweeper.kick(state, self._inner, steps)

    def _kick_leaves(self, state: Usage, steps: int) -> float:
        return self._sweeper.kick(state, self._sweeper.leaves(), steps)

    def _rebuild(self, state: Usage, _: int) -> float:
        node = self._inner[self._sweeper.rng.integers(1, len(self._inner))]
        return self._rebuilder.rebuild(state, int(node))
