"""From the costs of single paths to a `Backtest`, with its intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kstage.bench.evaluation.estimates import Estimate, estimate
from kstage.bench.text import at_least
from kstage.frameworks.replanning import Replanner
from kstage.instances.support.arrays import Floats
from kstage.instances.support.display import Described, Fields


@dataclass(frozen=True, repr=False)
class Backtest(Described):
    """What policies cost on the same paths. The dicts go by the policies' names, in their order.

    Attributes
    ----------
    costs : dict of Estimate
        Each policy's expected cost, over the paths and over its own sampling.
    stage_costs : dict of tuple of float
        The part of each mean that falls in each stage.
    differences : dict of Estimate
        Each further policy's cost less that of the first, paired path by path.
    lower_bound : float or None
        A lower bound on Z* at 97.5% confidence. None if it was not asked for, if the held-out
        paths have unequal probabilities, or if the budget ended before a tree was solved.
    gaps : dict of (float, float)
        A 95% interval for each expected cost less Z*. Empty without `lower_bound`.
    paths, replications : int
        How many paths each policy met, and in how many independent replications.
    paths_left : int
        How many more there were when the budget ended.
    time_limit : float or None
        The seconds that each solve was given.

    Examples
    --------
    >>> from kstage.bench import backtest
    >>> from kstage.instances import IndependentDemand, SteinerTree
    >>> problem = SteinerTree("plant", [("plant", "east", 2)])
    >>> process = IndependentDemand(problem, {"east": 1}, stages=2, inflation=3)
    >>> backtest(process, ["upfront", "defer"], lower_bound=False)
    <Backtest paths: 200, upfront: 2 ± 0, defer: 6 ± 0>
    """

    costs: dict[str, Estimate]
    stage_costs: dict[str, tuple[float, ...]]
    differences: dict[str, Estimate]
    lower_bound: float | None
    gaps: dict[str, tuple[float, float]]
    paths: int
    replications: int
    paths_left: int = 0
    time_limit: float | None = None

    def _summary(self) -> Fields:
        costs = [(name, f"{c.mean:.6g} ± {c.margin:.3g}") for name, c in self.costs.items()]
        bound = [] if self.lower_bound is None else [("Z* at least", at_least(self.lower_bound))]
        return [("paths", self.paths), *costs, *bound]


class Followed(NamedTuple):
    """One path that every policy has finished."""

    replication: int
    weight: float
    #: Policies × stages.
    costs: Floats
    #: What the extreme plans cost on it, as `Extremes.on` gives them.
    providing: float
    waiting: float


def summarise(
    planners: Sequence[Replanner],
    followed: Sequence[Followed],
    ceiling: float,
    bound: float | None,
    paths: int,
    time_limit: float | None,
) -> Backtest:
    """After today, an unseen path costs from 0 to `ceiling`.

    An unseen decision may cost nothing, provide for everyone, or leave everything to the end.
    """
    groups, weights, costs, providing, waiting = map(np.array, zip(*followed, strict=True))
    weights /= weights.sum()
    names = [planner.policy.name for planner in planners]
    totals = costs.sum(axis=2).T
    stages = np.tensordot(weights, costs, axes=1)
    today, means = stages[:, 0], stages.sum(axis=1)
    worst = np.maximum(weights @ providing, today + weights @ waiting)
    shared = np.array([planner.shares_decisions for planner in planners])
    down, up = shared * means, shared * np.maximum(worst - means, 0.0)
    estimates, differences = {}, {}
    for row, name in enumerate(names):
        swing = float(down[row]), float(up[row])
        most = float(today[row]) + ceiling
        estimates[name] = estimate(totals[row], weights, groups, 0.0, most, swing)
        if row:
            ahead, excess = float(today[row] - today[0]), totals[row] - totals[0]
            swing = float(down[row] + up[0]), float(up[row] + down[0])
            ends = ahead - ceiling, ahead + ceiling
            differences[name] = estimate(excess, weights, groups, *ends, swing)
    gaps = {}
    if bound is not None:
        # Z* is at most any policy's cost, so a higher bound is a sampling error.
        bound = min(bound, *(cost.mean for cost in estimates.values()))
        gaps = {name: (0.0, cost.ci[1] - bound) for name, cost in estimates.items()}
    return Backtest(
        costs=estimates,
        stage_costs=dict(zip(names, map(tuple, stages.tolist()), strict=True)),
        differences=differences,
        lower_bound=bound,
        gaps=gaps,
        paths=len(followed),
        replications=int(groups[-1]) + 1,
        paths_left=paths - len(followed),
        time_limit=time_limit,
    )
