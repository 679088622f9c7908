"""Recorded values in a campaign: they stand in for proofs, and every plan is held against them."""

import math
from pathlib import Path

from kstage.bench.campaign.store import Cost, Outcome, ProofOutcome
from kstage.bench.results.model import Improvement
from kstage.instances import Instance, check, save_plan
from kstage.instances.library.recorded import Recorded
from kstage.instances.support.output import make_folder
from kstage.solvers import Optimum, Status
from kstage.solvers.core.parameters import GAP

RECORDED = "recorded"
#: A record and a new result may each be off by the solver's gap, and by rounding.
_SLACK = 4 * GAP


def as_proof(record: Recorded, instance: Instance) -> ProofOutcome:
    optimum = Optimum(
        status=Status.OPTIMAL if record.proved else Status.LIMIT,
        objective=record.upper_bound,
        lower_bound=record.lower_bound,
        plan=record.plan,
        seconds=0.0,
        method=RECORDED,
        reason=None if record.proved else f"that is the bracket recorded in {record.where}",
    )
    stages = None if record.plan is None else check(instance, record.plan).stage_costs
    return ProofOutcome(optimum, stages, RECORDED)


def beats(cost: float, value: float) -> bool:
    return cost < value * (1 - _SLACK)


def adds_nothing(outcome: Outcome, record: Recorded) -> bool:
    """Whether `outcome` is an unfinished proof that has beaten neither end of the record."""
    if not isinstance(outcome, ProofOutcome) or outcome.optimum.proved:
        return False
    lower, upper = outcome.optimum.lower_bound, outcome.optimum.objective
    better_plan = upper is not None and beats(upper, record.upper_bound)
    return not (better_plan or beats(record.lower_bound, lower))


def against_record(
    record: Recorded, instance: Instance, outcomes: list[tuple[str, Outcome]], out: Path
) -> tuple[str | None, Improvement | None]:
    """How the jobs' `outcomes`, each with its task, contradict the record, or improve on it.

    A plan that beats the record is saved below `out`. A random policy's exact mean has no plan.
    """
    finder, cost, plan, bound = "", math.inf, None, 0.0
    for task, outcome in outcomes:
        if isinstance(outcome, Cost) and outcome.measurement.cheapest < cost:
            finder, cost, plan = task, outcome.measurement.cheapest, outcome.record_plan
        elif isinstance(outcome, ProofOutcome):
            optimum, bound = outcome.optimum, outcome.optimum.lower_bound
            if optimum.objective is not None and optimum.objective < cost:
                finder, cost, plan = "the solver", optimum.objective, optimum.plan
    file = None
    if plan is not None and beats(cost, record.upper_bound):
        # Its cost is in the file's name, so that no run replaces a better plan.
        make_folder(out / "improved")
        file = str(out / "improved" / f"{record.name}-{cost:.12g}.json")
        save_plan(plan, instance, file)
    if beats(cost, record.lower_bound):
        evidence = f"{finder} has a plan that costs {cost:.12g}"
        evidence += f", below its lower bound of {record.lower_bound:.12g}"
    elif beats(record.upper_bound, bound):
        evidence = f"the solver bounds Z* by {bound:.12g}"
        evidence += f", above its best plan of {record.upper_bound:.12g}"
    elif beats(cost, record.upper_bound):
        return None, Improvement(finder, cost, record.upper_bound, file)
    else:
        return None, None
    fault = f"THE RECORD IS CONTRADICTED for {record.name} in {record.where}: {evidence}. "
    fault += "This is a fault of kstage: please report it"
    return fault + f", with the plan in {file}" * bool(file), None
