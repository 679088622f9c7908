"""The ratio to Z* against k and against inflation, with a panel for each problem."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from kstage.bench.report.style import INK, Look, legend, log_scale, ratio_scale, sample, title
from kstage.bench.results.model import InstanceResults
from kstage.bench.results.rows import Row, rows_of
from kstage.bench.results.scores import geometric_mean

Looks = dict[str, Look]
Abscissa = Callable[[Row], Any]

_RATIO = "expected cost / Z*"
#: The inflations themselves are the ticks if they are so few, and an axis of so many places
#: keeps them apart.
_MOST_TICKS = 6
_TICK_PLACES = 8
#: Policies stand side by side: at most this far apart, and all within this width, in stages.
_STEP = 0.06
_WIDTH = 0.4


def against_stages(instances: Sequence[InstanceResults], looks: Looks) -> Figure | None:
    """Above, the policies that have a bound, under it. Below, all the policies, from close by."""
    points = _drawable(instances)
    if not points:
        return None
    bounded = [point for point in points if point.bound is not None]
    rows = [bounded, points] if bounded and len(_labels(points)) > 1 else [points]
    figure, panels = _panels(points, len(rows))
    for problem, column in panels.items():
        for row, (axes, shown) in enumerate(zip(column, rows, strict=True)):
            own = _of(shown, problem)
            is_worst_row = bool(bounded) and row == 0
            with_bounds = any(point.bound for point in own) and is_worst_row
            _series(axes, own, looks, lambda point: point.stages, worst=is_worst_row)
            if with_bounds:
                _bounds(axes, own, looks)
            stages = [point.stages or 1 for point in _of(points, problem)]
            axes.set_xlim(min(stages) - 0.5, max(stages) + 0.5)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
            _ratio_axis(axes, logarithmic=with_bounds)
            if not own:
                axes.set_yticks([])
                axes.text(0.5, 0.5, "no bound applies", ha="center", transform=axes.transAxes)
            if axes.get_ylabel():
                axes.set_ylabel(f"{'worst' if is_worst_row else 'mean'} ratio to Z*")
        column[-1].set_xlabel("stages k")
    bound = {"bound": Line2D([], [], color=INK, linestyle="--")} if bounded else {}
    legend(figure, _handles(points, looks) | bound)
    return figure


def against_inflation(instances: Sequence[InstanceResults], looks: Looks) -> Figure | None:
    points = [point for point in _drawable(instances) if point.inflation is not None]
    if not points:
        return None
    figure, panels = _panels(points)
    for problem, (axes,) in panels.items():
        own = _of(points, problem)
        _series(axes, own, looks, lambda point: point.inflation, logarithmic=True, joined=False)
        values = sorted({point.inflation or 1.0 for point in own})
        axes.set_xlim(values[0] / 1.15, values[-1] * 1.15)
        log_scale(axes, "x")
        least_step = np.log(values[-1] / values[0]) / _TICK_PLACES
        if len(values) <= _MOST_TICKS and (np.diff(np.log(values)) > least_step).all():
            axes.set_xticks(values, [f"{value:.3g}" for value in values])
        axes.set_xlabel("inflation per stage σ")
        _ratio_axis(axes)
    legend(figure, _handles(points, looks, linestyle=""))
    return figure


def _drawable(instances: Sequence[InstanceResults]) -> list[Row]:
    return [row for row in rows_of(instances) if None not in (row.ratio_low, row.ratio_high)]


def _labels(points: list[Row]) -> list[str]:
    return list(dict.fromkeys(point.label for point in points))


def _of(points: list[Row], problem: str) -> list[Row]:
    return [point for point in points if point.problem == problem]


def _grouped(points: Iterable[Row], key: Abscissa) -> dict[Any, list[Row]]:
    groups = defaultdict(list)
    for point in points:
        groups[key(point)].append(point)
    return groups


def _panels(points: list[Row], rows: int = 1) -> tuple[Figure, dict[str, list[Axes]]]:
    problems = list(dict.fromkeys(str(point.problem) for point in points))
    figure = Figure(figsize=(max(3.0 * len(problems), 5.0), 0.6 + 2.4 * rows))
    grid = figure.subplots(rows, len(problems), squeeze=False)
    for axes, problem in zip(grid[0], problems, strict=True):
        axes.set_title(title(problem))
    for axes in grid[:, 0]:
        axes.set_ylabel(_RATIO)
    return figure, {problem: list(grid[:, index]) for index, problem in enumerate(problems)}


def _ratio_axis(axes: Axes, logarithmic: bool = False) -> None:
    top = max(axes.dataLim.y1, 1.05)  # `ymax` of an empty panel is +∞
    if logarithmic:
        axes.set_ylim(top**-0.04, top**1.06)
        log_scale(axes, "y")
    else:
        ratio_scale(axes, "y", top)
    axes.grid(axis="y")


def _series(
    axes: Axes,
    points: list[Row],
    looks: Looks,
    x: Abscissa,
    worst: bool = False,
    logarithmic: bool = False,
    joined: bool = True,
) -> None:
    """A dot for each ratio, a bar for each bracket, and a mark for each mean or each worst."""
    groups = _grouped(points, lambda point: point.label)
    for index, (label, group) in enumerate(groups.items()):
        look = looks[label]
        shift = (index - (len(groups) - 1) / 2) * min(_STEP, _WIDTH / len(groups))
        scale, offset = (1 + 0.35 * shift, 0.0) if logarithmic else (1.0, shift)
        proved = [point for point in group if point.ratio is not None]
        places = [x(point) * scale + offset for point in proved]
        ratios = [point.ratio for point in proved]
        axes.plot(
            places,
            np.array(ratios),
            ".",
            color=look.color,
            alpha=0.4,
            markeredgewidth=0,
            markersize=6,
        )
        if bracketed := [point for point in group if point.ratio is None]:
            places = [x(point) * scale + offset for point in bracketed]
            lows, highs = np.array([(point.ratio_low, point.ratio_high) for point in bracketed]).T
            axes.vlines(places, lows, highs, color=look.color, linewidth=2.5, alpha=0.45)
        columns = sorted(_grouped(proved, x).items())
        ratios_at = [[point.ratio or 1.0 for point in column] for _, column in columns]
        line = [max(each) if worst else geometric_mean(each) for each in ratios_at]
        places = [at * scale + offset for at, _ in columns]
        axes.plot(places, np.array(line), linestyle="-" if joined else "", **asdict(look))


def _bounds(axes: Axes, points: list[Row], looks: Looks) -> None:
    """Each policy's least bound at each k. Policies that share their bounds share one line."""
    lines: dict[tuple[tuple[int, float], ...], list[str]] = defaultdict(list)
    for label, group in _grouped(points, lambda point: point.label).items():
        bounded = (point for point in group if point.bound is not None)
        columns = sorted(_grouped(bounded, lambda point: point.stages).items())
        least = [(k, min(point.bound or 1.0 for point in at)) for k, at in columns]
        lines[tuple(least)].append(label)
    for line, labels in lines.items():
        if line:
            colour = looks[labels[0]].color if len(labels) == 1 and len(lines) > 1 else INK
            if len(line) == 1:
                ((stages, bound),) = line
                axes.plot([stages - 0.3, stages + 0.3], [bound, bound], "--", color=colour)
            else:
                axes.plot(*np.array(line).T, "--", color=colour, marker="_", markersize=12)


def _handles(points: list[Row], looks: Looks, linestyle: str = "-") -> dict[str, Line2D]:
    shown = _labels(points)
    handles = {name: sample(looks[name], linestyle=linestyle) for name in looks if name in shown}
    if any(point.ratio is None for point in points):
        handles["Z* not proved"] = Line2D(
            [], [], color="#999999", marker="|", markersize=10, markeredgewidth=2.5, linestyle=""
        )
    return handles
