"""The four kinds of job: what each one computes, and the key that it is stored under."""

from __future__ import annotations

import math
import pickle
import random
from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass, replace

import numpy as np

from kstage.bench.campaign.packing.payloads import Payload, digest_of
from kstage.bench.campaign.packing.sources import ModuleSource
from kstage.bench.campaign.recorded_values import beats
from kstage.bench.campaign.store.outcomes import (
    Cost,
    Failure,
    Outcome,
    ProofOutcome,
    Shares,
    Skipped,
)
from kstage.bench.evaluation.lemma_bound import lemma_bound
from kstage.bench.evaluation.measuring import Measurement, measure
from kstage.bench.evaluation.yardsticks import Yardsticks, yardsticks
from kstage.frameworks.anytime.observed import Observed
from kstage.frameworks.anytime.plan_policy import PlanPolicy
from kstage.frameworks.anytime.stopwatch import Stopwatch
from kstage.frameworks.anytime.trace import Trace, claimed_bound
from kstage.frameworks.policy import TreePolicy
from kstage.instances import Instance, check
from kstage.solvers.exact.solving import Optimum, solve

#: A plan is timed up to this many times, until the timings have taken this many seconds.
_TIMINGS, _TIMING_SECONDS = 5, 1.0
#: The costs of so many runs still fit one cell of a spreadsheet.
_MOST_RUNS = 1000


@dataclass(frozen=True, kw_only=True)
class Job(ABC):
    """`name` and `problem` describe the instance, and `code` is the `code_digest` to run on."""

    name: str
    problem: str
    instance: Payload
    code: str
    timeout: float

    @property
    def key(self) -> str:
        return digest_of(type(self).__name__, self.instance.digest, self.code, self.settings())

    @property
    def sources(self) -> tuple[ModuleSource, ...]:
        return self.instance.sources

    @property
    def effort(self) -> float:
        """The seconds that it may search for. A result of more effort serves as well."""
        return 0.0

    @property
    def seconds_allowed(self) -> float:
        return self.timeout + self.effort

    @property
    @abstractmethod
    def task(self) -> str:
        """What it does, in a word or two."""

    def settings(self) -> tuple[object, ...]:
        return ()

    def effort_of(self, outcome: Outcome) -> float:
        """The greatest `effort` that `outcome` serves: -1 if it must be tried again."""
        match outcome:
            case Failure() | Skipped(lasting=False) | Cost(lasting=False):
                return -1.0
            case ProofOutcome(optimum=optimum) if not optimum.proved:
                return self.effort
            case Yardsticks() if None in astuple(outcome):
                return self.effort
        return math.inf

    @abstractmethod
    def perform(self, instance: Instance) -> Outcome: ...


@dataclass(frozen=True, kw_only=True)
class LimitedJob(Job):
    time_limit: float

    @property
    def effort(self) -> float:
        return self.time_limit

    @property
    def _limit(self) -> float | None:
        return self.time_limit if math.isfinite(self.time_limit) else None


@dataclass(frozen=True, kw_only=True)
class ProofJob(LimitedJob):
    task = "Z*"

    def perform(self, instance: Instance) -> Outcome:
        watch = Stopwatch()
        # One thread, so that neither plans nor times depend on the number of workers.
        optimum = solve(instance, time_limit=self._limit, threads=1)
        optimum = replace(optimum, seconds=watch.seconds)
        stages = None if optimum.plan is None else check(instance, optimum.plan).stage_costs
        return ProofOutcome(optimum, stages)


@dataclass(frozen=True, kw_only=True)
class YardsticksJob(LimitedJob):
    task = "yardsticks"
    optimum: Optimum

    def settings(self) -> tuple[object, ...]:
        return self.optimum.lower_bound, self.optimum.objective

    def perform(self, instance: Instance) -> Outcome:
        return yardsticks(instance, self.optimum, self._limit)


@dataclass(frozen=True, kw_only=True)
class SharesJob(Job):
    task = "Lemma 1"

    def perform(self, instance: Instance) -> Outcome:
        return Shares(lemma_bound(instance))


@dataclass(frozen=True, kw_only=True)
class PolicyJob(Job):
    """`label` and `algorithm` are those of the `PackedPolicy`."""

    policy: Payload
    label: str
    algorithm: str | None
    #: The `files_digest` of the programs and plan files that the policy uses on this instance.
    files: str
    seed: int
    runs: int | None
    exact: bool
    #: The arguments of the policy's `limited` and `entered`, each None unless it takes effect.
    time_limit: float | None
    contest_limit: float | None
    #: The seconds that each run then has, and their sum over its runs.
    limit: float | None
    searching: float
    #: The cost of the best recorded plan, where Z* is open.
    to_beat: float | None = None

    @property
    def seconds_allowed(self) -> float:
        return self.timeout + self.searching

    @property
    def task(self) -> str:
        return self.label

    @property
    def sources(self) -> tuple[ModuleSource, ...]:
        return self.instance.sources + self.policy.sources

    def settings(self) -> tuple[object, ...]:
        method = self.seed, self.runs, self.exact, self.time_limit, self.contest_limit
        return self.policy.digest, self.files, *method, self.to_beat

    def perform(self, instance: Instance) -> Outcome:
        # A policy that draws from the global generators must not depend on the jobs before it.
        random.seed(self.seed)
        np.random.seed(self.seed % 2**32)  # noqa: NPY002
        policy = pickle.loads(self.policy.pickled).limited(self.time_limit, self.timeout)
        policy = policy.entered(self.seed, self.contest_limit)
        before = policy.files_digest(instance)
        cost = self._cost(instance, policy)
        return replace(cost, lasting=before == policy.files_digest(instance) == self.files)

    def _cost(self, instance: Instance, policy: TreePolicy) -> Cost:
        guarantee = policy.guarantee(instance)
        observed = Observed(policy, keeps_plan=self.to_beat is not None)
        watch = Stopwatch()
        cost = measure(instance, observed, self.runs, self.exact or None, self.seed)
        cost = replace(cost, seconds=watch.seconds)
        runs = [] if cost.exact else observed.run_costs
        traces = self._timed(instance, policy, cost, observed.traces)
        seconds = [trace.seconds for trace in traces if trace.seconds is not None]
        return Cost(
            cost,
            guarantee,
            float(np.mean(seconds)) if seconds else None,
            record_plan=observed.cheapest if beats(cost.cheapest, self.to_beat or 0.0) else None,
            deviation=float(np.std(runs, ddof=1)) if len(runs) > 1 else None,
            run_costs=tuple(runs) if 0 < len(runs) <= _MOST_RUNS else None,
            traces=_kept(traces),
        )

    def _timed(
        self, instance: Instance, policy: TreePolicy, cost: Measurement, traces: list[Trace]
    ) -> list[Trace]:
        """The runs' traces. A short single one is the quickest of several: noise only adds."""

        def one_step(seconds: float) -> Trace:
            return Trace(((seconds, cost.mean),), seconds=seconds)

        def time_again() -> Trace:
            if isinstance(policy, PlanPolicy):
                return policy.record(instance, 0).trace
            watch = Stopwatch()
            policy.plan(instance)
            return one_step(watch.seconds)

        if traces and (not cost.exact or policy.limit is not None or traces[0].reported):
            return traces
        if not (policy.built_in or cost.exact):
            return [one_step(cost.seconds / (cost.runs or 1))]
        # Batches and exact costs share work between runs, so one plan is timed by itself.
        timings = traces or [one_step(cost.seconds)] * policy.deterministic
        allowed = min(_TIMING_SECONDS, self.timeout / 10)
        while len(timings) < _TIMINGS and sum(each.seconds or 0.0 for each in timings) < allowed:
            timings = [*timings, time_again()]
        # A function with randomness that kstage cannot see may have found another plan.
        alike = [t for t in timings if t.plans[-1][1] == timings[0].plans[-1][1]]
        return [min(alike, key=lambda trace: trace.seconds or 0.0)]


def _kept(traces: list[Trace]) -> tuple[Trace, ...]:
    """Of very many, the first ones stand for all, with the one that claims the most."""
    boldest = max(traces[_MOST_RUNS - 1 :], key=lambda t: claimed_bound([t]) or 0.0, default=None)
    return (*traces[: _MOST_RUNS - 1], *filter(None, [boldest]))
