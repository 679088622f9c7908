"""From the outcomes of an instance's jobs to its results."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kstage.bench.campaign.records import RECORDED, against_record
from kstage.bench.campaign.schedule import Entrant, InstanceJobs
from kstage.bench.campaign.store import Cost, Failure, ProofOutcome, Record, Shares, Skipped
from kstage.bench.evaluation.ratios import judge
from kstage.bench.evaluation.yardsticks import Yardsticks
from kstage.bench.results.model import InstanceResults, JobStatus, Reference, Result
from kstage.frameworks.anytime.trace import false_claim
from kstage.instances import Instance
from kstage.solvers import Optimum, Status

_NOTHING_KNOWN = Optimum(Status.LIMIT, None, 0.0, None, 0.0, "none")


def assemble(jobs: InstanceJobs, out: Path) -> InstanceResults:
    """A plan that beats the recorded best is saved below `out`."""
    instance = jobs.entry.instance
    if not isinstance(instance, Instance):
        return _unreadable(jobs)
    outcomes = [record.outcome for record in jobs.done.values()]
    proof = jobs.done[jobs.proof]
    shares = next((each.bound for each in outcomes if isinstance(each, Shares)), None)
    marks = next((each for each in outcomes if isinstance(each, Yardsticks)), None)
    refuted = improvement = None
    if jobs.recorded is not None:
        by_task = [(job.task, record.outcome) for job, record in jobs.done.items()]
        refuted, improvement = against_record(jobs.recorded, instance, by_task, out)
    if refuted and _status(proof) is JobStatus.RECORDED:
        failure = Failure("the recorded value is contradicted; --fresh proves Z* again")
        proof = replace(proof, outcome=failure)
        marks = None
    known = _best_known(proof, marks, [each for each in outcomes if isinstance(each, Cost)])
    faults = [
        f"{job.task}: {record.outcome.reason}"
        for job, record in jobs.done.items()
        if isinstance(record.outcome, Failure) and job.policy is None
    ]
    results = tuple(
        _judged(entrant, jobs.done[job], known, shares) for entrant, job in jobs.job_of.items()
    )
    reproved = known.proved and _status(proof) is not JobStatus.RECORDED
    confirmed = reproved and jobs.recorded is not None and jobs.recorded.proved and not refuted
    return InstanceResults(
        name=instance.name or instance.problem.kind,
        source=jobs.entry.source,
        reference=replace(_reference(proof, known, results), yardsticks=marks, confirmed=confirmed),
        results=results,
        problem=instance.problem.kind,
        stages=instance.stages,
        scenarios=len(instance.tree.leaves),
        inflation=_mean_inflation(instance),
        faults=tuple(filter(None, (refuted, *faults))),
        digest=jobs.digest,
        improvement=improvement,
        horizon=_horizon(results, jobs.entry.settings.time_limit),
    )


def _unreadable(jobs: InstanceJobs) -> InstanceResults:
    reason, source = str(jobs.entry.instance), jobs.entry.source
    results = tuple(_result(each, JobStatus.FAILED, reason=reason) for each in jobs.entrants)
    reference = Reference(JobStatus.FAILED, reason=reason)
    return InstanceResults(Path(source).name, source, reference, results)


def _best_known(proof: Record, marks: Yardsticks | None, costs: list[Cost]) -> Optimum:
    """The solver's bracket, narrowed by the yardsticks from below and the policies from above."""
    outcome = proof.outcome
    optimum = outcome.optimum if isinstance(outcome, ProofOutcome) else _NOTHING_KNOWN
    if optimum.proved:
        return optimum
    uppers = [optimum.objective, *(cost.measurement.cheapest for cost in costs)]
    lowers = [optimum.lower_bound, *((marks.lp_bound, marks.perfect_information) if marks else ())]
    upper = min((each for each in uppers if each is not None), default=None)
    lower = max(each for each in lowers if each is not None)
    return replace(
        optimum, objective=upper, lower_bound=min(lower, np.inf if upper is None else upper)
    )


def _status(done: Record) -> JobStatus:
    match done.outcome:
        case Failure():
            return JobStatus.FAILED
        case Skipped():
            return JobStatus.SKIPPED
        case ProofOutcome(origin=origin) if origin == RECORDED:
            return JobStatus.RECORDED
    return JobStatus.CACHED if done.cached else JobStatus.COMPUTED


def _result(entrant: Entrant, status: JobStatus, **known: Any) -> Result:
    sees = entrant.policy.sees
    return Result(entrant.name, entrant.algorithm, entrant.seed, status, sees=sees, **known)


def _judged(entrant: Entrant, done: Record, known: Optimum, shares: float | None) -> Result:
    result = partial(_result, entrant, machine=done.machine, time_limit=entrant.policy.limit)
    outcome = done.outcome
    if not isinstance(outcome, Cost):
        assert isinstance(outcome, Failure | Skipped)
        return result(_status(done), reason=outcome.reason.removeprefix(f"{entrant.name}: "))
    if error := false_claim(outcome.traces, known.objective):
        return result(JobStatus.FAILED, reason=error, traces=outcome.traces)
    return result(
        _status(done),
        evaluation=judge(entrant.name, outcome.measurement, outcome.guarantee, known, shares),
        plan_seconds=outcome.plan_seconds,
        deviation=outcome.deviation,
        run_costs=outcome.run_costs,
        traces=outcome.traces,
    )


def _reference(proof: Record, known: Optimum, results: tuple[Result, ...]) -> Reference:
    judged = next((result.evaluation for result in results if result.evaluation), None)
    reference = Reference(
        _status(proof),
        optimum=known.objective if known.proved else None,
        bracket=judged.optimum_bracket if judged else (known.lower_bound, known.objective),
        statistical=judged is not None and judged.statistical,
    )
    outcome = proof.outcome
    if isinstance(outcome, ProofOutcome):
        return replace(
            reference,
            stage_costs=outcome.stage_costs,
            seconds=None if outcome.origin == RECORDED else known.seconds,
            reason=known.reason,
            origin=outcome.origin,
        )
    assert isinstance(outcome, Failure | Skipped)
    return replace(reference, reason=outcome.reason)


def _horizon(results: tuple[Result, ...], time_limit: float) -> float | None:
    """The longest limit that a policy was given, or else that of the campaign."""
    limits = [result.time_limit for result in results if result.time_limit is not None]
    longest = max(limits, default=time_limit)
    return longest if 0 < longest < np.inf else None


def _mean_inflation(instance: Instance) -> float | None:
    if instance.stages == 1:
        return None
    mean = np.average(instance.price_growth()[1:], weights=instance.tree.reach[1:])
    return float(f"{mean:.12g}")
