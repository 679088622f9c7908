"""A campaign summed up by policy, and what in it needs attention."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from kstage.bench.evaluation.verdicts import Verdict
from kstage.bench.report import cells
from kstage.bench.results.campaign import Campaign
from kstage.bench.results.model import RECORD, SOLVER, InstanceResults, JobStatus, Reference, Result
from kstage.bench.results.scores import ScoreRow, geometric_mean, labels, score_rows
from kstage.bench.text import counted, duration

#: A run that kept more cores busy than this, on average, had more than one.
_ONE_CORE = 1.3


@dataclass(frozen=True)
class Standing:
    """Ratios and times are over the `rated` instances: those on which the ratio is finite."""

    name: str
    sees: str | None
    rated: int
    mean_ratio: float | None
    worst_ratio: float | None
    #: Whether Z* is proved on all the rated instances.
    proved: bool
    seconds: float | None
    verdicts: Counter[str]
    reported: bool = False

    @property
    def time(self) -> str:
        if self.seconds is None:
            return "unknown" if self.rated and self.name != RECORD else ""
        return duration(self.seconds) + cells.REPORTED * self.reported

    def shown(self, ratio: float | None) -> str:
        if ratio is None:
            return ""
        return cells.ratio_figure(ratio) + cells.UNPROVED * (not self.proved)


@dataclass(frozen=True)
class Notice:
    """Something that the user should look at."""

    kind: str
    instance: str
    policy: str | None
    detail: str


def standings(campaign: Campaign) -> list[Standing]:
    """The solver first, and the optima that were looked up; then the policies."""
    rows = score_rows(campaign.instances)
    sources: dict[str, list[Reference]] = {SOLVER: [], RECORD: []}
    for reference in (row.instance.reference for row in rows):
        sources[RECORD if reference.status is JobStatus.RECORDED else SOLVER].append(reference)
    optima = [_optima(name, references) for name, references in sources.items() if references]
    return [*optima, *(_standing(campaign, rows, label) for label in labels(campaign.instances))]


def _optima(name: str, references: list[Reference]) -> Standing:
    times = [each.seconds for each in references if each.optimum is not None]
    return Standing(
        name=name,
        sees="tree",
        rated=len(times),
        mean_ratio=1.0 if times else None,
        worst_ratio=1.0 if times else None,
        proved=True,
        seconds=geometric_mean(times),
        verdicts=Counter(map(cells.proof, references)),
    )


def _standing(campaign: Campaign, rows: list[ScoreRow], label: str) -> Standing:
    results = [each for one in campaign.instances for each in one.results if each.label == label]
    rated = [row for row in rows if label in row.scores and row.scores[label].ratio is not None]
    ratios = [row.scores[label].ratio or 0.0 for row in rated]
    return Standing(
        name=label,
        sees=results[0].sees,
        rated=len(rated),
        mean_ratio=geometric_mean(ratios),
        worst_ratio=max(ratios, default=None),
        proved=all(row.proved for row in rated),
        seconds=geometric_mean(row.scores[label].seconds for row in rated),
        verdicts=Counter(map(cells.verdict, results)),
        reported=any(row.scores[label].reported for row in rated),
    )


def notices(campaign: Campaign) -> list[Notice]:
    """Violations first, then failures and new records, then what is left open."""
    order = ["violated", "failed", "new best", "warning", "inconclusive", "not proved"]
    found = dict.fromkeys(each for instance in campaign.instances for each in _notices(instance))
    return sorted(found, key=lambda notice: order.index(notice.kind))


def _notices(instance: InstanceResults) -> Iterator[Notice]:
    name, reference = instance.name, instance.reference
    if instance.problem is None:
        yield Notice("failed", name, None, str(reference.reason))
        return
    yield from (Notice("failed", name, None, fault) for fault in instance.faults)
    if (new := instance.improvement) is not None:
        detail = f"its plan costs {new.cost:.12g}, and the best recorded one {new.recorded:.12g}"
        yield Notice("new best", name, new.finder, detail + f"; see {new.file}" * bool(new.file))
    if cells.proof(reference) == "not proved":
        detail = f"Z* lies in {cells.optimum(reference)}: {reference.reason}"
        yield Notice("not proved", name, None, detail)
    for result in instance.results:
        judged = result.evaluation
        yield from (Notice("warning", name, result.label, each) for each in _warnings(result))
        if result.status is JobStatus.FAILED:
            yield Notice("failed", name, result.label, str(result.reason))
        elif judged and judged.verdict in (Verdict.VIOLATED, Verdict.INCONCLUSIVE):
            detail = f"ratio {cells.ratio(judged)}, bound {cells.bound(judged)} ({judged.reason})"
            yield Notice(judged.verdict.value, name, result.label, detail)


def _warnings(result: Result) -> Iterator[str]:
    """What makes a contest less than fair."""
    yield from (note for trace in result.traces for note in trace.notes)
    if not result.time_limit:
        return
    if any(trace.plans[0][0] > result.time_limit for trace in result.traces):
        yield (
            f"it had no plan within its limit of {result.time_limit:g} s; the late one counts "
            "in its final cost, but in no measure over time"
        )
    if (cores := max((trace.cores or 0.0 for trace in result.traces), default=0.0)) > _ONE_CORE:
        yield f"it used {cores:.1f} cores, where the built-in policies use one"


def tally(campaign: Campaign) -> Counter[str]:
    return Counter(cells.verdict(result) for each in campaign.instances for result in each.results)


def recorded(campaign: Campaign) -> list[str]:
    """What part the recorded values have played."""
    proofs, sentences = campaign.proofs, []
    if proofs.confirmed:
        instances = counted(proofs.confirmed, "instance")
        sentences.append(f"The solver proved Z* and confirmed its recorded value on {instances}.")
    if proofs.recorded:
        instances = counted(proofs.recorded, "instance")
        sentences.append(
            f"Z* or its bracket is a recorded value on {instances}; --fresh proves it again."
        )
    return sentences


def skips(campaign: Campaign) -> list[str]:
    """For each policy that was skipped: how often, and the first reason."""
    reasons: dict[str, list[str | None]] = defaultdict(list)
    for result in (result for each in campaign.instances for result in each.results):
        if result.status is JobStatus.SKIPPED:
            reasons[result.label].append(result.reason)
    return [
        f"{label} ({counted(len(each), 'result')}): {'e.g. ' * (len(set(each)) > 1)}{each[0]}"
        for label, each in reasons.items()
    ]


def unguaranteed(campaign: Campaign) -> Counter[str]:
    """The reasons for having no bound."""
    results = (result for each in campaign.instances for result in each.results)
    judged = (result.evaluation for result in results if result.evaluation)
    return Counter(evaluation.reason for evaluation in judged if evaluation.bound is None)
