"""A job, the key that its outcome is stored under, and the functions that jobs call."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace

import numpy as np

from kstage.bench.campaign.payloads import Payload, digest_of
from kstage.bench.campaign.records import beats
from kstage.bench.campaign.store import Cost, Failure, Outcome, ProofOutcome, Shares, Skipped
from kstage.bench.evaluation.lower_bounds import lemma_bound
from kstage.bench.evaluation.measurement import Measurement, measure
from kstage.bench.evaluation.yardsticks import Yardsticks
from kstage.frameworks.anytime.observed import Observed
from kstage.frameworks.anytime.plan_policy import PlanPolicy
from kstage.frameworks.anytime.trace import Trace, claimed_bound
from kstage.frameworks.policy import TreePolicy
from kstage.instances import Instance, check
from kstage.instances.compiling.stopwatch import Stopwatch
from kstage.solvers import solve

#: A quick plan is timed up to this many times.
_MOST_TIMINGS = 5
#: It is not timed again once its timings have taken this many seconds.
_TIMING_SECONDS = 1.0
#: The costs of so many runs still fit one cell of a spreadsheet.
_MOST_RUNS = 1000


@dataclass(frozen=True, kw_only=True, eq=False)
class Job:
    """A call of `function` with the instance, and with the policy if there is one."""

    #: What it does, in a word or two.
    task: str
    function: Callable[..., Outcome]
    #: The instance's name, its kind of problem, and itself.
    name: str
    problem: str
    instance: Payload
    policy: Payload | None = None
    #: All that decides its outcome beside the payloads and the code, and so is part of its key.
    settings: tuple[object, ...]
    #: The `code_digest` to run on.
    code: str
    seed: int = 0
    #: The seconds that it may search for. A stored outcome of more effort serves as well.
    effort: float = 0.0
    #: The seconds after which it is ended.
    timeout: float
    #: Whether it runs a user's policy, and whether it does so in a contest.
    is_users: bool = False
    in_contest: bool = False

    @property
    def key(self) -> str:
        payloads = self.instance.digest, self.policy and self.policy.digest
        return digest_of(payloads, self.code, self.seed, self.settings)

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


def prove(instance: Instance, time_limit: float | None) -> ProofOutcome:
    # One thread, so that neither plans nor times depend on the number of workers.
    optimum = solve(instance, time_limit=time_limit, threads=1)
    stages = None if optimum.plan is None else check(instance, optimum.plan).stage_costs
    return ProofOutcome(optimum, stages)


def bound_by_shares(instance: Instance) -> Shares:
    return Shares(lemma_bound(instance))


def measure_policy(
    instance: Instance,
    policy: TreePolicy,
    *,
    seed: int,
    runs: int | None,
    exact: bool,
    files: str,
    to_beat: float | None,
    timing_seconds: float,
) -> Cost:
    """`files` is the policy's `files_digest` in the job's key. A plan below `to_beat` is kept."""
    files_before = policy.files_digest(instance)
    guarantee = policy.guarantee(instance)
    observed = Observed(policy, keeps_plan=to_beat is not None)
    watch = Stopwatch()
    cost = measure(instance, observed, runs, exact or None, seed)
    cost = replace(cost, seconds=watch.seconds)
    run_costs = [] if cost.exact else observed.run_costs
    traces = _traces(instance, policy, cost, observed.traces, min(timing_seconds, _TIMING_SECONDS))
    seconds = [trace.seconds for trace in traces if trace.seconds is not None]
    return Cost(
        cost,
        guarantee,
        float(np.mean(seconds)) if seconds else None,
        lasting=files == files_before == policy.files_digest(instance),
        record_plan=observed.cheapest if beats(cost.cheapest, to_beat or 0.0) else None,
        deviation=float(np.std(run_costs, ddof=1)) if len(run_costs) > 1 else None,
        run_costs=tuple(run_costs) if 0 < len(run_costs) <= _MOST_RUNS else None,
        traces=_kept(traces),
    )


def _traces(
    instance: Instance, policy: TreePolicy, cost: Measurement, traces: list[Trace], allowed: float
) -> list[Trace]:
    """The runs' traces. A single one is the quickest of those that fit into `allowed` seconds."""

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
    timings = traces or [one_step(cost.seconds) if policy.deterministic else time_again()]
    while len(timings) < _MOST_TIMINGS and sum(each.seconds or 0.0 for each in timings) < allowed:
        timings = [*timings, time_again()]
    # A function with randomness that kstage cannot see may have found another plan.
    alike = [t for t in timings if t.plans[-1][1] == timings[0].plans[-1][1]]
    return [min(alike, key=lambda trace: trace.seconds or 0.0)]


def _kept(traces: list[Trace]) -> tuple[Trace, ...]:
    """Of very many traces, the first ones stand for all, with the one of the highest bound."""
    boldest = max(traces[_MOST_RUNS - 1 :], key=lambda t: claimed_bound([t]) or 0.0, default=None)
    return (*traces[: _MOST_RUNS - 1], *filter(None, [boldest]))
