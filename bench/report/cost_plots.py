"""The performance profile, and where in time the cost falls."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from kstage.bench.evaluation.verdicts import ratio
from kstage.bench.report.cells import ratio_figure
from kstage.bench.report.style import Look, legend, ratio_scale, sample, stage_colours
from kstage.bench.results.model import InstanceResults
from kstage.bench.results.rows import rows_of
from kstage.bench.text import counted, one_line

_OPTIMAL = "an optimal plan"
_COLUMNS = 3
#: Past this many stages, a legend of each would crowd the plot out.
_NAMED_STAGES = 12


def profile(instances: Sequence[InstanceResults], looks: dict[str, Look]) -> Figure | None:
    """Dolan and Moré's profile of cost. A result that failed or was skipped is never reached."""
    instances = [each for each in instances if any(result.evaluation for result in each.results)]
    factors: dict[str, list[float]] = defaultdict(list)
    for row in rows_of(instances):
        if row.mean is not None and (factor := ratio(row.mean, row.optimum_high or 0.0)):
            factors[row.label].append(max(factor, 1.0))
    worst = max([1.05, *(max(each) for each in factors.values())])
    figure = Figure(figsize=(6.5, 3.3))
    axes = figure.subplots()
    handles = {}
    for label in filter(factors.__contains__, looks):
        look = looks[label]
        tried = sum(result.label == label for each in instances for result in each.results)
        steps = np.array([1.0, *sorted(factors[label]), worst**2])
        shares = np.minimum(np.arange(len(steps)), len(steps) - 2) / tried
        axes.step(steps, shares, where="post", color=look.color, zorder=look.zorder)
        marks = np.unique(np.linspace(1, len(steps) - 2, 5).round().astype(int))
        axes.plot(steps[marks], shares[marks], linestyle="", **asdict(look))
        handles[label] = sample(look)
    if not handles:
        return None
    proved = all(each.reference.optimum is not None for each in instances)
    axes.set(ylim=(0, 1.03), ylabel="share of instances within τ")
    axes.set_xlabel(f"τ = expected cost / {'Z*' if proved else 'cost of the best plan known'}")
    ratio_scale(axes, "x", worst)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid()
    legend(figure, handles)
    return figure


def by_stage(instances: Sequence[InstanceResults], looks: dict[str, Look]) -> Figure | None:
    """For each k, each stage's mean cost over Z*, for an optimal plan and for each policy."""
    parts: dict[int, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    for instance in instances:
        optimum, optimal = instance.reference.optimum, instance.reference.stage_costs
        splits = [(r.label, r.evaluation.stage_costs) for r in instance.results if r.evaluation]
        if optimum and splits:
            for name, costs in [(_OPTIMAL, optimal)] * (optimal is not None) + splits:
                parts[len(costs or ())][name].append(np.divide(costs or (), optimum))
    if not parts:
        return None
    names = [name for name in (_OPTIMAL, *looks) if any(name in each for each in parts.values())]
    columns, rows = min(len(parts), _COLUMNS), -(-len(parts) // _COLUMNS)
    figure = Figure(figsize=(max(1.2 + 2.6 * columns, 5.5), rows * (0.9 + 0.25 * len(names))))
    panels = list(figure.subplots(rows, columns, squeeze=False, sharey=True).flat)
    colours = stage_colours(max(parts))
    for axes, (stages, shares) in zip(panels, sorted(parts.items()), strict=False):
        means = {names.index(name): np.mean(each, axis=0) for name, each in shares.items()}
        _stacked_bars(axes, means, colours[:stages])
        axes.axvline(1, color="#222222", linewidth=0.7, linestyle=":")
        axes.set_title(f"k = {stages} ({counted(len(shares[_OPTIMAL]), 'instance')})")
        axes.set_yticks(range(len(names)), [one_line(name, 24) for name in names])
        axes.set(xlabel="expected cost / Z*", ylim=(len(names) - 0.4, -0.6))
        axes.tick_params(axis="y", length=0)
    for axes in panels[len(parts) :]:
        axes.set_visible(False)
    named = range(0, len(colours), -(-len(colours) // _NAMED_STAGES))
    legend(figure, {f"stage {stage + 1}": Patch(color=colours[stage]) for stage in named})
    return figure


def _stacked_bars(axes: Axes, rows: dict[int, np.ndarray], colours: list) -> None:
    """A bar far longer than most is cut off and labelled, so that the others stay legible."""
    totals = {row: float(widths.sum()) for row, widths in rows.items()}
    usual = float(np.median(list(totals.values())))
    end = 1.1 * max(total for total in totals.values() if total <= 2 * usual)
    for row, widths in rows.items():
        left = np.cumsum(widths) - widths
        axes.barh(row, widths, 0.7, left, color=colours, edgecolor="white", linewidth=0.5)
        if totals[row] > end:
            label = f"{ratio_figure(totals[row])} →\u2002"
            axes.text(
                end, row, label, ha="right", va="center", color="white", weight="bold", size=7
            )
    axes.set_xlim(0, end)
