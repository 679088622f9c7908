"""What a job can end in. The store keeps these as JSON, under the names in `KINDS`."""

from dataclasses import dataclass

from kstage.bench.evaluation.measurement import Measurement
from kstage.bench.evaluation.yardsticks import Yardsticks
from kstage.frameworks.anytime.trace import Trace
from kstage.frameworks.policy import Guarantee
from kstage.instances import Plan
from kstage.solvers.optimum import Optimum


@dataclass(frozen=True)
class ProofOutcome:
    """`stage_costs` are those of the best plan. `origin` says where `optimum` came from."""

    optimum: Optimum
    stage_costs: tuple[float, ...] | None
    origin: str = "solver"


@dataclass(frozen=True)
class Shares:
    """Lemma 1's lower bound, where it holds."""

    bound: float | None


@dataclass(frozen=True)
class Cost:
    """A policy's cost, which is judged against Z* only when it is reported.

    It is not `lasting` if the policy's files were not those of the job's key throughout.
    """

    measurement: Measurement
    guarantee: Guarantee
    plan_seconds: float | None
    lasting: bool = True
    #: The plan of its cheapest run, if that beats the best that is recorded for the instance.
    record_plan: Plan | None = None
    #: As in `Result`.
    deviation: float | None = None
    run_costs: tuple[float, ...] | None = None
    traces: tuple[Trace, ...] = ()


@dataclass(frozen=True)
class Skipped:
    """The job does not apply. If a limit that the user can raise says so, it is not `lasting`."""

    reason: str
    lasting: bool = True


@dataclass(frozen=True)
class Failure:
    reason: str


Outcome = ProofOutcome | Shares | Yardsticks | Cost | Skipped | Failure
#: Stores hold these names, so they never change.
KINDS: dict[str, type[Outcome]] = {
    "Proof": ProofOutcome,
    "Shares": Shares,
    "Yardsticks": Yardsticks,
    "Cost": Cost,
    "Skipped": Skipped,
    "Failure": Failure,
}


@dataclass(frozen=True)
class Record:
    """How a job ended, and where. It is `cached` unless this run has computed it for that job."""

    outcome: Outcome
    machine: str
    cached: bool = False
