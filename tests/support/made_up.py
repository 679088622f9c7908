"""Campaigns with chosen or random figures, which no job has computed."""

import random
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from kstage.bench.evaluation.intervals import interval
from kstage.bench.evaluation.measurement import Measurement
from kstage.bench.evaluation.ratios import judge
from kstage.bench.evaluation.yardsticks import Yardsticks
from kstage.bench.results.campaign import Campaign, Proofs
from kstage.bench.results.model import InstanceResults, JobStatus, Reference, Result
from kstage.frameworks.anytime.trace import Trace
from kstage.frameworks.policy import Guarantee
from kstage.solvers.optimum import Optimum, Status

ODD_NAMES = ["_a%b&c\\d", "$x^$ <b>", "=1+1", "[x]*|`#", "東京 é σ", "line\nbreak", "long-" * 20]


def instance(name, costs, optimum=None, lower=0.0, stages=2, **fields):
    """`costs` maps a policy to a cost, a `JobStatus`, or a dict of the arguments of `result`."""
    cells = {
        policy: each
        if isinstance(each, list)
        else [each if isinstance(each, dict) else {"cost": each}]
        for policy, each in costs.items()
    }
    known = [c["cost"] for each in cells.values() for c in each if not isinstance(c["cost"], str)]
    upper = min(known, default=None) if optimum is None else optimum
    lower = min(lower, upper or 0.0) if optimum is None else optimum
    status = Status.LIMIT if optimum is None else Status.OPTIMAL
    solved = Optimum(status, upper, lower, None, 0.5, "extensive")
    results = tuple(
        result(policy, seed, solved, stages, **cell)
        for policy, each in cells.items()
        for seed, cell in enumerate(each)
    )
    split = None if upper is None else (upper / stages,) * stages
    reference = Reference(JobStatus.COMPUTED, optimum, (lower, upper), False, split, 0.5)
    shape = {"problem": "vertex-cover", "scenarios": 4, "inflation": 2.0, "digest": name}
    return InstanceResults(
        name, f"{name}.json", reference, results, stages=stages, **shape | fields
    )


def result(
    policy, seed, solved, stages, cost, noise=0.0, bound=None, seconds=0.01, runs=(), **fields
):
    """`fields` are further ones of `Result`."""
    row = Result(
        policy, None, seed, JobStatus.COMPUTED, sees="tree", **{"machine": "here"} | fields
    )
    if isinstance(cost, JobStatus):
        return replace(row, status=cost, reason=f"it {cost}\nfor <a> reason")
    ci, count = (max(cost - noise, 0.0), cost + noise), 100 if noise else None
    if runs:
        ci, count = interval(np.array(runs), 3 * cost), len(runs)
        deviation = float(np.std(runs, ddof=1)) if count > 1 else None
        row = replace(row, run_costs=runs, deviation=deviation)
    measured = Measurement(cost, ci, (cost / stages,) * stages, not count, count, cost, seconds)
    evaluation = judge(policy, measured, Guarantee(bound, "a reason"), solved, None)
    traces = row.traces or (Trace(((seconds or 0.0, cost),), seconds=seconds),)
    return replace(row, evaluation=evaluation, plan_seconds=seconds, traces=traces)


def sampled(costs):
    """The arguments of `result` for runs with these costs."""
    return {"cost": float(np.mean(costs)), "runs": tuple(map(float, costs))}


def unreadable(name, policies):
    results = tuple(Result(each, None, 0, JobStatus.FAILED, reason="cut") for each in policies)
    reference = Reference(JobStatus.FAILED, reason="cut")
    return InstanceResults(f"{name}.json", f"{name}.json", reference, results)


def campaign(instances, out="."):
    results = [each for one in instances for each in one.results]
    counts = Counter(each.status for each in results)
    return Campaign(
        *(counts[status] for status in ("computed", "cached", "skipped", "failed")),
        violated=sum(each.evaluation.verdict == "violated" for each in results if each.evaluation),
        proofs=Proofs(len(instances), 0, 0, sum(i.reference.optimum is None for i in instances)),
        instances=tuple(instances),
        report=Path(out, "report.html"),
        csv=Path(out, "results.csv"),
        machines=("here",),
        versions={"kstage": "0"},
        code="0" * 64,
        seconds=1.0,
    )


def random_campaign(seed, out="."):
    """Any mix of problems, stages, policies, brackets, zeros, skips and failures."""
    rng = random.Random(seed)
    policies = rng.sample(["boosted", "defer", *ODD_NAMES, *"abcd"], rng.choice([1, 1, 2, 3, 13]))
    kinds = ["steiner-tree", "facility-location", "vertex-cover", "own $problem"]
    problems = rng.sample(kinds, rng.randint(1, 4))
    luck = rng.choice([0.0, 0.7, 0.9, 1.0, 1.0])
    seeds = rng.choice([1, 1, 2])
    horizon = rng.choice([None, 1e-5, 60.0])

    def cell(scale, bounded):
        if rng.random() >= luck:
            return {"cost": rng.choice([JobStatus.FAILED, JobStatus.SKIPPED])}
        cost = scale * rng.choice([1, 1, 1 + 1e-7, 1.1, 2.5, 1e6]) or rng.choice([0.0, 3.0])
        seconds = rng.choice([0.0, 1e-3, 700.0, None])
        steps = (seconds or 0.0) / 2, seconds or 0.0
        trace = Trace(
            tuple(zip(steps, (2 * cost, cost), strict=True)),
            tuple(zip(steps, (0.0, scale), strict=True))[: rng.randrange(3)],
            seconds,
            reported=rng.random() < 0.1,
            notes=("<b>$ a note",) * (rng.random() < 0.1),
        )
        return {
            "cost": cost,
            "traces": (trace,) * rng.choice([1, 3]),
            "time_limit": rng.choice([None, horizon]),
            "noise": rng.choice([0, 0, 0.1, 2]) * cost,
            "bound": rng.choice([1.0, 6.0, 1e4, None]) if bounded else None,
            "seconds": seconds,
        }

    def one():
        name = rng.choice(["a", "b", *ODD_NAMES])
        tried = policies if rng.random() < 0.8 else rng.sample(policies, 1)
        if rng.random() < 0.1:
            return unreadable(name, tried)
        scale, bounded = rng.choice([0.0, 1e-9, 1.0, 13.4, 1e140]), rng.random() < 0.5
        stages = rng.choice([1, 2, 2, 3, 15])
        made = instance(
            name,
            {policy: [cell(scale, bounded) for _ in range(seeds)] for policy in tried},
            optimum=rng.choice([scale, scale, None]),
            lower=rng.choice([0.0, 0.9 * scale]),
            stages=stages,
            problem=rng.choice(problems),
            inflation=None if stages == 1 else rng.choice([1.0, 2.0, 2.0001, 1e9]),
            digest=str(rng.random()),
            horizon=horizon,
        )
        reference = replace(made.reference, yardsticks=Yardsticks(scale, None, None, scale, 0.0))
        if reference.optimum is None and rng.random() < 0.3:
            reference = Reference(JobStatus.FAILED, bracket=reference.bracket, reason="it died")
            made = replace(made, faults=("Z*: it died",))
        return replace(made, reference=reference)

    return campaign([one() for _ in range(rng.choice([1, 3, 3, 8]))], out)
