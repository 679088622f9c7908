"""`simulate`: the online planner's cost on simulated paths, and the verdict on its bound."""

import time

import numpy as np

from kstage.bench.evaluation.arguments import Progress, as_progress
from kstage.bench.evaluation.evaluating import Evaluation, judge
from kstage.bench.evaluation.intervals import interval, low_end
from kstage.bench.evaluation.lemma_bound import samples_for, steady_sample
from kstage.bench.evaluation.measuring import Measurement
from kstage.bench.evaluation.path_costs import Extremes, path_costs
from kstage.frameworks.catalog import AlgorithmSpec
from kstage.frameworks.online import COUNTLESS, OnlinePlanner, most_draws
from kstage.frameworks.paper.boosted import Boosted
from kstage.instances.processes.base import History, Process, as_generator
from kstage.instances.support.limits import DRAWS
from kstage.instances.support.values import as_count
from kstage.solvers.core.toolkit import algorithm_for

#: With fewer runs than this, an interval says so little that nobody is advised to use them.
_USEFUL_RUNS = 10


def simulate(
    process: Process,
    *,
    runs: int = 1000,
    seed: int = 0,
    algorithm: AlgorithmSpec = None,
    progress: Progress | None = None,
) -> Evaluation:
    """Run boosted sampling online along simulated paths, and judge its guarantee.

    Z* is bounded from below by the one-stage optimum of the clients that are sampled at the root,
    as in the proof of Lemma 1.

    Parameters
    ----------
    process : Process
        The problem, and the black box that draws both the real paths and the planner's futures.
    runs : int
        The number of paths.
    seed : int
        The paths depend on it alone, so algorithms can be compared on the same ones.
    algorithm : str or subclass of CostSharing, optional
        Replaces the problem's own cost-sharing algorithm.
    progress : callable, optional
        Called with the runs done and the runs in all.

    Returns
    -------
    Evaluation
        Its cost is sampled, and it has a bracket on Z* in place of `optimum` and `ratio`.

    Raises
    ------
    InputError
        If an argument is bad, or the process fails.
    LimitError
        If the runs may take more draws than ``KSTAGE_MAX_DRAWS``.
    PolicyError
        If a user's algorithm fails, or leaves a client unserved.

    Examples
    --------
    >>> from kstage.bench import simulate
    >>> from kstage.instances import IndependentDemand, SteinerTree
    >>> problem = SteinerTree("plant", [("plant", "east", 2)])
    >>> simulate(IndependentDemand(problem, {"east": 1}, stages=2, inflation=2), runs=50).mean
    2.0
    """
    runs = as_count(runs, "runs")
    progress = as_progress(progress)
    path_rng, planner_rng, bound_rng = as_generator(seed).spawn(3)
    planner = OnlinePlanner(process, seed=planner_rng, algorithm=algorithm)
    _enforce_draws(process, runs)
    guarantee = planner.guarantee
    extremes = Extremes(process)
    own = algorithm_for(process.problem)  # a user's bound may be too high
    samples = 0 if process.problem.deferred else samples_for(process.problem, runs)
    bounds: list[float] = []
    costs = np.zeros((runs, process.stages))
    seconds = 0.0
    for run in range(runs):
        began = time.perf_counter()
        path = process.sample_path(path_rng)
        costs[run, : len(path) + 1] = _follow(planner, path)
        seconds += time.perf_counter() - began
        if len(bounds) * runs <= run * samples and samples:  # evenly, so that progress is true
            clients = sorted(steady_sample(process, bound_rng))
            bounds.append(own.bound_optimum(np.array(clients, np.int64)))
        if progress is not None:
            progress(run + 1, runs)
    totals = costs.sum(axis=1)
    cost = Measurement(
        mean=float(totals.mean()),
        ci=interval(totals, extremes.ceiling),
        stage_costs=tuple(costs.mean(axis=0).tolist()),
        exact=False,
        runs=runs,
        cheapest=extremes.upfront,  # it is a plan, and a path's cost is not
        seconds=seconds,
        sees=Boosted.sees,
    )
    lower = low_end(np.array(bounds)) if bounds else None
    return judge(Boosted.name, cost, guarantee, None, lower)


def _enforce_draws(process: Process, runs: int) -> None:
    """A run draws its path, the planner's futures, and at most one sample for the bound."""
    planning = sum(most_draws(process, stage) for stage in range(1, process.stages))
    per_run = process.stages - 1 + planning + most_draws(process, 1)
    affordable = int(DRAWS.value // per_run)
    advice = f"use at most {affordable:,} runs"
    if affordable < _USEFUL_RUNS:
        advice = (
            f"one run alone may take {per_run:,.6g}, since the draws multiply by ⌈max_inflation⌉ "
            f"at each of {process.stages - 1} stages, so declare a lower one or fewer stages"
        )
    DRAWS.enforce(min(min(runs, COUNTLESS) * per_run, COUNTLESS), "simulate, at worst", advice)


def _follow(planner: OnlinePlanner, path: History) -> tuple[float, ...]:
    planner.start()
    for signal in path:
        planner.observe(signal)
    return path_costs(planner.process.problem, path, planner.plan, Boosted.name)
