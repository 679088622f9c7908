"""The built-in entrants on the library's challenge tier. It resumes from its folder of results."""

from math import ceil
from pathlib import Path
from statistics import fmean

from kstage.bench import run
from kstage.bench.results.contest import counted_traces
from kstage.bench.results.model import InstanceResults, Result
from kstage.instances import library_entries
from tools.speed.proofs import MINUTE, ROOT
from tools.speed.sheet import Sheet

_ENTRANTS = {"polished": "polished", "solver": "solver", "textbook": "solver[method=extensive]"}
_EARLY = 10
_MOMENTS = 1, _EARLY, MINUTE
#: In percent: a narrow bracket, and a plan that is as good as the best.
_NARROW, _NEAR = 2.0, 0.1


def challenge(sheet: Sheet, data: Path) -> None:
    out = ROOT / "results" / "challenge"
    campaign = run(
        "library:challenge", policies=_ENTRANTS, time_limit=MINUTE, yardsticks=False, out=out
    )
    moments = " / ".join(map(str, _MOMENTS))
    sheet.table(f"Gaps in % after {moments} s", "instance", "bracket", *_ENTRANTS)
    entries = {entry.name: entry for entry in library_entries("challenge")}
    is_narrow, is_hard = [], []
    for instance in campaign.instances:
        entry = entries[instance.name]
        best = min(entry.upper_bound, instance.reference.bracket[1] or entry.upper_bound)
        gaps = {each.policy: _gaps(instance, each, best) for each in instance.results}
        width = 100 * (1 - entry.lower_bound / best)
        is_narrow.append(width <= _NARROW)
        is_hard.append(all(own is None or own[_EARLY] > _NEAR for own in gaps.values()))
        cells = (_cell(gaps[entrant]) for entrant in _ENTRANTS)
        rounded_up = f"{ceil(100 * width) / 100:.2f}"
        sheet.row(instance.name, "proved" if entry.optimum else rounded_up, *cells)
    sheet.at_least(f"Share with a bracket within {_NARROW:g}%", fmean(is_narrow), 0.8)
    sheet.at_least(f"Share with no plan within {_NEAR}% after {_EARLY} s", fmean(is_hard), 0.5)


def _gaps(instance: InstanceResults, result: Result, best: float) -> dict[int, float] | None:
    """By moment, in percent. None for an entrant that was refused or failed."""
    traces = counted_traces(instance, result)
    if not traces or not traces[0].plans:
        return None
    steps = traces[0].plans
    return {
        moment: 100 * min((1 - best / cost for when, cost in steps if when <= moment), default=1)
        for moment in _MOMENTS
    }


def _cell(gaps: dict[int, float] | None) -> str:
    return "" if gaps is None else " / ".join(f"{gap:.{2 * (gap < 10)}f}" for gap in gaps.values())
