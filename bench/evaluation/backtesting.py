"""`backtest`: policies that plan again at every stage, compared on the same paths."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from kstage.bench.evaluation.held_out import HeldOut, Sample, planning_process, sample_of
from kstage.bench.evaluation.intervals import Estimate, estimate
from kstage.bench.evaluation.lower_bounds import confidence_limit, fans
from kstage.bench.evaluation.measurement import Progress, as_progress
from kstage.bench.evaluation.simulation import Extremes
from kstage.bench.text import at_least, span
from kstage.frameworks.baselines.solver import Solver
from kstage.frameworks.black_box import Outlook
from kstage.frameworks.catalog import PolicySpec, get_policies
from kstage.frameworks.online import OnSampledTrees, Replanner
from kstage.instances import Instance, LimitError, Plan
from kstage.instances.owned import Elements, as_first_stage
from kstage.instances.processes.base import Process, as_process, per_stage
from kstage.instances.scenarios import Node, ScenarioTree
from kstage.instances.support.arrays import Floats
from kstage.instances.support.display import Described, Fields
from kstage.instances.support.values import as_count, as_flag, as_seed, as_time_limit
from kstage.solvers.core.clock import Clock, Stopped
from kstage.solvers.core.threads import supervised

DEFAULT_POLICIES = ("solver", "polished", "boosted")
#: By default a replication has this many paths.
_PATHS_EACH = 5
#: By default there are at least this many replications.
_LEAST_REPLICATIONS = 20
#: Under a budget, the default time limit lets this many paths fit even if every solve reaches it.
_PATHS_TO_FIT = 20
#: The seconds of a budget that are kept for winding up and reporting, or a tenth if that is less.
_RESERVE = 1.0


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
    >>> from kstage.instances import IndependentDemand, SteinerTree
    >>> problem = SteinerTree("plant", [("plant", "east", 2)])
    >>> process = IndependentDemand(problem, {"east": 1}, stages=2, inflation=3)
    >>> backtest(process, ["upfront", "defer"], lower_bound=False)
    <Backtest paths: 200, upfront: 2 in [...], defer: 6 in [...]>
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
        costs = [(name, f"{c.mean:.6g} in {span(*c.ci)}") for name, c in self.costs.items()]
        bound = [] if self.lower_bound is None else [("Z* at least", at_least(self.lower_bound))]
        return [("paths", self.paths), *costs, *bound]


def backtest(
    process: Process,
    policies: PolicySpec | Iterable[PolicySpec] | Mapping[str, PolicySpec] = DEFAULT_POLICIES,
    *,
    held_out: HeldOut = None,
    runs: int | None = None,
    branching: int | Sequence[int] | None = None,
    replications: int | None = None,
    today: Elements = None,
    lower_bound: bool = True,
    seed: int = 0,
    time_limit: float | None = None,
    budget: float | None = None,
    progress: Progress | None = None,
) -> Backtest:
    """Compare policies on futures that they have not seen, and bound their distance from Z*.

    At each stage of a path, a policy is given a tree that is sampled from `process` given the
    history so far, and the first stage of its plan is bought. `boosted`, `boosted-ordered` and
    `Situation.sample` draw from the process itself. It raises what `evaluate` does, and also if a
    process fails, a held-out path does not fit `process`, or no path is finished within `budget`.

    Parameters
    ----------
    process : Process
        All that the policies know of the future.
    policies : policy, list or dict
        Whatever `kstage.frameworks.get_policy` takes, except finished plans. The keys of a dict
        are labels. Differences are to the first.
    held_out : Process or list of paths, optional
        The real futures. Each path of a `PathProcess`, or each sequence of `Signal` in a list, is
        followed once; they must be independent samples. Another process is drawn from. By default
        that is `process`.
    runs : int, optional
        How many paths to draw, where they are drawn; 200 by default.
    branching : int or sequence of int, optional
        The draws at each node of a sampled tree: one number, or one for each stage after the
        first. By default each tree has 16 to 64 leaves.
    replications : int, optional
        The paths are split into this many groups, each with trees of its own. By default a group
        has five paths, and there are at least 20; under a budget it has one. More take longer, and
        give narrower intervals.
    today : optional
        As in `evaluate`.
    lower_bound : bool
        Whether to bound Z* from below, by solving sampled trees.
    seed : int
        The paths and the trees depend on it, and not on the policies.
    time_limit : float, optional
        The seconds for each solve, and for each plan of a heuristic that asks for a limit. The
        bound stays valid.
    budget : float, optional
        The seconds for this whole call. It then returns the paths that all policies have finished.
        Without a `time_limit`, one is chosen so that at least about 20 paths fit.
    progress : callable, optional
        Called with the paths done and the paths in all.

    Examples
    --------
    >>> from kstage.instances import IndependentDemand, SteinerTree
    >>> problem = SteinerTree("plant", [("plant", "east", 2)])
    >>> process = IndependentDemand(problem, {"east": 0.9}, stages=2, inflation=3)
    >>> result = backtest(process, ["solver", "defer"])
    >>> result.costs["solver"].mean, result.differences["defer"].ci[0] > 0
    (2.0, True)
    """
    seconds = as_time_limit(budget, "budget")
    clock = _Deadline(seconds)
    process = as_process(process)
    progress = as_progress(progress)
    time_limit = as_time_limit(time_limit)
    is_bounded = as_flag(lower_bound, "lower_bound")
    if replications is not None:
        replications = as_count(replications, "replications", least=2)
    widths = None
    if branching is not None:
        widths = per_stage(branching, process.stages, "branching", as_count)
    fixed = None if today is None else as_first_stage(today, process.problem)
    path_seed, plan_seed = np.random.SeedSequence(as_seed(seed)).spawn(2)
    known = planning_process(process, held_out)
    extremes = Extremes(known, held_out if isinstance(held_out, Process) else None)
    sample = sample_of(known, held_out, runs, np.random.default_rng(path_seed))
    count = len(sample.paths)
    chosen = get_policies(policies)
    solves = sum(policy.timed for policy in chosen) * process.stages + is_bounded
    if time_limit is None and seconds is not None and solves:
        # All solves get the same time, so that each path meets the same policy.
        time_limit = float(f"{seconds / (solves * min(count, _PATHS_TO_FIT)):.2g}")
    planners = [Replanner.of(policy.limited(time_limit), known, fixed) for policy in chosen]
    solver = Solver().limited(time_limit) if is_bounded else None
    if replications is None:
        replications = max(_LEAST_REPLICATIONS, count // _PATHS_EACH) if seconds is None else count
    trial = _Trial(known, sample, widths, planners, solver, extremes, clock)
    run = partial(trial.run, plan_seed.spawn(min(count, replications)), progress)
    if seconds is None:
        run()
    else:
        with contextlib.suppress(Stopped):  # a step that is under way then is left behind
            supervised(run, clock)
    return trial.result(time_limit)


class _Deadline(Clock):
    """The end of a budget, by the wall clock: unlike a time limit, it counts compiling."""

    def __init__(self, seconds: float | None) -> None:
        super().__init__()
        usable = math.inf if seconds is None else seconds - min(_RESERVE, seconds / 10)
        self._end = time.monotonic() + usable

    @property
    def remaining(self) -> float:
        return max(0.0, min(super().remaining, self._end - time.monotonic()))


class _Followed(NamedTuple):
    """One path that every policy has finished."""

    replication: int
    weight: float
    #: Policies × stages.
    costs: Floats
    #: What the extreme plans cost on it, as `Extremes.on` gives them.
    providing: float
    waiting: float


@dataclass(frozen=True)
class _Trial:
    """The policies plan from `process`, and meet the paths of `sample`. `solver` bounds Z*."""

    process: Process
    sample: Sample
    branching: Sequence[int] | None
    planners: Sequence[Replanner]
    solver: Solver | None
    extremes: Extremes
    clock: Clock
    #: For each tree that `solver` has solved, its proved lower bound and the draws at its root.
    trees: list[tuple[float, int]] = field(default_factory=list)
    followed: list[_Followed] = field(default_factory=list)

    def run(self, seeds: Sequence[np.random.SeedSequence], progress: Progress) -> None:
        """One replication for each seed. The bound grows with them, so both may be cut short."""
        sample, count = self.sample, len(self.sample.paths)
        groups = np.arange(count) * len(seeds) // count
        # Given paths bound Z* only if they are a plain sample, and so of equal weight.
        is_plain = math.isclose(sample.weights.min(), sample.weights.max())
        trees = fans(sample.paths) if sample.source is None and is_plain else iter(())
        for group, seed in enumerate(seeds):
            root = self._replicate(seed)
            for member in np.flatnonzero(groups == group).tolist():
                path = sample.paths[member]
                for planner, outlook in product(self.planners, root.along(path)):
                    self.clock.check()
                    planner.advance(outlook)
                costs = np.array([planner.costs for planner in self.planners])
                extremes = self.extremes.on(path)
                self.clock.check()
                self.followed.append(_Followed(group, sample.weights[member], costs, *extremes))
                progress(len(self.followed), count)
                if self.solver is not None and (tree := next(trees, None)):
                    self._solve(*tree)

    def _replicate(self, seed: np.random.SeedSequence) -> Outlook:
        """Give the planners new randomness and trees, and solve a tree if the paths are drawn."""
        self.clock.check()
        tree_seed, policy_seed, bound_seed = seed.spawn(3)
        root = Outlook(self.process, (), self.branching, np.random.default_rng(tree_seed))
        for planner in self.planners:
            planner.replicate(policy_seed)
        source = self.sample.source
        if self.solver is None or source is None:
            return root
        if source is not self.process:
            real = Outlook(source, (), self.branching, np.random.default_rng(bound_seed))
            self._solve(real.tree, root.widths[0])
        elif plan := self._solve(root.tree, root.widths[0]):
            for planner in self.planners:  # the plain solver need not solve that tree again
                is_solver = planner.policy.kind == Solver.name and not planner.policy.parameters
                if is_solver and isinstance(planner, OnSampledTrees):
                    planner.remember(root, plan.purchases[0])
        return root

    def _solve(self, tree: Node | ScenarioTree, draws: int) -> Plan | None:
        assert self.solver is not None
        optimum = self.solver.optimum(Instance(self.process.problem, tree))
        self.trees.append((optimum.lower_bound, draws))
        return optimum.plan

    def result(self, time_limit: float | None) -> Backtest:
        """An unseen path may cost nothing, or add the ceiling of the `extremes`.

        An unseen decision may cost nothing, provide for everyone, or leave everything to the end.
        """
        planners, followed = self.planners, self.followed[:]  # a thread may still add to it
        if not followed:
            raise LimitError(
                f"budget: it ended before the policies had finished one of {len(self.sample.paths)}"
                " paths; give more seconds, fewer policies or less branching"
            )
        groups, weights, costs, providing, waiting = map(np.array, zip(*followed, strict=True))
        weights /= weights.sum()
        names = [planner.policy.name for planner in planners]
        totals = costs.sum(axis=2).T
        stages = np.tensordot(weights, costs, axes=1)
        today, means = stages[:, 0], stages.sum(axis=1)
        worst = np.maximum(weights @ providing, today + weights @ waiting)
        shared = np.array([planner.shares_decisions for planner in planners])
        down, up = shared * means, shared * np.maximum(worst - means, 0.0)
        most = stages[:, :-1].sum(axis=1) + [self.extremes.ceiling(each) for each in planners]
        estimates, differences = {}, {}
        for row, name in enumerate(names):
            swing = float(down[row]), float(up[row])
            estimates[name] = estimate(totals[row], weights, groups, 0.0, float(most[row]), swing)
            if row:
                swing = float(down[row] + up[0]), float(up[row] + down[0])
                ends = float(today[row] - most[0]), float(most[row] - today[0])
                differences[name] = estimate(totals[row] - totals[0], weights, groups, *ends, swing)
        bound, gaps = None, {}
        if self.trees:
            optima, draws = zip(*self.trees, strict=True)
            bound = confidence_limit(np.array(optima), sum(draws))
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
            paths_left=len(self.sample.paths) - len(followed),
            time_limit=time_limit,
        )
