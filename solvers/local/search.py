"""Iterated local search over the tree (Lourenço, Martin and Stützle 2003), with no MIP.

The state is one solution for each leaf, and costs what `best_timing` pays to supply them all.
A search has three phases:

1. a start, from a search on a sample of the root's children where those are many;
2. restarts, from a rebuilt tree and from Lagrangian prices in turn, each combined with the best;
3. the moves of `portfolio` on the best plan, until the budget is spent.

Work is counted in *steps*. In a *sweep*, each leaf responds to its prices once.
"""

import math
from collections.abc import Callable
from itertools import count

import numpy as np

from kstage.instances.support.arrays import Floats, Mask
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.purchase_timing import Usage, best_timing
from kstage.solvers.local.portfolio import Portfolio
from kstage.solvers.local.restarts import Rebuilder, sample_tree, subgradient
from kstage.solvers.local.sweeping import OWNED, Sweeper

#: sweeps = min(_SWEEPS + _SWEEPS_PER_SHARE · elements / leaves, _MOST_SWEEPS · elements).
_SWEEPS, _SWEEPS_PER_SHARE, _MOST_SWEEPS = 300, 40, 8
#: With one leaf, this stands for the first term.
_SWEEPS_OF_ONE_LEAF = 100
#: steps = budget · min(1, leaves · elements · sweeps / min(_FULL_SIZE, _FULL_PER_STEP · budget)).
_FULL_SIZE, _FULL_PER_STEP = 16_000_000, 4
#: With several leaves, steps ≥ _LEAST_FRACTION · budget.
_LEAST_FRACTION = 0.015
#: The solver's first plan gets max(_OPENING_EFFORT · steps, min(steps, _SHORT_SEARCH)).
_OPENING_EFFORT, _SHORT_SEARCH = 0.3, 600_000
#: The steps of a sweep are estimated from this many leaves.
_TIMED_LEAVES = 16
#: The sample gets this fraction of the steps.
_SAMPLE_FRACTION = 0.35
#: It has as many children as allow _SAMPLE_SWEEPS sweeps, and at least _LEAST_SAMPLE.
_SAMPLE_SWEEPS, _LEAST_SAMPLE = 150, 16
#: The restarts get this fraction of the steps.
_RESTART_FRACTION = 0.85
#: There are _RESTARTS · √effort of them, if each can have _LEAST_RESTART_SWEEPS sweeps.
_RESTARTS, _LEAST_RESTART_SWEEPS = 4, 40
#: The subgradient method takes min(_SUBGRADIENT_FRACTION · a restart, _SUBGRADIENT_SWEEPS sweeps).
_SUBGRADIENT_FRACTION, _SUBGRADIENT_SWEEPS = 1 / 3, 40
#: Rebuilding takes min(_REBUILD_FRACTION · a restart, _REBUILDS attempts).
_REBUILD_FRACTION, _REBUILDS = 0.5, 5
#: A restart ends after max(_PATIENCE sweeps, _PATIENCE_FRACTION · its steps) without a gain.
_PATIENCE, _PATIENCE_FRACTION = 12, 0.3
#: The search ends once _MATCHES · effort restarts have matched the incumbent.
_MATCHES = 3
#: A move's turn = clip(_TURN_SWEEPS sweeps, _SHORTEST_TURN steps, _LONGEST_TURN steps).
_TURN_SWEEPS, _SHORTEST_TURN, _LONGEST_TURN = 3, 2_000, 500_000
#: A better plan is written out for `report` at least once in this many steps.
_REPORT_STEPS = 4_000_000
#: The relative difference below which two costs are equal.
_TOLERANCE = 1e-9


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
        self._portfolio = Portfolio(self._sweeper, self._rebuilder)
        #: The steps of one sweep, once they are measured.
        self._sweep = 1

    def polish(self, effort: float | None = None) -> None:
        """Search with `effort` times the default budget, or else enough to start the solver."""
        steps = self._default_steps()
        if effort is None:
            self._search(max(_OPENING_EFFORT * steps, min(steps, _SHORT_SEARCH)), _OPENING_EFFORT)
        else:
            self._search(effort * steps, effort)

    def round(self, guide: Floats, effort: int) -> None:
        """Follow `guide`, each leaf's use of each element, then improve for `effort` sweeps."""
        sweeper = self._sweeper
        state, began = sweeper.state(self._use), sweeper.steps
        leaves, prices = sweeper.leaves(), sweeper.price * (1 + OWNED - guide.clip(0, 1))
        sweeper.follow(state, leaves, prices)
        self._sweep = sweeper.steps - began
        sweeper.follow(state, leaves, prices, sweeper.every_element)
        self._settle(state)
        self._improve(state, effort * self._sweep)
        self._combine(state)

    def improve(self, sweeps: int) -> None:
        """After a `round`, go on from the best plan, with restarts if `sweeps` allow them."""
        effort = sweeps / (_RESTARTS * _LEAST_RESTART_SWEEPS)
        if effort >= 1:
            self._search(sweeps * self._sweep, effort)
        else:
            self._improve(self._sweeper.state(self._use), sweeps * self._sweep)

    def _default_steps(self) -> float:
        leaves, elements = len(self.priced.tree.leaves), self.priced.price.shape[1]
        sweeps = _SWEEPS + _SWEEPS_PER_SHARE * elements // leaves
        sweeps = _SWEEPS_OF_ONE_LEAF if leaves == 1 else sweeps
        size = leaves * elements * min(sweeps, _MOST_SWEEPS * elements)
        budget = self._sweeper.budget
        fraction = min(size / min(_FULL_SIZE, _FULL_PER_STEP * budget), 1.0)
        return float(budget * (fraction if leaves == 1 else max(fraction, _LEAST_FRACTION)))

    def _measure_sweep(self) -> Usage:
        """Let a few leaves build new solutions, and return that state."""
        sweeper = self._sweeper
        state, began, leaves = sweeper.state(self._use), sweeper.steps, sweeper.leaves()
        timed = leaves[:: math.ceil(len(leaves) / _TIMED_LEAVES)].copy()
        sweeper.sweep(state, timed)
        self._sweep = (sweeper.steps - began) * len(leaves) // len(timed)
        return state

    def _search(self, steps: float, effort: float) -> None:
        """Seek the root's purchases on a sample or by restarts, and then improve the best plan."""
        sweeper, tree = self._sweeper, self.priced.tree
        end, children = sweeper.steps + steps, len(tree.children(0))
        state = self._measure_sweep()
        affordable = _SAMPLE_FRACTION * steps / (_SAMPLE_SWEEPS * self._sweep)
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
        sweeper.count(search._sweeper.steps)
        prices = self._rebuilder.prices(state, 0, search.best[0], buys=False)
        sweeper.follow(state, sweeper.leaves(), prices)

    def _restart(self, steps: float, effort: float) -> bool:
        """Improve fresh starts of both kinds in turn. Returns whether enough of them agree."""
        sweeper = self._sweeper
        end, matches = sweeper.steps + steps, 0
        share = steps / (_RESTARTS * math.sqrt(max(effort, 1.0)))
        share = min(max(share, _LEAST_RESTART_SWEEPS * self._sweep), steps / 2)
        patience = max(_PATIENCE * self._sweep, _PATIENCE_FRACTION * share)
        for turn in count():
            if matches >= _MATCHES * effort or sweeper.steps + share / 2 >= end:
                break
            stop, record = sweeper.steps + share, self._cost
            state = sweeper.state(self._use)
            sweeps = min(_SUBGRADIENT_SWEEPS, int(_SUBGRADIENT_FRACTION * share / self._sweep))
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
        turn = min(max(_TURN_SWEEPS * self._sweep, _SHORTEST_TURN), _LONGEST_TURN)
        while sweeper.steps < min(end, last_gain + patience):
            gain = self._portfolio.turn(state, math.ceil(min(turn, end - sweeper.steps)))
            if gain > _TOLERANCE * sweeper.cost(state):
                last_gain = sweeper.steps
            if last_gain > last_kept + _REPORT_STEPS:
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
