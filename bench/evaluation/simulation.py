"""`simulate`: a policy's cost on simulated paths, and the verdict on its bound."""

import math
import time

import numpy as np

from kstage.bench.evaluation.intervals import interval, low_end
from kstage.bench.evaluation.lower_bounds import steady_sample
from kstage.bench.evaluation.measurement import Measurement, Progress, as_progress
from kstage.bench.evaluation.ratios import Evaluation, judge
from kstage.frameworks.black_box import (
    FEWER_DRAWS,
    BlackBox,
    Outlook,
    expected_draws,
    path_instance,
)
from kstage.frameworks.catalog import AlgorithmSpec, PolicySpec, get_policy
from kstage.frameworks.online import Replanner, Sampling
from kstage.frameworks.paper.sampling import samples_for
from kstage.frameworks.schedules import Schedule
from kstage.instances import InputError
from kstage.instances.processes.base import History, Process, as_generator, as_process
from kstage.instances.support.arrays import Floats, Indices
from kstage.instances.support.limits import DRAWS
from kstage.instances.support.values import as_count
from kstage.solvers.core.toolkit import algorithm_for

#: With fewer runs than this, an interval says so little that nobody is advised to use them.
_USEFUL_RUNS = 10
#: A sample for the bound on Z* may take this many draws, or as many as the first decision.
_BOUND_DRAWS = 1000
#: Costs are squared for their variance, so a path must cost less than the root of a float's range.
_MOST_COST = 1e150


def simulate(
    process: Process,
    policy: PolicySpec = "boosted",
    *,
    runs: int = 1000,
    seed: int = 0,
    algorithm: AlgorithmSpec = None,
    progress: Progress | None = None,
) -> Evaluation:
    """Run a policy online along simulated paths, and judge its guarantee.

    Z* is bounded from below by the one-stage optimum of the clients that are sampled at the root,
    as in the proof of Lemma 1. So the result has brackets in place of `optimum` and `ratio`.
    It raises what `kstage.frameworks.OnlinePlanner` does, and all runs share the limit on draws.

    Parameters
    ----------
    process : Process
        The problem, and the black box that draws both the real paths and the policy's futures.
    policy, algorithm, progress
        As in `evaluate`. A policy that needs a tree gets a sampled one.
    runs : int
        The number of paths.
    seed : int
        The paths depend on it alone, so policies can be compared on the same ones.

    Examples
    --------
    >>> from kstage.instances import IndependentDemand, SteinerTree
    >>> problem = SteinerTree("plant", [("plant", "east", 2)])
    >>> simulate(IndependentDemand(problem, {"east": 1}, stages=2, inflation=2), runs=50).mean
    2.0
    """
    runs = as_count(runs, "runs")
    progress = as_progress(progress)
    path_rng, policy_rng, bound_rng, tree_rng = as_generator(seed).spawn(4)
    planner = Replanner.of(get_policy(policy, algorithm), as_process(process))
    extremes = Extremes(process)
    guarantee = planner.guarantee()
    bound_schedule = _plan_draws(planner, runs)
    own = algorithm_for(process.problem)  # not `algorithm`, whose bound on Z* may be too high
    samples = 0 if process.problem.deferred else samples_for(process.problem, runs)
    bounds: list[float] = []
    costs, draws = np.zeros((2, runs, process.stages))
    seconds, all_draws = 0.0, 0
    for run in range(runs):
        began = time.perf_counter()
        path = process.sample_path(path_rng)
        planner.replicate(policy_rng)
        for outlook in Outlook(process, (), None, tree_rng).along(path):
            planner.advance(outlook)
        costs[run], draws[run, : len(path) + 1] = planner.costs, planner.draws
        seconds += time.perf_counter() - began
        all_draws += len(path) + sum(planner.draws)
        if len(bounds) * runs <= run * samples and samples:  # evenly, so that progress is true
            box = BlackBox(process, bound_schedule)
            bounds.append(own.bound_optimum(np.array(sorted(steady_sample(box, bound_rng)), int)))
            all_draws += box.draws
        DRAWS.enforce(all_draws, f"simulate, after {run + 1:,} runs", "use fewer runs")
        progress(run + 1, runs)
    totals = costs.sum(axis=1)
    is_sampling = isinstance(planner, Sampling) or draws.any()
    cost = Measurement(
        mean=float(totals.mean()),
        ci=interval(totals, float(costs[:, :-1].sum()) / runs + extremes.ceiling(planner)),
        stage_costs=tuple(costs.mean(axis=0).tolist()),
        exact=False,
        runs=runs,
        cheapest=extremes.upfront,  # it is a plan, and a path's cost is not
        seconds=seconds,
        sees="node",
        draws=float(draws[:, planner.first_depth].mean()) if is_sampling else None,
    )
    lower = low_end(np.array(bounds)) if bounds else None
    return judge(planner.policy.name, cost, guarantee, None, lower)


def _plan_draws(planner: Replanner, runs: int) -> Schedule:
    """Refuse runs that are expected to draw too often, and give the schedule for the bound on Z*.

    That schedule may pretend a lower inflation, which can only lower the bound.
    """
    process, decisions = planner.process, np.zeros(1)
    affordable = DRAWS.value // runs - (process.stages - 1)  # in each run, beside its path
    if isinstance(planner, Sampling):
        decisions = expected_draws(
            process, planner.schedule, lambda d: d.sum() + d[0] <= affordable
        )
    allowed = max(_BOUND_DRAWS, decisions[0])
    schedule = Schedule(process.max_inflation)
    sample = expected_draws(process, schedule, lambda d: d[0] <= min(allowed, affordable))[0]
    per_run = math.ceil(process.stages - 1 + decisions.sum() + min(sample, allowed))
    advice = f"use at most {DRAWS.value // per_run:,} runs"
    if DRAWS.value // per_run < _USEFUL_RUNS:
        advice = (
            f"one run alone takes {per_run:,.6g}, since the draws multiply by the inflation at "
            f"each of {process.stages - 1} stages, so {FEWER_DRAWS}"
        )
    DRAWS.enforce(runs * per_run, "simulate, in expectation", advice)
    return schedule if sample <= allowed else Schedule(process.max_inflation, allowed)


class Extremes:
    """The costs of the two extreme plans, which stand for what an interval has not seen.

    The paths come from `process` or from `other`, and each one's declared bounds count.
    """

    def __init__(self, process: Process, other: Process | None = None) -> None:
        self._problem = process.problem
        self._algorithm = algorithm_for(process.problem)
        other = other or process
        everyone, prices = np.flatnonzero(process.possible), process.problem.costs.copy()
        if process.problem.deferred:
            largest = np.maximum(_largest_orders(process), _largest_orders(other))
            process.problem._weigh(prices, everyone, largest[everyone])
        inflates = np.arange(len(prices)) < process.problem.listed
        inflates |= not process.problem.deferred
        paid = self._paid(everyone, prices)
        bought = prices * (paid >= 1)
        #: Serving everyone who may come, in the largest quantities: what inflates, and what not.
        self._early, self._final = float(bought[inflates].sum()), float(bought[~inflates].sum())
        #: That at today's prices, which bounds Z*.
        self.upfront = self._early + self._final
        #: That at the highest inflation, with the partial payments.
        growth = math.prod(other.max_inflation)
        self._ceiling = float((prices * paid)[inflates].sum()) * growth + self._final
        self._excess = self._algorithm._worst_excess(prices, everyone, self.upfront)
        self._excess *= 1 if process.problem.deferred else growth
        if not self._ceiling + self._excess < _MOST_COST:
            raise InputError(
                f"process: an inflated cost exceeds {_MOST_COST:g}; use a larger unit of cost"
            )

    def ceiling(self, planner: Replanner) -> float:
        """What an unseen path may add to the usual cost of the stages before the last."""
        return self._ceiling + self._excess * (planner.policy.sees == "node")

    def on(self, path: History) -> tuple[float, float]:
        """The costs of providing for everyone just before `path` ends, and of waiting for that."""
        instance, leaf = path_instance(self._problem, path), len(path)
        prices = instance.prices(leaf)
        bought = self._paid(instance.tree.clients[leaf], prices) >= 1
        waiting = float(prices[bought].sum() * instance.weights[leaf])
        before = float(instance.tree.total_inflation[leaf - 1])
        return self._early * before + min(self._final, waiting), waiting

    def _paid(self, clients: Indices, prices: Floats) -> Floats:
        """The part of each price that the algorithm pays; all of each if it fails to serve them."""
        demand = np.zeros((1, len(self._problem.clients)), np.bool_)
        demand[0, clients] = True
        paid = self._algorithm.nothing_paid()
        self._algorithm.augment(prices, paid, demand)
        feasible = self._problem.served(paid >= 1, clients).all()
        return paid[0] if feasible else np.ones(len(prices))


def _largest_orders(process: Process) -> Floats:
    """Each client's largest order. One that no path has may order as much as any other."""
    most = process._most_quantities
    if most is None:
        return np.ones(len(process.problem.clients))
    return np.where(most > 0, most, most.max(initial=0.0))
