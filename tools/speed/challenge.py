"""The built-in entrants on the library's challenge tier. It resumes from its folder of results."""

from collections import defaultdict
from math import ceil
from pathlib import Path
from statistics import fmean

from kstage.bench import run
from kstage.bench.results.contest import counted_traces
from kstage.bench.results.model import InstanceResults, Result
from kstage.instances import library_entries
from kstage.instances.library.entries import FOLDER
from tools.curation.narrowing import Records
from tools.speed.proofs import ROOT
from tools.speed.sheet import Sheet

_ENTRANTS = {"polished": "polished", "solver": "solver", "textbook": "solver[method=extensive]"}
#: By the seconds at which plans are compared: the target for the solver's mean gap, in percent.
_TARGETS = {1: 10, 10: 1}
#: A bracket is narrow up to this width, in percent.
_NARROW = 2.0


def challenge(sheet: Sheet, data: Path) -> None:
    out = ROOT / "results" / "challenge"
    campaign = run("library:challenge", policies=_ENTRANTS, time_limit=max(_TARGETS), out=out)
    moments = " / ".join(map(str, _TARGETS))
    sheet.table(f"Gaps in % after {moments} s", "instance", "bracket", "verified", *_ENTRANTS)
    entries = {entry.name: entry for entry in library_entries("challenge")}
    rows = Records(FOLDER).rows()
    narrow, late, by_problem = 0, 0, defaultdict(list)
    for instance in campaign.instances:
        entry = entries[instance.name]
        best = min(entry.upper_bound, instance.reference.bracket[1] or entry.upper_bound)
        gaps = {each.policy: _gaps(instance, each, best) for each in instance.results}
        width = 100 * (1 - entry.lower_bound / best)
        narrow += width <= _NARROW
        late += sum(gaps[name][min(_TARGETS)] == 100 for name in ("polished", "solver"))
        by_problem[entry.problem].append(gaps["solver"])
        cells = (_cell(gaps[entrant]) for entrant in _ENTRANTS)
        verified = 100 * (1 - rows[entry.name].get("verified_bound", 0.0) / best)
        confirmed = "yes" if entry.confirmed_by else f"only {_rounded_up(verified)}"
        sheet.row(entry.name, "proved" if entry.optimum else _rounded_up(width), confirmed, *cells)
    sheet.at_least(f"Brackets within {_NARROW:g}%", narrow, 27)
    sheet.at_most(f"Runs of polished or solver with no plan after {min(_TARGETS)} s", late, 0)
    for problem, runs in by_problem.items():
        for moment, target in _TARGETS.items():
            mean = fmean(gaps[moment] for gaps in runs)
            sheet.at_most(f"The solver's mean gap on {problem} after {moment} s, %", mean, target)


def _gaps(instance: InstanceResults, result: Result, best: float) -> dict[int, float]:
    """By moment, in percent. With no plan, the gap is 100."""
    traces = counted_traces(instance, result)
    steps = traces[0].plans if traces else ()
    return {
        moment: 100 * min((1 - best / cost for when, cost in steps if when <= moment), default=1)
        for moment in _TARGETS
    }


def _rounded_up(percent: float) -> str:
    return f"{ceil(100 * percent) / 100:.2f}"


def _cell(gaps: dict[int, float]) -> str:
    if min(gaps.values()) == 100:
        return ""
    return " / ".join(f"{gap:.{2 * (gap < 10)}f}" for gap in gaps.values())
