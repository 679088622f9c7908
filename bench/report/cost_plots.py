"""The performance profile, and where in time the cost falls."""

from collections import defaultdict

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from kstage.bench.report.style import Look, legend, log_scale, sample, stage_colours
from kstage.bench.report.summary import SOLVER, Point
from kstage.bench.report.text import counted, one_line
from kstage.bench.verdicts import ratio

_COLUMNS = 3
#: Past this many stages, a legend of each would crowd the plot out.
_NAMED_STAGES = 12


def profile(points: list[Point], looks: dict[str, Look]) -> Figure | None:
    """Dolan and Moré's profile of cost. A result that failed or was skipped is never reached."""
    if not points:
        return None
    instances = {id(point.instance): point.instance for point in points}.values()
    factors: dict[str, list[float]] = defaultdict(list)
    for point in points:
        factor = ratio(point.evaluation.mean, point.evaluation.optimum_bracket[1])
        if factor is not None:
            factors[point.result.label].append(max(factor, 1.0))
    end = max([1.05, *(max(each) for each in factors.values())]) ** 1.05
    figure = Figure(figsize=(6.5, 3.3))
    axes = figure.subplots()
    handles = {}
    for label in filter(factors.__contains__, looks):
        tried = sum(result.label == label for each in instances for result in each.results)
        steps = np.array([1.0, *sorted(factors[label]), end])
        shares = np.minimum(np.arange(len(steps)), len(steps) - 2) / tried
        axes.step(steps, shares, where="post", color=looks[label].color)
        marks = np.unique(np.linspace(1, len(steps) - 2, 5).round().astype(int))
        axes.plot(steps[marks], shares[marks], looks[label].marker, color=looks[label].color)
        handles[label] = sample(looks[label])
    if not handles:
        return None
    proved = all(each.reference.optimum is not None for each in instances)
    axes.set(xlim=(end**-0.015, end), ylim=(0, 1.03), ylabel="share of instances within τ")
    axes.set_xlabel(f"τ = expected cost / {'Z*' if proved else 'cost of the best plan known'}")
    log_scale(axes, "x")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid()
    legend(figure, handles)
    return figure


def by_stage(points: list[Point], looks: dict[str, Look]) -> Figure | None:
    """For each k, the mean cost of each stage as a part of Z*, for the solver and each policy."""
    parts: dict[int, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    seen = set()
    for point in points:
        reference, costs = point.instance.reference, point.evaluation.stage_costs
        if not reference.optimum or reference.stage_costs is None:
            continue
        if id(point.instance) not in seen:
            seen.add(id(point.instance))
            parts[len(costs)][SOLVER].append(np.divide(reference.stage_costs, reference.optimum))
        parts[len(costs)][point.result.label].append(np.divide(costs, reference.optimum))
    if not parts:
        return None
    names = [name for name in (SOLVER, *looks) if any(name in each for each in parts.values())]
    columns, rows = min(len(parts), _COLUMNS), -(-len(parts) // _COLUMNS)
    figure = Figure(figsize=(max(1.2 + 2.6 * columns, 5.5), rows * (0.9 + 0.25 * len(names))))
    panels = list(figure.subplots(rows, columns, squeeze=False, sharey=True).flat)
    colours = stage_colours(max(parts))
    for axes, (stages, shares) in zip(panels, sorted(parts.items()), strict=False):
        for name, each in shares.items():
            widths = np.mean(each, axis=0)
            left = np.cumsum(widths) - widths
            axes.barh(names.index(name), widths, 0.7, left, color=colours[:stages], linewidth=0)
        axes.axvline(1, color="#222222", linewidth=0.7, linestyle=":")
        axes.set_title(f"k = {stages} ({counted(len(shares[SOLVER]), 'instance')})")
        axes.set_yticks(range(len(names)), [one_line(name, 24) for name in names])
        axes.set(xlabel="expected cost / Z*", ylim=(len(names) - 0.4, -0.6))
        axes.tick_params(axis="y", length=0)
    for axes in panels[len(parts) :]:
        axes.set_visible(False)
    named = range(0, len(colours), -(-len(colours) // _NAMED_STAGES))
    legend(figure, {f"stage {stage + 1}": Patch(color=colours[stage]) for stage in named})
    return figure
