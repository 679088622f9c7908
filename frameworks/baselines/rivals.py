"""Rivals of boosted sampling: two extremes, two roundings of the LP, and the rolling horizon."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from kstage.frameworks.bitsets import distinct
from kstage.frameworks.policy import FixedPolicy, Guarantee, TreePolicy
from kstage.frameworks.sizes import lp_too_large, mips_too_large
from kstage.instances import Instance, NotApplicableError
from kstage.instances.support.arrays import Floats, Mask
from kstage.instances.support.values import as_count
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.plans import served_at, serving_purchases
from kstage.solvers.core.priced_tree import (
    PricedTree,
    chances_below,
    least_later_prices,
    node_prices,
    two_stage,
    unit_prices,
)
from kstage.solvers.core.toolkit import Rounding, toolkit_for
from kstage.solvers.exact.textbook_lp import relax
from kstage.solvers.solving import minimise

#: `lp-round` solves its LP to this relative gap.
_LP_GAP = 1e-5
#: It takes this much of an element for a half.
_HALF = 0.5 - 1e-6
#: The default runs of `rolling`.
_ROLLING_RUNS = 20


class Defer(FixedPolicy):
    """Buy only at the leaves, with the problem's cost-sharing algorithm."""

    name = "defer"
    sees = "node"

    def build(self, instance: Instance) -> Iterable[Mask]:
        prices = partial(node_prices, instance)
        return serving_purchases(instance.problem, instance.tree, prices, instance.stages - 1)


class Upfront(FixedPolicy):
    """Serve every possible client at stage 1, with the problem's cost-sharing algorithm."""

    name = "upfront"
    sees = "node"

    def build(self, instance: Instance) -> Iterable[Mask]:
        return serving_purchases(instance.problem, instance.tree, partial(node_prices, instance), 0)


class LpRound(FixedPolicy):
    """Buy an element where the scenario-tree LP comes to own half of it, then repair each leaf."""

    name = "lp-round"

    def too_large(self, instance: Instance) -> str | None:
        return lp_too_large(instance)

    def build(self, instance: Instance) -> Mask:
        priced = PricedTree.of(instance)
        tree = instance.tree
        half = relax(priced, Clock(), tolerance=_LP_GAP).owned >= _HALF
        early = half & ~tree.is_leaf[:, None]
        early[1:] &= ~half[tree.parent[1:]]
        # The algorithm gets a leaf's rounded purchases for free, and drops the useless ones.
        price = priced.price.copy()
        price[half & tree.is_leaf[:, None]] = 0.0
        return served_at(priced.repriced(price), -1, early)


class LpThreshold(FixedPolicy):
    """The rounding of the scenario-tree LP that the problem has registered, with its factor."""

    name = "lp-threshold"

    def guarantee(self, instance: Instance) -> Guarantee:
        return Guarantee(float(self._rounding(instance).factor), "threshold rounding of the LP")

    def too_large(self, instance: Instance) -> str | None:
        return lp_too_large(instance) if toolkit_for(instance.problem).rounding else None

    def build(self, instance: Instance) -> Mask:
        return self._rounding(instance)(PricedTree.of(instance))

    def _rounding(self, instance: Instance) -> Rounding:
        rounding = toolkit_for(instance.problem).rounding
        if rounding is None:
            kind = instance.problem.kind
            raise NotApplicableError(f"{self.name}: there is no threshold rounding for {kind}")
        return rounding


class Rolling(TreePolicy):
    """At each node, act as if the next stage revealed everything, and buy that plan's first stage.

    Where more than `scenarios` leaves lie ahead, that many are sampled. A leaf is solved exactly.
    """

    name = "rolling"
    sees = "node"

    def __init__(self, scenarios: int = 10) -> None:
        self.scenarios = as_count(scenarios, "scenarios")

    def default_runs(self, instance: Instance) -> int:
        return _ROLLING_RUNS

    def too_large(self, instance: Instance) -> str | None:
        tree = instance.tree
        runs = _ROLLING_RUNS if len(tree.leaves) > self.scenarios else 1
        ahead = (len(tree.leaves_below(node)) for node in range(len(tree)))
        scenarios = sum(min(leaves, self.scenarios) for leaves in ahead)
        return mips_too_large(instance, runs * len(tree), runs * scenarios)

    def expectation(self, instance: Instance, work: float) -> Floats:
        if len(instance.tree.leaves) > self.scenarios:
            return super().expectation(instance, work)
        return self.costs(instance, 1, np.random.default_rng(0))[0]

    def purchases(self, instance: Instance, runs: int, rng: np.random.Generator) -> Iterator[Mask]:
        tree = instance.tree
        unit = unit_prices(instance)
        path = [np.zeros((runs, unit.shape[1]), np.bool_)]
        for node in range(len(tree)):
            owned = path[tree.depth[node]]
            chances = np.tile(chances_below(tree, node), (runs, 1))
            if chances.shape[1] > self.scenarios:
                chances = _systematic_sample(chances[0], self.scenarios, runs, rng)
            # Runs that own the same things and drew the same leaves share one MIP.
            first, case = distinct(np.column_stack((owned, chances)))
            later = least_later_prices(tree, unit, node)
            plans = [
                _first_stage(instance, node, unit[node], later, owned[run], chances[run])
                for run in first
            ]
            bought = np.array(plans)[case] & ~owned
            path[tree.depth[node] + 1 :] = [owned | bought]
            yield bought


def _systematic_sample(
    chances: Floats, scenarios: int, runs: int, rng: np.random.Generator
) -> Floats:
    """Systematic sampling: evenly spaced quantiles from a random start, as runs × leaves."""
    quantiles = np.minimum(np.cumsum(chances), 1.0) * scenarios
    quantiles[-1] = scenarios
    return np.diff(np.floor(quantiles + rng.random((runs, 1))), prepend=0.0) / scenarios


def _first_stage(
    instance: Instance, node: int, now: Floats, later: Floats, owned: Mask, chances: Floats
) -> Mask:
    """The first stage of an optimum for the leaves that have a positive entry in `chances`."""
    tree = instance.tree
    drawn = np.flatnonzero(chances)
    now = np.where(owned, 0.0, now)
    clients = [tree.clients[leaf] for leaf in tree.leaves_below(node)[drawn]]
    if tree.is_leaf[node]:
        return minimise(PricedTree.single(instance.problem, now, clients[0])).plan[0]
    future = chances[drawn, None] * np.where(owned, 0.0, later[drawn])
    return minimise(two_stage(instance.problem, now, future, clients)).plan[0]
