"""How the ratio of boosted sampling grows with k and with inflation, on black boxes.

The figures depend on the seeds, and not on the machine. This part redraws the manual's figure.
"""

import math
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kstage.bench import Evaluation, simulate
from kstage.bench.report.style import INK, log_scale, looks, render, styled, title
from kstage.instances import IndependentDemand, generate
from tools.speed.proofs import ROOT
from tools.speed.sheet import Sheet

_PROBLEMS = ["steiner-tree", "facility-location", "vertex-cover"]
_VERTICES = 2000
_CHANCE = 0.02
_RUNS = 200
#: One varies while the other is held.
_STAGES, _HELD_INFLATION = (2, 3, 4, 6, 8, 10), 1.25
_INFLATIONS, _HELD_STAGES = (1, 1.5, 2, 4, 8), 3
_FIGURE = ROOT / "docs" / "how-to" / "ratio-of-black-boxes.svg"

#: By problem, the result at each value of what varies.
Curves = dict[str, dict[float, Evaluation]]


def ratios(sheet: Sheet, data: Path) -> None:
    columns = "problem", "k", "inflation", "cost / bound on Z*", "at 95%", "guarantee"
    sheet.table("Boosted sampling on black boxes", *columns)
    by_stages: Curves = {}
    by_inflation: Curves = {}
    for kind in _PROBLEMS:
        problem = generate(kind, family="geometric", size=_VERTICES, stages=1).problem
        cases = [(by_stages, k, k, _HELD_INFLATION) for k in _STAGES]
        for curves, x, stages, inflation in (
            *cases,
            *((by_inflation, factor, _HELD_STAGES, factor) for factor in _INFLATIONS),
        ):
            process = IndependentDemand(problem, _CHANCE, stages=stages, inflation=inflation)
            result = curves.setdefault(kind, {})[x] = simulate(process, runs=_RUNS)
            top = result.ratio_bracket[1]
            sheet.row(kind, stages, f"{inflation:g}", _ratio(result), top, result.bound)
    with styled():
        _FIGURE.write_bytes(render(_draw(by_stages, by_inflation)))


def black_box(sheet: Sheet, data: Path) -> None:
    """The manual's example of 10,000 vertices."""
    problem = generate("steiner-tree", family="geometric", size=10_000, stages=1).problem
    result = simulate(IndependentDemand(problem, 0.01, stages=5, inflation=2))
    sheet.at_most("Bound on the ratio at 10,000 vertices", result.ratio_bracket[1] or math.inf, 2.5)


def _ratio(result: Evaluation) -> float:
    return result.mean / result.optimum_bracket[0]


def _draw(by_stages: Curves, by_inflation: Curves) -> Figure:
    figure = Figure(figsize=(7.5, 3.6))
    left, right = figure.subplots(1, 2, sharey=True)
    _panel(left, by_stages, f"stages k, at inflation {_HELD_INFLATION}")
    _panel(right, by_inflation, f"inflation, at k = {_HELD_STAGES}")
    left.set(ylabel="cost ÷ lower bound on Z*", ylim=(1, 50))
    log_scale(left, "y")
    handles, _ = left.get_legend_handles_labels()
    handles.append(Line2D([], [], color=INK, linestyle="--", label="guarantee"))
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles))
    return figure


def _panel(axes: Axes, curves: Curves, label: str) -> None:
    for kind, look in looks(list(curves)).items():
        xs, results = list(curves[kind]), curves[kind].values()
        measured = [_ratio(result) for result in results]
        tops = [result.ratio_bracket[1] or float("nan") for result in results]
        bounds = [result.bound or float("nan") for result in results]
        axes.plot(xs, measured, color=look.color, marker=look.marker, label=title(kind))
        axes.fill_between(xs, measured, tops, color=look.color, alpha=0.15, linewidth=0)
        axes.plot(xs, bounds, color=look.color, linestyle="--")
    axes.set_xticks(xs, [f"{x:g}" for x in xs])
    axes.set_xlabel(label)
    axes.grid(axis="y")
