"""Iterated local search over the tree (Lourenço, Martin and Stützle 2003), with no MIP.

The state is one solution for each leaf, and costs what `best_timing` pays to supply them all.
A search has three phases:

1. a start, from a search on a sample of the root's children where those are many;
2. restarts, from a rebuilt tree and from Lagrangian prices in turn, each combined with the best;
3. a portfolio of moves on the best plan, until the budget is spent.

Work is counted in *steps*. In a *sweep*, each leaf responds to its prices once.
"""

import math
from collections.abc import Callable
from itertools import count

import numpy as np

from kstage.instances.support.arrays import Floats, Mask
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.purchase_timing import Usage, best_timing
from kstage.solvers.local.exchange import exchange
from kstage.solvers.local.restarts import Rebuilder, sample_tree, subgradient
from kstage.solvers.local.sweeping import OWNED, Sweeper

#: By default, a search is sized for this many sweeps.
_SWEEPS = 300
#: It gets this many more sweeps, times elements / leaves.
_SWEEPS_PER_ELEMENT_AND_LEAF = 40
#: With one leaf it is sized for this many sweeps in all.
_SWEEPS_OF_ONE_LEAF = 100
#: It is never sized for more sweeps than this for each element.
_MOST_SWEEPS_PER_ELEMENT = 8
#: The leaf heuristic's whole budget of steps is used from this many leaves × elements × sweeps.
_FULL_SIZE = 16_000_000
#: It is also used from this many of those for each step of the budget.
_FULL_SIZE_PER_STEP = 4
#: With several leaves, at least this fraction of the budget is used.
_LEAST_FRACTION = 0.015
#: The search for the solver's first plan has this effort.
_OPENING_EFFORT = 0.3
#: That effort does not cut a search to fewer steps than this.
_SHORT_SEARCH = 600_000
#: The steps of a sweep are estimated from this many leaves.
_TIMED_LEAVES = 16
#: The search on a sample of the root's children gets this fraction of the steps.
_SAMPLE_FRACTION = 0.35
#: The sample has as many children as allow this many sweeps.
_SAMPLE_SWEEPS = 150
#: It has at least this many children.
_LEAST_SAMPLE = 16
#: The restarts get this fraction of the steps.
_RESTART_FRACTION = 0.85
#: There are up to this many restarts, times √effort.
_RESTARTS = 4
#: There are fewer if each could not have this many sweeps.
_LEAST_RESTART_SWEEPS = 40
#: The subgradient method takes at most this fraction of a restart's steps.
_SUBGRADIENT_FRACTION = 1 / 3
#: It takes at most this many sweeps.
_SUBGRADIENT_SWEEPS = 40
#: Rebuilding the tree takes at most this fraction of a restart's steps.
_REBUILD_FRACTION = 0.5
#: It makes at most this many attempts.
_REBUILDS = 5
#: A restart ends once this many sweeps have gained nothing.
_PATIENCE_SWEEPS = 12
#: It waits for at least this fraction of its steps.
_PATIENCE_FRACTION = 0.3
#: The search ends once this many restarts, times the effort, have matched the incumbent.
_MATCHES = 3
#: A move's turn lasts this many sweeps.
_TURN_SWEEPS = 3
#: The least and the greatest number of steps in a turn.
_TURN_STEPS = 2_000, 500_000
#: A better plan is written out for `report` at least once in this many steps.
REPORT_STEPS = 4_000_000
#: The relative difference below which two costs are equal.
_TOLERANCE = 1e-9
#: The least weight of a move.
_LEAST_WEIGHT = 0.1
#: The least weight of a move that changes what an inner node buys.
_LEAST_SHARED_WEIGHT = 0.3
#: What is left of a move's rate of gain after each of its turns.
_DECAY = 0.5
#: How many leaves build new solutions in one call.
_BATCH = 100


class LocalSearch:
    """`best` is feasible, and never costs more than the feasible plan that it starts from.

    Work is counted in steps, never by the clock, so that a plan can be reproduced. `report` is
    called with `best` between moves, and may raise to stop the search.
    """

    def __init__(
        self,
        priced: PricedTree,
        start: Mask,
        report: Callable[[Mask], None] = lambda _: None,
        seed: int = 0,
    ) -> None:
        self.priced, self.best, self._report = priced, start, report
        self._cost = priced.cost(start)
        #: The leaves' solutions in `best`.
        self._use = priced.owned(start)
        bound = self._cost if math.isfinite(self._cost) else priced.cost(np.isfinite(priced.price))
        self._sweeper = Sweeper(priced, 2 * bound or 1.0, np.random.default_rng(seed))
        self._rebuilder = Rebuilder(self._sweeper)
        self._portfolio = _Portfolio(self._sweeper, self._rebuilder)
        #: The steps of one sweep, once they are measured.
        self._sweep_steps = 1

    @property
    def steps(self) -> int:
        return self._sweeper.steps

    def polish(self, effort: float | None = None) -> None:
        """Search with `effort` times the default budget. None is the solver's opening effort."""
        steps = self._default_steps()
        if effort is None:
            self._search(max(_OPENING_EFFORT * steps, min(steps, _SHORT_SEARCH)), _OPENING_EFFORT)
        else:
            self._search(effort * steps, effort)

    def round(self, guide: Floats, sweeps: int) -> None:
        """Follow `guide`, each leaf's use of each element, then improve for so many `sweeps`."""
        sweeper = self._sweeper
        state, began = sweeper.state(self._use), sweeper.steps
        leaves, prices = sweeper.leaves(), sweeper.price * (1 + OWNED - guide.clip(0, 1))
        sweeper.follow(state, leaves, prices)
        self._sweep_steps = sweeper.steps - began
        sweeper.follow(state, leaves, prices, sweeper.every_element)
        self._settle(state)
        self._improve(state, sweeps * self._sweep_steps)
        self._combine(state)

    def improve(self, sweeps: int) -> None:
        """After a `round`, go on from the best plan, with restarts if `sweeps` allow them."""
        effort = sweeps / (_RESTARTS * _LEAST_RESTART_SWEEPS)
        if effort >= 1:
            self._search(sweeps * self._sweep_steps, effort)
        else:
            self._improve(self._sweeper.state(self._use), sweeps * self._sweep_steps)

    def _default_steps(self) -> float:
        leaves, elements = len(self.priced.tree.leaves), self.priced.price.shape[1]
        sweeps = _SWEEPS + _SWEEPS_PER_ELEMENT_AND_LEAF * elements // leaves
        sweeps = _SWEEPS_OF_ONE_LEAF if leaves == 1 else sweeps
        size = leaves * elements * min(sweeps, _MOST_SWEEPS_PER_ELEMENT * elements)
        budget = self._sweeper.budget
        fraction = min(size / min(_FULL_SIZE, _FULL_SIZE_PER_STEP * budget), 1.0)
        return float(budget * (fraction if leaves == 1 else max(fraction, _LEAST_FRACTION)))

    def _measure_sweep(self) -> Usage:
        """Let a few leaves build new solutions, and return that state."""
        sweeper = self._sweeper
        state, began, leaves = sweeper.state(self._use), sweeper.steps, sweeper.leaves()
        timed = leaves[:: math.ceil(len(leaves) / _TIMED_LEAVES)].copy()
        sweeper.sweep(state, timed)
        self._sweep_steps = (sweeper.steps - began) * len(leaves) // len(timed)
        return state

    def _search(self, steps: float, effort: float) -> None:
        """Seek the root's purchases on a sample or by restarts, and then improve the best plan."""
        sweeper, tree = self._sweeper, self.priced.tree
        end, children = sweeper.steps + steps, len(tree.children(0))
        state = self._measure_sweep()
        affordable = _SAMPLE_FRACTION * steps / (_SAMPLE_SWEEPS * self._sweep_steps)
        size = max(_LEAST_SAMPLE, int(children * min(affordable, 1.0)))
        sampled = 2 * size <= children
        if sampled:
            self._follow_sample(state, size, _SAMPLE_FRACTION * steps, effort)
        else:
            sweeper.sweep(state, sweeper.leaves())
        self._settle(state)
        if children and not sampled and self._restart(_RESTART_FRACTION * steps, effort):
            return
        self._improve(sweeper.state(self._use), end - sweeper.steps)

    def _follow_sample(self, state: Usage, size: int, steps: float, effort: float) -> None:
        """Offer all leaves what the root buys in a good plan for `size` of its children."""
        sweeper = self._sweeper
        sample, nodes = sample_tree(sweeper, size)
        seed = int(sweeper.rng.integers(2**32))
        search = LocalSearch(sample, self.best[nodes], lambda _: self._report(self.best), seed)
        search._search(steps, effort)
        sweeper.count(search.steps)
        prices = self._rebuilder.prices(state, 0, search.best[0], buys=False)
        sweeper.follow(state, sweeper.leaves(), prices)

    def _restart(self, steps: float, effort: float) -> bool:
        """Improve fresh starts of both kinds in turn. Returns whether enough of them agree."""
        sweeper = self._sweeper
        end, matches = sweeper.steps + steps, 0
        share = steps / (_RESTARTS * math.sqrt(max(effort, 1.0)))
        share = min(max(share, _LEAST_RESTART_SWEEPS * self._sweep_steps), steps / 2)
        patience = max(_PATIENCE_SWEEPS * self._sweep_steps, _PATIENCE_FRACTION * share)
        for turn in count():
            if matches >= _MATCHES * effort or sweeper.steps + share / 2 >= end:
                break
            stop, record = sweeper.steps + share, self._cost
            state = sweeper.state(self._use)
            sweeps = min(
                _SUBGRADIENT_SWEEPS, int(_SUBGRADIENT_FRACTION * share / self._sweep_steps)
            )
            if turn % 2 and sweeps > 1:
                subgradient(sweeper, state, sweeps)
            else:
                self._rebuild(state, _REBUILD_FRACTION * share)
            self._improve(state, stop - sweeper.steps, patience)
            self._combine(state)
            if self._cost < record * (1 - _TOLERANCE):
                matches = 0
            elif sweeper.cost(state) <= record * (1 + _TOLERANCE):
                matches += 1
        return matches >= _MATCHES * effort

    def _rebuild(self, state: Usage, steps: float) -> None:
        """Take the best of a few rebuilds: other moves seldom repair a poor choice at the root."""
        end = self._sweeper.steps + steps
        for attempt in range(_REBUILDS):
            self._rebuilder.rebuild(state, 0, forced=not attempt)
            if self._sweeper.steps >= end:
                break

    def _settle(self, state: Usage) -> None:
        """Let each leaf improve all of its solution at marginal prices."""
        self._sweeper.sweep(state, self._sweeper.leaves(), self._sweeper.every_element)
        self._keep(state)

    def _improve(self, state: Usage, steps: float, patience: float = math.inf) -> None:
        """Make moves for that many `steps`, or until `patience` of them have gained nothing."""
        sweeper = self._sweeper
        last_gain = last_kept = sweeper.steps
        end = sweeper.steps + steps
        turn = int(np.clip(_TURN_SWEEPS * self._sweep_steps, *_TURN_STEPS))
        while sweeper.steps < min(end, last_gain + patience):
            gain = self._portfolio.turn(state, math.ceil(min(turn, end - sweeper.steps)))
            if gain > _TOLERANCE * sweeper.cost(state):
                last_gain = sweeper.steps
            if last_gain > last_kept + REPORT_STEPS:
                last_kept = sweeper.steps
                self._keep(state)
            else:
                self._report(self.best)
        self._keep(state)

    def _combine(self, state: Usage) -> None:
        """Under either plan's early purchases, give each leaf the cheaper of its two solutions."""
        sweeper, tree = self._sweeper, self.priced.tree
        ours, theirs = self._use, state.use
        if np.array_equal(ours, theirs):
            return
        for plan in self.best, best_timing(tree, sweeper.price, theirs):
            prices = np.where(self.priced.owned(plan & ~tree.is_leaf[:, None]), 0.0, sweeper.price)
            cheaper = (prices * theirs).sum(axis=1) < (prices * ours).sum(axis=1)
            self._keep(sweeper.state(np.where(cheaper[:, None], theirs, ours)))

    def _keep(self, state: Usage) -> None:
        """Make `state` the best plan if it costs no more, and report the best."""
        if self._sweeper.cost(state) <= self._cost * (1 + _TOLERANCE):
            plan = best_timing(self.priced.tree, self.priced.price, state.use)
            if (cost := self.priced.cost(plan)) <= self._cost:
                self.best, self._cost, self._use = plan, cost, state.use.copy()
        self._report(self.best)


class _Portfolio:
    """The moves that never raise a plan's cost. Each gets steps in proportion to its weight.

    As in adaptive large neighbourhood search (Ropke and Pisinger 2006), after each turn of a move

        rate ← decay · rate + gain / steps,      weight = least weight + rate / Σ rates.
    """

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
