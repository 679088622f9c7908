"""What a campaign found, in a few sentences: who won, and whether the guarantees held."""

from dataclasses import dataclass

from kstage.bench.evaluation.verdicts import Verdict
from kstage.bench.report import cells
from kstage.bench.report.summary import standings, tally
from kstage.bench.results.campaign import Campaign
from kstage.bench.results.contest import excess, is_contest
from kstage.bench.results.ranking import ranking
from kstage.bench.results.scores import labels
from kstage.bench.text import counted, figure, one_line

#: Of policies that tie, so many are named.
_NAMED = 3


@dataclass(frozen=True)
class Headline:
    text: str
    #: "good", "bad", "open" or "neutral".
    tone: str = "neutral"


def headlines(campaign: Campaign) -> list[Headline]:
    """The subject comes first. Guarantees are that if one is violated, or all policies have one."""
    contest = is_contest(campaign.instances)
    winner = _by_time(campaign) if contest else None
    winners = [Headline(text) for text in [winner or _by_cost(campaign)] if text]
    guarantees = _guarantees(campaign)
    judged = [
        (result.label, result.evaluation.bound is not None)
        for instance in campaign.instances
        for result in instance.results
        if result.evaluation
    ]
    all_have_one = all((label, True) in judged for label in {label for label, _ in judged})
    leads = campaign.violated or (all_have_one and not contest)
    failed = campaign.failed + sum(len(each.faults) for each in campaign.instances)
    failures = [Headline(f"{counted(failed, 'job')} failed.", "bad")] * bool(failed)
    if leads or not winners:
        return [guarantees, *failures, *winners]
    return [*winners, *failures, *[guarantees] * any(has_one for _, has_one in judged)]


def _by_time(campaign: Campaign) -> str | None:
    entrants = ranking(campaign.instances)
    ranked = [each for each in entrants if each.instances == entrants[0].instances]
    if not ranked:
        return None
    first = ranked[0]
    integral, closest = figure(first.primal_integral, 3), min(e.gap_at_limit for e in ranked)
    gap = f"{cells.per_cent(closest)}%"
    if len(ranked) == 1:
        text = f"{one_line(first.label)} has a primal integral of {integral} s, and a gap of {gap}"
        text += " at the limit."
    else:
        winners = [each.label for each in ranked if each.primal_integral == first.primal_integral]
        best = [each.label for each in ranked if each.gap_at_limit == closest]
        text = f"{_have(winners)} the least primal integral, {integral} s; "
        text += f"{_have(best)} the least gap at the limit, {gap}."
    return text + _unranked(campaign, len(ranked))


def _by_cost(campaign: Campaign) -> str | None:
    policies = labels(campaign.instances)
    rows = [row for row in standings(campaign) if row.name in policies and row.mean_ratio]
    ranked = [row for row in rows if row.rated == max(each.rated for each in rows)]
    if not ranked:
        return None
    least = min(row.mean_ratio or 0.0 for row in ranked)
    best = [row for row in ranked if not excess(row.mean_ratio or 0.0, least)]
    reference = "Z*" if best[0].proved else "the best plan known"
    above = f"{cells.per_cent(least - 1 if excess(least, 1.0) else 0.0)}% above {reference}"
    claim = "the least mean cost," if len(ranked) > 1 else "a mean cost"
    return f"{_have([row.name for row in best])} {claim} {above}." + _unranked(
        campaign, len(ranked)
    )


def _have(names: list[str]) -> str:
    shown = [one_line(name) for name in names]
    if len(shown) > _NAMED:
        shown[_NAMED - 1 :] = [f"{len(shown) - _NAMED + 1} more"]
    return f"{', '.join(shown[:-1])} and {shown[-1]} have" if len(shown) > 1 else f"{shown[0]} has"


def _unranked(campaign: Campaign, ranked: int) -> str:
    others = len(labels(campaign.instances)) - ranked
    if not others:
        return ""
    return f" Not ranked: {others} with figures on fewer instances."


def _guarantees(campaign: Campaign) -> Headline:
    counts = tally(campaign)
    holds, unsure = counts[Verdict.HOLDS], counts[Verdict.INCONCLUSIVE]
    judged = counted(holds + unsure + campaign.violated, "result")
    rest = f"; {unsure:,} inconclusive" * bool(unsure) + "."
    if campaign.violated:
        text = f"The bound is violated in {campaign.violated:,} of {judged} with a guarantee"
        return Headline(text + rest, "bad")
    if holds or unsure:
        text = f"The bound holds in {holds:,} of {judged} with a guarantee"
        return Headline(text + rest, "open" if unsure else "good")
    return Headline("No result has a guarantee to judge.")
