"""The rolling horizon: a small two-stage MIP at each node."""

from collections.abc import Iterator

import numpy as np

from kstage.frameworks.bitsets import distinct
from kstage.frameworks.policy import TreePolicy
from kstage.frameworks.sizes import mips_too_large
from kstage.instances.instance import Instance
from kstage.instances.support.arrays import Floats, Mask
from kstage.instances.support.values import as_count
from kstage.solvers.core.priced_tree import (
    PricedTree,
    chances_below,
    least_later_prices,
    two_stage,
    unit_prices,
)
from kstage.solvers.solving import minimise

_RUNS = 20


class Rolling(TreePolicy):
    """At each node, act as if the next stage revealed everything, and buy that plan's first stage.

    Where more than `scenarios` leaves lie ahead, that many are sampled. A leaf is solved exactly.
    """

    name = "rolling"
    sees = "node"

    def __init__(self, scenarios: int = 10) -> None:
        self.scenarios = as_count(scenarios, "scenarios")

    def default_runs(self, instance: Instance) -> int:
        return _RUNS

    def too_large(self, instance: Instance) -> str | None:
        tree = instance.tree
        runs = _RUNS if len(tree.leaves) > self.scenarios else 1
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
                chances = _sample(chances[0], self.scenarios, runs, rng)
            # Runs that own the same things and drew the same leaves share one MIP.
            first, case = distinct(np.column_stack((owned, chances)))
            later = least_later_prices(tree, unit, node)
            plans = [
                _decide(instance, node, unit[node], later, owned[run], chances[run])
                for run in first
            ]
            bought = np.array(plans)[case] & ~owned
            path[tree.depth[node] + 1 :] = [owned | bought]
            yield bought


def _sample(chances: Floats, scenarios: int, runs: int, rng: np.random.Generator) -> Floats:
    """Systematic sampling: evenly spaced quantiles from a random start, as runs × leaves."""
    quantiles = np.minimum(np.cumsum(chances), 1.0) * scenarios
    quantiles[-1] = scenarios
    return np.diff(np.floor(quantiles + rng.random((runs, 1))), prepend=0.0) / scenarios


def _decide(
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
