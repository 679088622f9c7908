"""`backtest`: policies that plan again at every stage, compared on the same paths."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kstage.bench.evaluation.arguments import Progress, as_flag, as_progress, as_time_limit
from kstage.bench.evaluation.backtest_result import Backtest, Followed, summarise
from kstage.bench.evaluation.budget import Budget
from kstage.bench.evaluation.held_out import HeldOut, Sample, planning_process, sample_of
from kstage.bench.evaluation.path_costs import Extremes, path_costs
from kstage.bench.evaluation.sampled_bound import SampledBound, fans
from kstage.frameworks.baselines.solver import Solver
from kstage.frameworks.catalog import PolicySpec, get_policies
from kstage.frameworks.replanning import Forecaster, OnSampledTrees, Replanner, replanner_for
from kstage.instances.errors import InputError, LimitError
from kstage.instances.formats.tabular.elements import Elements
from kstage.instances.instance import Instance
from kstage.instances.owned import as_first_stage
from kstage.instances.plan import Plan
from kstage.instances.processes.base import History, Process, per_stage
from kstage.instances.support.values import as_count, brief

DEFAULT_POLICIES = ("solver", "polished", "boosted")
#: By default a replication has this many paths, and there are at least this many replications.
_PATHS_EACH = 5
_LEAST_REPLICATIONS = 20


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
    history so far, and the first stage of its plan is bought. `boosted` needs no tree.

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
        first. By default each tree has about 36 leaves.
    replications : int, optional
        The paths are split into this many groups, each with trees of its own. By default a group
        has five paths, and there are at least 20; under a budget it has one. More take longer, and
        give narrower intervals.
    today : iterable of names, table or path, optional
        Fix the purchases of stage 1; see `kstage.instances.with_owned` for the forms.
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

    Returns
    -------
    Backtest

    Raises
    ------
    InputError
        If an argument is bad, a process fails, or a held-out path does not fit `process`.
    LimitError
        If not one path is finished within `budget`.
    NotApplicableError
        If a policy is not for this problem, or cannot plan again.
    PolicyError
        If a policy fails, or leaves a client unserved.

    Examples
    --------
    >>> from kstage.instances import IndependentDemand, SteinerTree
    >>> problem = SteinerTree("plant", [("plant", "east", 2)])
    >>> process = IndependentDemand(problem, {"east": 0.9}, stages=2, inflation=3)
    >>> result = backtest(process, ["solver", "defer"])
    >>> result.costs["solver"].mean, result.differences["defer"].ci[0] > 0
    (2.0, True)
    """
    clock = Budget(budget)
    if not isinstance(process, Process):
        hint = "; TreeProcess(instance) makes one" * isinstance(process, Instance)
        raise InputError(f"process: expected a Process, not {brief(process)}{hint}")
    progress = as_progress(progress)
    time_limit = as_time_limit(time_limit)
    is_bounded = as_flag(lower_bound, "lower_bound")
    if replications is not None:
        replications = as_count(replications, "replications", least=2)
    widths = None
    if branching is not None:
        widths = per_stage(branching, process.stages, "branching", as_count)
    fixed = None if today is None else as_first_stage(today, process.problem)
    path_seed, plan_seed = np.random.SeedSequence(as_count(seed, "seed", least=0)).spawn(2)
    known = planning_process(process, held_out)
    extremes = Extremes(known, held_out if isinstance(held_out, Process) else None)
    sample = sample_of(known, held_out, runs, np.random.default_rng(path_seed))
    count = len(sample.paths)
    chosen = get_policies(policies)
    if time_limit is None:
        solves = sum(policy.timed for policy in chosen) * process.stages + is_bounded
        time_limit = clock.time_limit(solves, count)
    planners = [replanner_for(policy.limited(time_limit), known, fixed) for policy in chosen]
    bound = SampledBound(process.problem, time_limit) if is_bounded else None
    if replications is None:
        replications = count if clock.is_set else max(_LEAST_REPLICATIONS, count // _PATHS_EACH)
    trial = _Trial(known, sample, widths, planners, bound, extremes, clock)
    followed: list[Followed] = []

    def work() -> None:
        for each in trial.paths(plan_seed.spawn(min(count, replications))):
            followed.append(each)
            if progress is not None:
                progress(len(followed), count)

    clock.run(work)
    if not followed:
        raise LimitError(
            f"budget: it ended before the policies had finished one of {count} paths; "
            "give more seconds, fewer policies or less branching"
        )
    lower = None if bound is None else bound.value()
    return summarise(planners, followed[:], extremes.ceiling, lower, count, time_limit)


@dataclass(frozen=True)
class _Trial:
    """The policies plan from `process`, and meet the paths of `sample`."""

    process: Process
    sample: Sample
    branching: Sequence[int] | None
    planners: Sequence[Replanner]
    bound: SampledBound | None
    extremes: Extremes
    clock: Budget

    def paths(self, seeds: Sequence[np.random.SeedSequence]) -> Iterator[Followed]:
        """One replication for each seed. The bound grows with them, so both may be cut short."""
        sample, count = self.sample, len(self.sample.paths)
        groups = np.arange(count) * len(seeds) // count
        trees = fans(sample)
        for group, seed in enumerate(seeds):
            self._replicate(seed)
            for member in np.flatnonzero(groups == group).tolist():
                path = sample.paths[member]
                costs = np.zeros((len(self.planners), self.process.stages))
                for row, planner in zip(costs, self.planners, strict=True):
                    row[: len(path) + 1] = self._follow(planner, path)
                extremes = self.extremes.on(path)
                self.clock.check()
                yield Followed(group, sample.weights[member], costs, *extremes)
                if self.bound is not None and (tree := next(trees, None)):
                    self.bound.add_tree(*tree)

    def _replicate(self, seed: np.random.SeedSequence) -> None:
        """Give the planners new trees, and add one to the bound if the paths are drawn."""
        self.clock.check()
        tree_seed, policy_seed, bound_seed = seed.spawn(3)
        forecaster = Forecaster(self.process, self.branching, np.random.default_rng(tree_seed))
        outlook = forecaster.outlook(())  # first, so that it is the same tree whoever asks for it
        for planner in self.planners:
            planner.replicate(forecaster, policy_seed)
        source, draws = self.sample.source, forecaster.draws(1)[0]
        if self.bound is None or source is None:
            return
        if source is not self.process:
            real = Forecaster(source, self.branching, np.random.default_rng(bound_seed))
            self.bound.add_tree(real.outlook(()).tree, draws)
        elif plan := self.bound.add_tree(outlook.tree, draws):
            for planner in self.planners:  # the plain solver need not solve that tree again
                is_solver = planner.policy.kind == Solver.name and not planner.policy.parameters
                if is_solver and isinstance(planner, OnSampledTrees):
                    planner.remember(outlook, plan.purchases[0])

    def _follow(self, planner: Replanner, path: History) -> tuple[float, ...]:
        """What each stage of `path` costs. The planner is told one more signal at a time."""
        problem = self.process.problem
        owned = np.zeros(len(problem.costs), np.bool_)
        purchases = []
        for seen in range(len(path) + 1):
            self.clock.check()
            chosen = np.unique(np.array(planner.decide(path[:seen], owned.copy()), np.int64))
            purchases.append(tuple(chosen[~owned[chosen]].tolist()))
            owned[chosen] = True
        return path_costs(problem, path, Plan(tuple(purchases)), planner.policy.name)
