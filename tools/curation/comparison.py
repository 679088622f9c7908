"""The public record beside the published figures, as tables for the manual.

Those are of the method DLRB3 in Leitner, Ljubić, Luipersbeck and Sinnl 2018, Tables 3, 4 and 6.
"""

from collections.abc import Callable, Iterable
from statistics import fmean

from kstage.instances.library.public import STANDARD_LIMIT, PublicRun, PublicValue

_SSTPLIB_SCENARIOS, _VIENNA_SCENARIOS = (5, 50, 200, 1000), (5, 10, 20, 50)
_PROVED = {"K100": 154, "P100": 70, "LIN": 98, "WRP": 81, "VIENNA": 0}
#: The rest is by number of scenarios. Gaps are in percent.
_MEAN_SECONDS = {"K100": (1, 3, 13, 68), "P100": (0, 2, 20, 107)}
_PROVED_BY_SCENARIOS = {"LIN": (8, 9, 6, 6), "WRP": (6, 7, 6, 3)}
MEAN_GAPS = {
    "LIN": (0.35, 0.00, 0.22, 1.01),
    "WRP": (0.10, 0.09, 0.16, 0.37),
    "VIENNA": (0.77, 0.66, 0.88, 1.03),
}


def standard_run(value: PublicValue) -> PublicRun:
    return next(run for run in value.runs if (run.time_limit, run.threads) == (STANDARD_LIMIT, 1))


def in_time(run: PublicRun) -> bool:
    return not run.gap and run.time <= STANDARD_LIMIT


def _group(value: PublicValue) -> str:
    return next((name for name in _PROVED if value.name.upper().startswith(name)), value.set)


def _table(head: Iterable[object], rows: Iterable[Iterable[object]]) -> str:
    titles = list(head)
    lines: tuple[Iterable[object], ...] = titles, ["---"] * len(titles), *rows
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def _percent(gap: float) -> str:
    return f"{100 * gap:.2g}%" if gap else "0"


def by_set(values: list[PublicValue]) -> str:
    rows = []
    for name, published in _PROVED.items():
        own = [value for value in values if _group(value) == name]
        runs = [standard_run(value) for value in own]
        at_limit = sum(map(in_time, runs)), _percent(max(run.gap for run in runs))
        at_last = sum(value.proved for value in own), _percent(max(value.gap for value in own))
        rows.append((name, len(own), published, *at_limit, *at_last))
    ours = "proved in 120 s", "greatest gap", "proved with more time", "greatest gap"
    return _table(("set", "files", "published: proved in an hour", *ours), rows)


def by_scenarios(values: list[PublicValue], groups: Iterable[str]) -> str:
    """Each cell has our standard runs, and in brackets the published figure."""
    groups = list(groups)
    counts = _VIENNA_SCENARIOS if groups == ["VIENNA"] else _SSTPLIB_SCENARIOS
    measures: list[tuple[str, dict, str, Callable[[list[PublicRun]], str]]] = [
        ("mean time, s", _MEAN_SECONDS, "d", lambda runs: f"{fmean(r.time for r in runs):.1f}"),
        ("proved", _PROVED_BY_SCENARIOS, "d", lambda runs: f"{sum(map(in_time, runs))}"),
        ("mean gap, %", MEAN_GAPS, ".2f", lambda runs: f"{100 * fmean(r.gap for r in runs):.3f}"),
    ]
    rows = []
    for name in groups:
        own = [value for value in values if _group(value) == name]
        columns = [[standard_run(v) for v in own if v.scenarios == count] for count in counts]
        for title, published, style, measure in measures:
            if name in published:
                pairs = zip(columns, published[name], strict=True)
                rows.append((name, title, *(f"{measure(a)} ({b:{style}})" for a, b in pairs)))
    return _table(("set", "scenarios:", *counts), rows)


def tables(values: list[PublicValue]) -> list[str]:
    sstplib = "K100", "P100", "LIN", "WRP"
    return [by_set(values), by_scenarios(values, sstplib), by_scenarios(values, ["VIENNA"])]
