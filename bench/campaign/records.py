"""Recorded values in a campaign: they stand in for proofs, and every plan is held against them."""

from dataclasses import dataclass
from pathlib import Path

from kstage.bench.campaign.outcomes import Cost, Outcome, ProofOutcome
from kstage.instances import Instance, Plan, check, save_plan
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


@dataclass(frozen=True)
class Find:
    """A cost below the recorded best. A random policy's exact mean comes with no `plan`."""

    finder: str
    cost: float
    plan: Plan | None

    def saved(self, record: Recorded, instance: Instance, out: Path) -> Path | None:
        """Its cost is in the file's name, so that no run replaces a better plan."""
        if self.plan is None:
            return None
        file = out / "improved" / f"{record.name}-{self.cost:.12g}.json"
        make_folder(file.parent)
        save_plan(self.plan, instance, file)
        return file


def best_find(record: Recorded, outcomes: list[tuple[str, Outcome]]) -> Find | None:
    """`outcomes` are those of an instance's jobs, each with its task."""
    finds = []
    for task, outcome in outcomes:
        if isinstance(outcome, Cost):
            finds.append(Find(task, outcome.measurement.cheapest, outcome.record_plan))
        elif isinstance(outcome, ProofOutcome) and outcome.optimum.objective is not None:
            finds.append(Find("the solver", outcome.optimum.objective, outcome.optimum.plan))
    better = [find for find in finds if beats(find.cost, record.upper_bound)]
    return min(better, key=lambda find: find.cost, default=None)


def refutation(record: Recorded, find: Find | None, proof: Outcome) -> str | None:
    """How the results contradict the record, if they do."""
    if find is not None and beats(find.cost, record.lower_bound):
        evidence = f"{find.finder} has a plan that costs {find.cost:.12g}"
        evidence += f", below its lower bound of {record.lower_bound:.12g}"
    elif isinstance(proof, ProofOutcome) and beats(record.upper_bound, proof.optimum.lower_bound):
        evidence = f"the solver bounds Z* by {proof.optimum.lower_bound:.12g}"
        evidence += f", above its best plan of {record.upper_bound:.12g}"
    else:
        return None
    return (
        f"THE RECORD IS CONTRADICTED for {record.name} in {record.where}: {evidence}. "
        "This is a fault of kstage: please report it"
    )
