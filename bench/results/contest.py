"""The measures of a run over time: primal integral, primal gap at the limit, time to a proof.

The primal gap of a plan of cost c is |c − c*| / max(c, c*), where c* is Z* or else the best cost
known. It is 1 before the first plan. The primal integral is its integral over time (Berthold 2013).
"""

import math
from dataclasses import dataclass, replace

from kstage.bench.results.model import InstanceResults, JobStatus, Result
from kstage.frameworks.anytime.trace import BOUND_TOLERANCE, Steps, Trace
from kstage.solvers.core.parameters import GAP


@dataclass(frozen=True)
class RunMeasures:
    """`primal_integral` is in seconds, and None if there is no limit."""

    primal_integral: float | None
    gap_at_limit: float
    #: When its claimed bound met its plan's cost, if it did.
    time_to_proof: float | None


def relative_difference(cost: float, other: float) -> float:
    """How far `cost` lies above `other`, as a fraction of the greater. It is 0 for a tie."""
    difference = (cost - other) / (max(cost, other) or 1.0)
    return difference if abs(difference) > GAP else 0.0


def counted_traces(instance: InstanceResults, result: Result) -> list[Trace]:
    """The runs whose time is known, up to their limit. A failed result is a run with no plan."""
    if result.status is JobStatus.FAILED:
        return [Trace(())]
    limits = result.time_limit, instance.horizon, math.inf
    limit = min(each for each in limits if each is not None)

    def in_time(steps: Steps) -> Steps:
        return tuple(step for step in steps if step[0] <= limit)

    return [
        replace(trace, plans=in_time(trace.plans), bounds=in_time(trace.bounds))
        for trace in result.traces
        if trace.seconds is not None
    ]


def measured(trace: Trace, best: float, horizon: float | None) -> RunMeasures:
    """Measure a trace that has no step past `horizon` against the `best` cost known."""
    integral, since, gap = 0.0, 0.0, 1.0
    for seconds, cost in trace.plans:
        integral += gap * (seconds - since)
        since, gap = seconds, abs(relative_difference(cost, best))
    primal_integral = None if horizon is None else integral + gap * (horizon - since)
    return RunMeasures(primal_integral, gap, _time_to_proof(trace))


def _time_to_proof(trace: Trace) -> float | None:
    if not (trace.plans and trace.bounds):
        return None
    share = 1 - BOUND_TOLERANCE  # of a cost, which a bound must reach to meet it
    last_cost, last_bound = trace.plans[-1][1], trace.bounds[-1][1]
    if last_bound < share * last_cost:
        return None
    return max(
        next(seconds for seconds, cost in trace.plans if last_bound >= share * cost),
        next(seconds for seconds, bound in trace.bounds if bound >= share * last_cost),
    )
