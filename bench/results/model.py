"""What a campaign found on one instance."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum

from kstage.bench.evaluation.ratios import Evaluation
from kstage.bench.evaluation.yardsticks import Yardsticks
from kstage.frameworks.anytime.trace import Trace
from kstage.instances.support.display import Described, Fields

#: The name of the summary's row for the proofs of Z*. No policy may have it.
SOLVER = "exact solver"
#: Likewise for the optima that were looked up.
RECORD = "recorded optimum"


class JobStatus(StrEnum):
    COMPUTED = "computed"
    CACHED = "cached"
    SKIPPED = "skipped"
    FAILED = "failed"
    #: For Z* only: a recorded value stands in for the proof.
    RECORDED = "recorded"


@dataclass(frozen=True, repr=False)
class Result(Described):
    """One policy with one seed on one instance. Without an `evaluation`, `reason` says why."""

    policy: str
    algorithm: str | None
    seed: int
    status: JobStatus
    evaluation: Evaluation | None = None
    #: The time to make one plan for the whole tree. None for a plan file that states none.
    plan_seconds: float | None = None
    reason: str | None = None
    #: What the policy is shown: the whole "tree" at once, or one "node" at a time.
    sees: str | None = None
    #: The machine that measured it.
    machine: str | None = None
    #: The standard deviation of a sampled cost's runs.
    deviation: float | None = None
    #: The costs of those runs, unless they are too many to keep.
    run_costs: tuple[float, ...] | None = None
    #: Each run over time. A policy that plans node by node, or in batches, has one for its mean.
    traces: tuple[Trace, ...] = ()
    #: The seconds that each run was given, if the policy goes by the clock.
    time_limit: float | None = None

    @property
    def label(self) -> str:
        """The name of its row, which no other policy of the campaign has."""
        return self.policy if self.algorithm is None else f"{self.policy} + {self.algorithm}"

    @property
    def timing(self) -> str | None:
        """Whether `plan_seconds` was "measured", or "reported" by a plan file."""
        if self.plan_seconds is None:
            return None
        return "reported" if any(trace.reported for trace in self.traces) else "measured"

    def _summary(self) -> Fields:
        found = ("cost", self.evaluation.mean) if self.evaluation else (self.status, self.reason)
        return [("policy", self.label), ("seed", self.seed), found]


@dataclass(frozen=True)
class Reference:
    """What is known of an instance's Z*. `optimum` is None unless it is proved."""

    status: JobStatus
    optimum: float | None = None
    #: Z* lies in this bracket; with 95% confidence only, if it is `statistical`.
    bracket: tuple[float, float | None] = (0.0, None)
    statistical: bool = False
    #: What the solver's best plan costs at each stage.
    stage_costs: tuple[float, ...] | None = None
    seconds: float | None = None
    #: Why Z* is not proved.
    reason: str | None = None
    yardsticks: Yardsticks | None = None
    #: Where the optimum or its bracket came from: "solver" or "recorded". None if the proof failed.
    origin: str | None = None
    #: Whether the solver has proved an optimum that agrees with a recorded one.
    confirmed: bool = False


@dataclass(frozen=True)
class Improvement:
    """A plan of `finder` costs less than the `recorded` best. `file` holds it, if it is at hand."""

    finder: str
    cost: float
    recorded: float
    file: str | None


@dataclass(frozen=True, repr=False)
class InstanceResults(Described):
    """The exact solver and the policies on one instance. An unreadable file has no `problem`."""

    name: str
    source: str
    reference: Reference
    results: tuple[Result, ...]
    problem: str | None = None
    stages: int | None = None
    scenarios: int | None = None
    #: The mean growth of prices in one stage; None with one stage.
    inflation: float | None = None
    #: What went wrong outside the policies.
    faults: tuple[str, ...] = ()
    #: `Instance.digest`.
    digest: str | None = None
    improvement: Improvement | None = None
    #: The seconds over which all its primal integrals are taken. None if there is no limit.
    horizon: float | None = None

    def _summary(self) -> Fields:
        optimum = self.reference.optimum
        return [
            ("name", self.name),
            ("Z*", "not proved" if optimum is None else optimum),
            ("results", len(self.results)),
        ]
