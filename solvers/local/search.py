"""Iterated local search over the tree, with no MIP. See docs/local-search.md."""

import math
from collections.abc import Callable
from itertools import count

import numpy as np

from kstage.instances.arrays import Floats, Mask
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.timing import Usage, best_timing
from kstage.solvers.local.portfolio import Portfolio
from kstage.solvers.local.restarts import Rebuilder, sample_tree, subgradient
from kstage.solvers.local.sweeping import OWNED, Sweeper

#: An instance's size is leaves × elements × sweeps, where in a sweep each leaf responds once. At
#: this size, or this multiple of the heuristic's budget, it gets all of that budget.
_FULL_SIZE, _FULL_SIZE_PER_STEP = 16_000_000, 4
#: A smaller one gets its part, and at least this if it has several leaves.
_LEAST_PART = 0.015
#: The sweeps are this many, plus some for each element per leaf, and at most some per element.
_SWEEPS, _SWEEPS_PER_SHARE, _MOST_SWEEPS_PER_ELEMENT = 300, 40, 8
_SWEEPS_OF_ONE_LEAF = 100
#: A search that only gives the solver a start has this effort, but is not cut below these steps.
_OPENING_EFFORT, _SHORT_SEARCH = 0.3, 600_000
#: This many leaves show what a sweep takes.
_TIMED_LEAVES = 16
#: A search on a sample of the root's children gets this part of the steps. The sample is as large
#: as allows this many sweeps, and has at least this many children.
_SAMPLE_PART, _SAMPLE_SWEEPS, _LEAST_SAMPLE = 0.35, 150, 16
#: Restarts get this part of the steps. Effort 1 has this many, if each can have this many sweeps.
_RESTART_PART, _RESTARTS, _LEAST_RESTART_SWEEPS = 0.85, 4, 40
#: The subgradient method gets this part of a restart's steps, and at most this many sweeps.
_SUBGRADIENT_PART, _SUBGRADIENT_SWEEPS = 1 / 3, 40
#: The other kind of restart takes the best of this many rebuilds, within this part of its steps.
_REBUILDS, _REBUILD_PART = 5, 0.5
#: A restart ends after the steps of this many sweeps without a gain, or this part of its own.
_PATIENCE, _PATIENCE_PART = 12, 0.3
#: At effort 1, the search ends once this many restarts have matched the best cost.
_MATCHES = 3
#: A move's turn takes the steps of this many sweeps, within these limits.
_TURN_SWEEPS, _SHORTEST_TURN, _LONGEST_TURN = 3, 2_000, 500_000
#: A better plan is written out for `report` at least once in this many steps.
_REPORT_STEPS = 4_000_000
#: Costs that differ by less than this part are equal.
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

    def _default_steps(self) -> float:
        leaves, elements = len(self.priced.tree.leaves), self.priced.price.shape[1]
        sweeps = _SWEEPS + _SWEEPS_PER_SHARE * elements // leaves
        sweeps = _SWEEPS_OF_ONE_LEAF if leaves == 1 else sweeps
        size = leaves * elements * min(sweeps, _MOST_SWEEPS_PER_ELEMENT * elements)
        budget = self._sweeper.budget
        part = min(size / min(_FULL_SIZE, _FULL_SIZE_PER_STEP * budget), 1.0)
        return float(budget * (part if leaves == 1 else max(part, _LEAST_PART)))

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
        affordable = _SAMPLE_PART * steps / (_SAMPLE_SWEEPS * self._sweep)
        size = max(_LEAST_SAMPLE, int(children * min(affordable, 1.0)))
        sampled = 2 * size <= children
        if sampled:
            self._follow_sample(state, size, _SAMPLE_PART * steps, effort)
        else:
            sweeper.sweep(state, sweeper.leaves())
        self._settle(state)
        if children and not sampled and self._restart(_RESTART_PART * steps, effort):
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
        patience = max(_PATIENCE * self._sweep, _PATIENCE_PART * share)
        for turn in count():
            if matches >= _MATCHES * effort or sweeper.steps + share / 2 >= end:
                break
            stop, record = sweeper.steps + share, self._cost
            state = sweeper.state(self._use)
            sweeps = min(_SUBGRADIENT_SWEEPS, int(_SUBGRADIENT_PART * share / self._sweep))
            if turn % 2 and sweeps > 1:
                subgradient(sweeper, state, sweeps)
            else:
                self._rebuild(state, _REBUILD_PART * share)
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
