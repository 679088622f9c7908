"""A policy's expected cost, exact or sampled."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from kstage.bench.evaluation.intervals import interval, unseen_chance
from kstage.frameworks.policy import Sees, TreePolicy, batches
from kstage.instances import InputError, Instance, LimitError
from kstage.instances.support.arrays import Floats
from kstage.instances.support.limits import EXACT_WORK
from kstage.instances.support.values import as_count, as_flag, as_seed, brief
from kstage.solvers.core.toolkit import algorithm_for

#: The exact cost is the default while it takes no more steps than this: a fraction of a second.
CHEAP_WORK = 20_000_000

#: Called with the parts done and the parts in all.
Progress = Callable[[int, int], None]


def as_progress(progress: Any) -> Progress:
    if progress is not None and not callable(progress):
        raise InputError(f"progress: expected a function of (done, total), not {brief(progress)}")
    return (lambda done, total: None) if progress is None else progress


@dataclass(frozen=True)
class Measurement:
    """A cost. Some feasible plan costs at most `cheapest`; the rest is as in `Evaluation`."""

    mean: float
    ci: tuple[float, float]
    stage_costs: tuple[float, ...]
    exact: bool
    runs: int | None
    cheapest: float
    seconds: float
    sees: Sees | None = None
    draws: float | None = None


def measure(
    instance: Instance,
    policy: TreePolicy,
    runs: int | None = None,
    exact: bool | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Measurement:
    """Sample `runs` runs, or be `exact`; with neither, be exact where that is cheap."""
    progress = as_progress(progress)
    exact = None if exact is None else as_flag(exact, "exact")
    if exact and runs is not None:
        raise InputError("runs: an exact cost takes no runs; give either --runs or --exact")
    seed = as_seed(seed)
    runs = None if runs is None else as_count(runs, "runs")
    began = time.perf_counter()
    stages = None
    if policy.deterministic or exact or (exact is None and runs is None):
        try:
            stages = policy.expectation(instance, EXACT_WORK.value if exact else CHEAP_WORK)
        except LimitError:
            if exact or policy.deterministic:
                raise
    if stages is None:
        runs = runs or policy.default_runs(instance)
        rng = np.random.default_rng(seed)
        parts = []
        for size in batches(instance, runs):
            parts.append(policy.costs(instance, size, rng))
            progress(sum(map(len, parts)), runs)
        costs = np.concatenate(parts)
        totals = costs.sum(axis=1)
        ceiling, cap = _unseen_costs(instance, policy, runs)
        # A policy that decides node by node may pay for a rare decision on top of its usual ones.
        ci = interval(totals, ceiling + totals.mean() * (policy.sees == "node"), cap)
    else:
        runs, costs, totals = None, stages[None], stages.sum(keepdims=True)
        ci = float(totals[0]), float(totals[0])
    return Measurement(
        mean=float(totals.mean()),
        ci=ci,
        stage_costs=tuple(costs.mean(axis=0).tolist()),
        exact=runs is None,
        runs=runs,
        cheapest=float(totals.min()),
        seconds=time.perf_counter() - began,
        sees=policy.sees,
        draws=policy.mean_draws(instance),
    )


def _unseen_costs(instance: Instance, policy: TreePolicy, runs: int) -> tuple[float, float]:
    """The `ceiling` and the `cap` of the interval.

    The ceiling is the cost of owning nothing until the worst stage, and then serving everyone who
    may come. Serving only some of them costs at most α times as much, so the cap charges each node
    that, with the probability that it buys at all.
    """
    tree = instance.tree
    algorithm = algorithm_for(instance.problem)
    from_scratch: Floats = np.zeros(len(tree))
    for node in range(len(tree)):
        prices = instance.prices(node)
        clients = tree.possible_clients(node)
        solution = algorithm.solve(prices, clients)
        paid = np.zeros(len(prices)) if solution.payments is None else np.array(solution.payments)
        paid[list(solution.purchases)] = prices[list(solution.purchases)]
        cost = paid.sum()
        if policy.sees == "node":
            cost += algorithm._worst_excess(prices, clients, cost)
        from_scratch[node] = instance.weights[node] * cost
    ceiling = max(
        from_scratch[(tree.depth == stage) | (tree.is_leaf & (tree.depth < stage))].sum()
        for stage in range(tree.stages)
    )
    chances = np.minimum(policy.chance_to_buy(instance), unseen_chance(runs))
    return float(ceiling), algorithm.claims.alpha * float(from_scratch @ chances)
