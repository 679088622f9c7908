"""Each entrant of a contest over its seeds, and over all instances."""

import statistics
from collections.abc import Iterable
from dataclasses import dataclass

from kstage.bench.results.contest import RunMeasures, Spread, measures, spread
from kstage.bench.results.model import InstanceResults, JobStatus
from kstage.bench.results.scores import geometric_mean, labels
from kstage.frameworks.anytime.trace import claimed_bound


@dataclass(frozen=True)
class Entry:
    """One policy on one instance: all runs of all its seeds. With no `runs`, it has no time."""

    label: str
    runs: list[RunMeasures]
    claimed_bound: float | None
    #: Whether its times are a plan file's own word.
    reported: bool
    failed: bool

    @property
    def integral(self) -> Spread | None:
        known = [run.primal_integral for run in self.runs if run.primal_integral is not None]
        return spread(known) if known else None

    @property
    def gap(self) -> Spread | None:
        return spread([run.gap_at_limit for run in self.runs]) if self.runs else None

    @property
    def time_to_proof(self) -> float | None:
        """The mean, if every run has a proof."""
        times = [run.time_to_proof for run in self.runs if run.time_to_proof is not None]
        return statistics.fmean(times) if times and len(times) == len(self.runs) else None


@dataclass(frozen=True)
class Entrant:
    """One policy over the `instances` on which it has a primal integral. Each weighs the same."""

    label: str
    instances: int
    primal_integral: float
    gap_at_limit: float
    proofs: int
    #: The geometric mean over the instances with a proof.
    time_to_proof: float | None
    reported: bool


def entries(instance: InstanceResults) -> list[Entry]:
    """One for each policy that was not skipped."""
    return [
        Entry(
            label,
            [run for result in results for run in measures(instance, result)],
            claimed_bound(trace for result in results for trace in result.traces),
            reported=any(result.timing == "reported" for result in results),
            failed=any(result.status is JobStatus.FAILED for result in results),
        )
        for label, results in instance.by_label().items()
        if instance.problem and any(each.status is not JobStatus.SKIPPED for each in results)
    ]


def ranking(instances: Iterable[InstanceResults]) -> list[Entrant]:
    """By the primal integral. Those that ran on fewer instances come after the others."""
    instances = list(instances)
    every = [entry for instance in instances for entry in entries(instance) if entry.integral]
    entrants = [
        _entrant(label, own)
        for label in labels(instances)
        if (own := [entry for entry in every if entry.label == label])
    ]
    return sorted(entrants, key=lambda each: (-each.instances, each.primal_integral))


def _entrant(label: str, own: list[Entry]) -> Entrant:
    proofs = [entry.time_to_proof for entry in own if entry.time_to_proof is not None]
    return Entrant(
        label,
        instances=len(own),
        primal_integral=statistics.fmean(each.mean for entry in own if (each := entry.integral)),
        gap_at_limit=statistics.fmean(each.mean for entry in own if (each := entry.gap)),
        proofs=len(proofs),
        time_to_proof=geometric_mean(proofs),
        reported=any(entry.reported for entry in own),
    )
