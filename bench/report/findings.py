"""What a campaign found: its rows by policy, the headlines, and what needs attention."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

from kstage.bench.evaluation.ratios import Verdict
from kstage.bench.results.campaign import Campaign
from kstage.bench.results.contest import relative_difference
from kstage.bench.results.model import InstanceResults, JobStatus, Reference, Result
from kstage.bench.results.rows import Row, geometric_mean, grouped, known, over_seeds, rows_of
from kstage.bench.text import counted, figure, one_line, per_cent, ratio_figure, span
from kstage.frameworks.anytime.trace import FAIR_SHARE

SAMPLED = "~"
STATISTICAL = "†"
#: The colour of each verdict, status and kind of notice. The most urgent come first.
TONES = {
    **dict.fromkeys(("violated", "failed"), "bad"),
    "new best": "good",
    **dict.fromkeys(("warning", "inconclusive", "not proved"), "open"),
    **dict.fromkeys(("holds", "optimal", "recorded"), "good"),
    **dict.fromkeys(("no-guarantee", "skipped"), "faint"),
}
#: Z* and exact costs show the same digits, so that an optimal plan never seems to beat Z*.
EXACT_DIGITS = 9
#: The digits of a sampled cost, and of the ends of a bracket on Z*.
ROUGH_DIGITS = 5
#: A campaign in which this many policies have a bound is about their guarantees.
_SEVERAL = 3
#: A headline names at most this many policies that tie.
_MOST_NAMED = 3
#: A run that kept more cores busy than this, on average, had more than one.
_ONE_CORE = 1.3


class Headline(NamedTuple):
    text: str
    tone: str = "neutral"


class Notice(NamedTuple):
    """Something that the user should look at. Its `kind` is a key of `TONES`."""

    kind: str
    instance: str
    policy: str | None
    detail: str


class Findings:
    """The results of a campaign as rows, from which its tables and figures are made."""

    def __init__(self, campaign: Campaign) -> None:
        self.campaign = campaign
        #: Those of the campaign, with a number after a name that was used before.
        self.instances = _distinctly_named(campaign.instances)
        self.readable = [each for each in self.instances if each.problem]
        #: One for each instance, policy and seed.
        self.rows = rows_of(self.instances)
        #: For each policy, in the order given, one row for each readable instance.
        self.by_policy = {
            label: [
                over_seeds(each) for each in grouped(own, "instance").values() if each[0].problem
            ]
            for label, own in grouped(self.rows, "label").items()
        }
        #: Whether time is the subject: a policy was given a limit, or a plan file states a time.
        self.is_contest = any(row.time_limit or row.timing == "reported" for row in self.rows)

    @property
    def is_about_guarantees(self) -> bool:
        """Whether a bound is violated or, outside a contest, several or most policies have one."""
        bounded = len({row.label for row in self.rows if row.bound is not None})
        many = bounded >= _SEVERAL or 2 * bounded > len(self.by_policy)
        return bool(self.campaign.violated) or (many and not self.is_contest)

    def ranking(self) -> list[list[Row]]:
        """Each entrant's rows that have a primal integral, the least mean integral first.

        Entrants with fewer such rows come after the others.
        """
        own_rows = self.by_policy.values()
        timed = ([row for row in own if row.primal_integral is not None] for own in own_rows)
        return sorted(
            filter(None, timed), key=lambda own: (-len(own), fmean(known(own, "primal_integral")))
        )

    def headlines(self) -> list[Headline]:
        """Who won, and whether the guarantees held. The campaign's subject comes first."""
        winner = (self.is_contest and self._winner_by_time()) or self._winner_by_cost()
        winners = [Headline(winner)] if winner else []
        alarms = []
        if failed := self.campaign.failed + sum(len(each.faults) for each in self.instances):
            alarms.append(Headline(f"{counted(failed, 'job')} failed.", "bad"))
        if self.is_contest and (starved := sum(map(_is_starved, self.rows))):
            text = f"{counted(starved, 'result')} had under {FAIR_SHARE:.0%} of a core, so the "
            text += "contest may be unfair. Run it on a quiet machine, with --fresh."
            alarms.append(Headline(text, "open"))
        if self.is_about_guarantees or not winner:
            return [self._guarantees(), *alarms, *winners]
        return winners + alarms + ([self._guarantees()] if known(self.rows, "bound") else [])

    def _winner_by_time(self) -> str | None:
        entrants = self.ranking()
        ranked = {own[0].label: own for own in entrants if len(own) == len(entrants[0])}
        if not ranked:
            return None
        (quickest, integral), (closest, gap) = (
            _least({label: fmean(known(own, column)) for label, own in ranked.items()})
            for column in ("primal_integral", "gap_at_limit")
        )
        seconds, percent = f"{figure(integral, 3)} s", f"{per_cent(gap)}%"
        if len(ranked) == 1:
            text = f"{_have(quickest)} a primal integral of {seconds}, "
            text += f"and a primal gap of {percent} at the limit."
        else:
            joint = ", and" if closest == quickest else f"; {_have(closest)}"
            text = f"{_have(quickest)} the least primal integral, {seconds}{joint} "
            text += f"the least primal gap at the limit, {percent}."
        return text + self._unranked(len(ranked))

    def _winner_by_cost(self) -> str | None:
        ratios = {label: known(own, "ratio_to_best") for label, own in self.by_policy.items()}
        most = max(map(len, ratios.values()), default=0)
        if not most:
            return None
        ranked = {k: geometric_mean(own) or 1.0 for k, own in ratios.items() if len(own) == most}
        cheapest, ratio = _least(ranked)
        proved = all(row.proved for row in with_ratio(self.by_policy[cheapest[0]]))
        claim = "the least mean cost," if len(ranked) > 1 else "a mean cost"
        above = f"{excess_text(ratio)}% above {'Z*' if proved else 'the best plan known'}"
        return f"{_have(cheapest)} {claim} {above}.{self._unranked(len(ranked))}"

    def _unranked(self, ranked: int) -> str:
        others = len(self.by_policy) - ranked
        return f" Not ranked: {others} with figures on fewer instances." if others else ""

    def _guarantees(self) -> Headline:
        counts = Counter(row.verdict for row in self.rows if row.bound is not None)
        if not counts:
            return Headline("No result has a guarantee to judge.")
        unsure, violated = counts[Verdict.INCONCLUSIVE], counts[Verdict.VIOLATED]
        rest = f"of {counted(counts.total(), 'result')} with a guarantee"
        rest += f"; {unsure:,} inconclusive." if unsure else "."
        if violated:
            return Headline(f"The bound is violated in {violated:,} {rest}", "bad")
        tone = "open" if unsure else "good"
        return Headline(f"The bound holds in {counts[Verdict.HOLDS]:,} {rest}", tone)

    def notices(self) -> list[Notice]:
        """Violations first, then failures and new records, then what is left open."""
        found = [n for each in self.instances for n in _instance_notices(each, self.is_contest)]
        for row in self.rows:
            subject = row.instance, row.label
            if row.problem and row.status == JobStatus.FAILED:
                found.append(Notice("failed", *subject, str(row.reason)))
            if row.verdict in (Verdict.VIOLATED, Verdict.INCONCLUSIVE):
                detail = f"ratio {ratio_text(row)}, bound {figure(row.bound, 4)} ({row.reason})"
                if row.improved_bound is not None:
                    detail += f", improved bound {figure(row.improved_bound, 4)}"
                found.append(Notice(str(row.verdict), *subject, detail))
            if self.is_contest and _is_starved(row):
                detail = f"it had {row.cores:.0%} of a core: the machine was busy, or it waited"
                found.append(Notice("warning", *subject, detail))
        return sorted(dict.fromkeys(found), key=lambda notice: list(TONES).index(notice.kind))

    def use_of_records(self) -> Iterator[str]:
        """Sentences on the part that recorded values of Z* have played."""
        proofs = self.campaign.proofs
        if proofs.confirmed:
            instances = counted(proofs.confirmed, "instance")
            yield f"The solver proved Z* and confirmed its recorded value on {instances}."
        if proofs.recorded:
            instances = counted(proofs.recorded, "instance")
            yield f"Z* or its bracket is a recorded value on {instances}; --fresh proves it again."

    def skips(self) -> Iterator[str]:
        """For each policy that was skipped: how often, and the first reason."""
        skipped = (row for row in self.rows if row.status == JobStatus.SKIPPED)
        for label, own in grouped(skipped, "label").items():
            example = "e.g. " if len(grouped(own, "reason")) > 1 else ""
            yield f"{label} ({counted(len(own), 'result')}): {example}{own[0].reason}"

    def reasons_for_no_bound(self) -> Iterator[str]:
        reasons = Counter(row.reason for row in self.rows if row.done and row.bound is None)
        for reason, count in reasons.most_common():
            yield f"{reason} ({counted(count, 'result')})"


def with_ratio(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row.ratio_to_best is not None]


def worst(rows: list[Row]) -> Row:
    """The row with the highest ratio, among those that violate their bound if there are any."""
    return max(rows, key=lambda r: (r.verdict == Verdict.VIOLATED, r.ratio_to_best or math.inf))


def optimum_text(reference: Reference) -> str:
    if reference.optimum is not None:
        return figure(reference.optimum, EXACT_DIGITS)
    return span(*reference.bracket, ROUGH_DIGITS) + STATISTICAL * reference.statistical


def proof_status(reference: Reference) -> str:
    if reference.optimum is not None:
        return "recorded" if reference.status is JobStatus.RECORDED else "optimal"
    return "failed" if reference.status is JobStatus.FAILED else "not proved"


def ratio_text(row: Row) -> str:
    """The ratio to Z*, or its bracket if Z* is not proved."""
    if row.proved:
        return SAMPLED * (not row.exact) + ratio_figure(row.ratio)
    return span(row.ratio_low, row.ratio_high, 3) + STATISTICAL * bool(row.statistical)


def excess_text(ratio: float | None) -> str:
    """How far a ratio lies above 1, in per cent."""
    if ratio is None:
        return "∞"
    return per_cent(ratio - 1 if relative_difference(ratio, 1.0) else 0.0)


def _distinctly_named(instances: tuple[InstanceResults, ...]) -> list[InstanceResults]:
    named: dict[str, InstanceResults] = {}
    for instance in instances:
        name, number = instance.name, 1
        while name in named:
            number += 1
            name = f"{instance.name} #{number}"
        named[name] = replace(instance, name=name)
    return list(named.values())


def _is_starved(row: Row) -> bool:
    return row.cores is not None and row.cores < FAIR_SHARE


def _least(values: dict[str, float]) -> tuple[list[str], float]:
    """The names that tie for the least value, and that value."""
    least = min(values.values())
    return [name for name, value in values.items() if not relative_difference(value, least)], least


def _have(names: list[str]) -> str:
    """Such as "a has", or "a and b have"."""
    shown = [one_line(name) for name in names]
    if len(shown) > _MOST_NAMED:
        shown[_MOST_NAMED - 1 :] = [f"{len(shown) - _MOST_NAMED + 1} more"]
    return f"{', '.join(shown[:-1])} and {shown[-1]} have" if len(shown) > 1 else f"{shown[0]} has"


def _instance_notices(instance: InstanceResults, is_contest: bool) -> Iterator[Notice]:
    name, reference = instance.name, instance.reference
    if instance.problem is None:
        yield Notice("failed", name, None, str(reference.reason))
        return
    yield from (Notice("failed", name, None, fault) for fault in instance.faults)
    if (new := instance.improvement) is not None:
        detail = f"its plan costs {new.cost:.12g}, and the best recorded one {new.recorded:.12g}"
        yield Notice("new best", name, new.finder, detail + f"; see {new.file}" * bool(new.file))
    if proof_status(reference) == "not proved":
        detail = f"Z* lies in {optimum_text(reference)}: {reference.reason}"
        yield Notice("not proved", name, None, detail)
    for result in instance.results:
        # In a contest, the horizon also limits an entrant that was told no limit.
        limit = result.time_limit or (instance.horizon if is_contest else None)
        for warning in _run_warnings(result, limit):
            yield Notice("warning", name, result.label, warning)


def _run_warnings(result: Result, limit: float | None) -> Iterator[str]:
    """What single runs did that makes a contest less than fair."""
    yield from (note for trace in result.traces for note in trace.notes)
    if not limit:
        return
    if any(trace.plans[0][0] > limit for trace in result.traces):
        yield (
            f"it had no plan within its limit of {limit:g} s; the late one counts "
            "in its final cost, but in no measure over time"
        )
    if (cores := max(known(result.traces, "cores"), default=0.0)) > _ONE_CORE:
        yield f"it used {cores:.1f} cores, where the built-in policies use one"
