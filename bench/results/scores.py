"""Each policy's cost on each instance, set against Z* or else against the best plan known."""

import statistics
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from kstage.bench.evaluation.verdicts import ratio
from kstage.bench.results.contest import excess
from kstage.bench.results.model import InstanceResults, JobStatus

#: Times below this are noise, and would rule a geometric mean.
SHORTEST = 1e-5


@dataclass(frozen=True)
class Score:
    """One policy on one instance, as the mean over its seeds."""

    cost: float
    #: `cost` over Z*, or over the best plan known. None if that is 0 and `cost` is not.
    ratio: float | None
    sampled: bool
    seconds: float | None
    #: Whether `seconds` is a plan file's own word.
    reported: bool


@dataclass(frozen=True)
class ScoreRow:
    """The policies on one instance, by label. No two rows have one `name`."""

    name: str
    instance: InstanceResults
    scores: dict[str, Score]
    #: Why a policy that was tried has no score: it failed or was skipped, with some seed.
    absent: dict[str, JobStatus]

    @property
    def proved(self) -> bool:
        return self.instance.reference.optimum is not None

    @property
    def best(self) -> list[str]:
        """The policies of least cost."""
        least = min((score.cost for score in self.scores.values()), default=0.0)
        return [label for label, score in self.scores.items() if not excess(score.cost, least)]


def geometric_mean(values: Iterable[float | None]) -> float | None:
    """Of the values that are known."""
    known = [max(value, SHORTEST) for value in values if value is not None]
    return statistics.geometric_mean(known) if known else None


def labels(instances: Iterable[InstanceResults]) -> list[str]:
    """The policies, in the order in which they were named."""
    return list(dict.fromkeys(result.label for each in instances for result in each.results))


def score_rows(instances: Iterable[InstanceResults]) -> list[ScoreRow]:
    """A row for each instance that could be read."""
    rows = []
    seen: Counter[str] = Counter()
    for instance in instances:
        if instance.problem is not None:
            seen[instance.name] += 1
            number = seen[instance.name]
            rows.append(_row(instance.name + f" #{number}" * (number > 1), instance))
    return rows


def _row(name: str, instance: InstanceResults) -> ScoreRow:
    scores, absent = {}, {}
    for label, results in instance.by_label().items():
        evaluations = [each.evaluation for each in results if each.evaluation is not None]
        if len(evaluations) < len(results):
            failed = any(each.status is JobStatus.FAILED for each in results)
            absent[label] = JobStatus.FAILED if failed else JobStatus.SKIPPED
            continue
        cost = statistics.fmean(each.mean for each in evaluations)
        scores[label] = Score(
            cost=cost,
            ratio=ratio(cost, evaluations[0].optimum_bracket[1]),
            sampled=not all(each.exact for each in evaluations),
            seconds=geometric_mean(each.plan_seconds for each in results),
            reported=any(each.timing == "reported" for each in results),
        )
    return ScoreRow(name, instance, scores, absent)
