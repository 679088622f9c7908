"""The plots of a report. Each returns None if it has nothing to show."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from kstage.bench.report import style
from kstage.bench.report.findings import Findings, with_ratio, worst
from kstage.bench.report.style import INK, Look, legend, looks
from kstage.bench.results.contest import counted_traces
from kstage.bench.results.rows import Row, geometric_mean, grouped, known
from kstage.bench.text import counted, one_line, ratio_figure
from kstage.frameworks.anytime.trace import Steps, Trace
from kstage.instances.support.arrays import Floats

#: For each instance, its best cost known and a policy's runs on it.
Runs = list[tuple[float, list[Trace]]]

#: In inches. Text stays legible when a plot of this width is scaled to an article's.
_WIDTH = 6.6
_PANEL_HEIGHT = 2.1
#: Policies at one k stand side by side, at most this many stages apart.
_POLICY_SPACING = 0.12
#: Together they take up at most this many stages.
_GROUP_WIDTH = 0.7
#: At most this many inflations are each marked on their axis.
_MOST_TICKS = 6
#: The curves of the gap are drawn at this many times.
_TIMES = 600
#: The first of those times is at least this many seconds.
_EARLIEST = 2e-4
#: The cost by stage has this many panels in a row.
_COLUMNS = 3
#: Past this many stages, a legend of each would crowd the plot out.
_NAMED_STAGES = 12
_OPTIMAL = "an optimal plan"
#: The lines for the two kinds of bound, by column.
_BOUND_LINES: dict[str, Any] = {"bound": "--", "improved_bound": ":"}
#: How the two kinds of doubt about a ratio are drawn, and what the legend calls them.
_BRACKET: dict[str, Any] = {
    "linewidth": 3,
    "alpha": 0.3,
    "label": "Z* not proved (hollow): range of ratio",
}
_INTERVAL: dict[str, Any] = {"linewidth": 0.6, "alpha": 0.6, "label": "sampled cost: 95% interval"}


def ratio_by_stages(findings: Findings) -> Figure | None:
    """The worst ratios under their bounds; and if some results have no bound, all mean ratios."""
    rows = with_ratio(findings.rows)
    if not rows:
        return None
    bounded = [row for row in rows if row.bound is not None]
    layers = {"worst": bounded} if bounded else {}
    if len(bounded) < len(rows):
        layers["mean"] = rows
    problems = grouped(rows, "problem")
    figure, panels = _panels(problems, [f"{kind} ratio to Z*" for kind in layers])
    styles = looks(findings.by_policy)
    for (problem, own), column in zip(problems.items(), panels.T, strict=True):
        stages = known(own, "stages")
        for axes, (kind, layer) in zip(column, layers.items(), strict=True):
            shown = [row for row in layer if row.problem == problem]
            summary = max if kind == "worst" else geometric_mean
            _draw_ratios(axes, shown, styles, "stages", summary, with_bounds=kind == "worst")
            axes.set_xlim(min(stages) - 0.5, max(stages) + 0.5)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
            if not shown:
                axes.set_yticks([])
                axes.text(0.5, 0.5, "no bound applies", ha="center", transform=axes.transAxes)
        column[-1].set_xlabel("stages k")
    bounds = {
        column.replace("_", " "): Line2D([], [], color=INK, linestyle=line)
        for column, line in _BOUND_LINES.items()
        if known(bounded, column)
    }
    legend(figure, _policy_keys(styles, known(rows, "label")) | bounds | _doubt_keys(rows))
    return figure


def ratio_by_inflation(findings: Findings) -> Figure | None:
    rows = [row for row in with_ratio(findings.rows) if row.inflation is not None]
    if not rows:
        return None
    problems = grouped(rows, "problem")
    figure, (panels,) = _panels(problems, ["mean ratio to Z*"])
    styles = looks(findings.by_policy)
    for axes, own in zip(panels, problems.values(), strict=True):
        _draw_ratios(axes, own, styles, "inflation", geometric_mean)
        values = sorted(grouped(own, "inflation"))
        axes.set_xlim(values[0] / 1.15, values[-1] * 1.15)
        style.log_scale(axes, "x")
        steps = np.diff(np.log(values))
        if len(values) <= _MOST_TICKS and (steps > steps.sum() / _MOST_TICKS).all():
            axes.set_xticks(values, [f"{value:.3g}" for value in values])
        axes.set_xlabel("inflation per stage σ")
    legend(figure, _policy_keys(styles, known(rows, "label"), linestyle="") | _doubt_keys(rows))
    return figure


def _draw_ratios(
    axes: Axes,
    rows: list[Row],
    styles: dict[str, Look],
    column: str,
    summary: Callable[[list[float]], float | None],
    with_bounds: bool = False,
) -> None:
    """A dot for each row at its value in `column`, and a mark for each policy's `summary` there.

    Marks at successive stages are joined. A mark is hollow where Z* is not proved.
    """
    groups = {label: own for label in styles if (own := [r for r in rows if r.label == label])}
    bounds = known(rows, "bound") if with_bounds else []
    top = max([1.05, *known(rows, "ratio_to_best"), *bounds])
    top = max([top, *(high for row in rows if (high := _bracket(row)[1]) <= 2 * top)])
    for index, (label, own) in enumerate(groups.items()):
        look, columns = styles[label], dict(sorted(grouped(own, column).items()))
        shift = (index - (len(groups) - 1) / 2) * min(_POLICY_SPACING, _GROUP_WIDTH / len(groups))
        # The axis of inflations is logarithmic, so there a shift is a factor.
        place = {x: x + shift if column == "stages" else x * 1.25**shift for x in columns}
        xs = np.array([place[getattr(row, column)] for row in own])
        dots: dict[str, Any] = {"alpha": 0.45, "markeredgewidth": 0, "markersize": 5}
        axes.plot(xs, known(own, "ratio_to_best"), ".", color=look.color, label=label, **dots)
        for ends_of, bar in (_bracket, _BRACKET), (_interval, _INTERVAL):
            lows, highs = np.clip([ends_of(row) for row in own], 1, top**2).T
            wide = lows < highs
            axes.vlines(xs[wide], lows[wide], highs[wide], color=look.color, zorder=1.5, **bar)
        heights = [summary(known(at, "ratio_to_best")) for at in columns.values()]
        marks = np.array([*zip(place.values(), heights, strict=True)])
        unproved = [not all(row.proved for row in at) for at in columns.values()]
        axes.plot(*marks.T, linestyle="-" if column == "stages" else "", **asdict(look))
        axes.plot(*marks[unproved].T, linestyle="", markerfacecolor="white", **asdict(look))
        if with_bounds:
            _draw_bounds(axes, columns, look)
    if with_bounds:
        axes.set_ylim(top**-0.04, top**1.06)
        style.log_scale(axes, "y")
    else:
        style.ratio_scale(axes, "y", top)


def _draw_bounds(axes: Axes, by_stages: dict[float, list[Row]], look: Look) -> None:
    """The bounds of a policy's worst result at each k. A shared line has the first's colour."""
    pen: dict[str, Any] = {"color": look.color, "zorder": look.zorder - 0.5, "linewidth": 1}
    for column, dashes in _BOUND_LINES.items():
        line = {k: b for k, rows in by_stages.items() if (b := getattr(worst(rows), column))}
        if len(line) == 1:
            ((k, bound),) = line.items()
            line = {k - _GROUP_WIDTH / 2: bound, k + _GROUP_WIDTH / 2: bound}
        axes.plot([*line], [*line.values()], dashes, label=column, **pen)


def _bracket(row: Row) -> tuple[float, float]:
    """The least and the greatest ratio of the row's mean cost that the bracket on Z* allows."""
    ratio = row.ratio_to_best or 1.0
    if row.optimum_low == row.optimum_high:
        return ratio, ratio
    return ratio, (row.mean or 0.0) / row.optimum_low if row.optimum_low else np.inf


def _interval(row: Row) -> tuple[float, float]:
    """The 95% interval of the row's cost, over the best cost known."""
    best = row.optimum_high or 1.0
    return (row.ci_low or 0.0) / best, (row.ci_high or 0.0) / best


def _doubt_keys(rows: list[Row]) -> dict[str, Line2D]:
    bars = [_BRACKET] if any(not row.proved for row in rows) else []
    bars += [_INTERVAL] if any(not row.exact for row in rows) else []
    upright: dict[str, Any] = {"linestyle": "", "marker": "|", "markersize": 10, "color": INK}
    return {
        bar["label"]: Line2D([], [], markeredgewidth=bar["linewidth"], **bar, **upright)
        for bar in bars
    }


def gap_by_time(findings: Findings) -> Figure | None:
    """Each policy's plans come down from above, and its claimed bounds come up from below."""
    runs: dict[str | None, dict[str, Runs]] = defaultdict(lambda: defaultdict(list))
    every: list[Trace] = []
    for instance in findings.readable:
        if (best := instance.reference.bracket[1]) is not None:
            for label, results in grouped(instance.results, "label").items():
                if traces := [each for one in results for each in counted_traces(instance, one)]:
                    runs[instance.problem][label].append((best, traces))
                    every += traces
    if not (events := [seconds for trace in every for seconds, _ in trace.plans + trace.bounds]):
        return None
    horizons = known(findings.instances, "horizon") if findings.is_contest else []
    end = max([*horizons, *events, 10 * _EARLIEST]) * (1 if horizons else 2)
    times = np.geomspace(min(max(min(events) / 2, _EARLIEST), end / 10), end, _TIMES)
    figure, (panels,) = _panels(runs, [f"primal gap to {_reference(findings)} (%)"], height=2.6)
    styles = looks(findings.by_policy)
    for axes, by_label in zip(panels, runs.values(), strict=True):
        for label, own in by_label.items():
            look, gaps = styles[label], mean_gaps(times, own)
            last_gain = [int(np.argmin(gaps))]
            axes.step(times, gaps, where="post", markevery=last_gain, label=label, **asdict(look))
            if any(trace.bounds for _, traces in own for trace in traces):
                bounds = mean_gaps(times, own, of_bounds=True)
                axes.step(times, bounds, "--", where="post", color=look.color, zorder=look.zorder)
        style.gap_scale(axes, np.array([line.get_ydata() for line in axes.lines]))
        axes.set(xlim=(times[0], 1.2 * times[-1]), xlabel="seconds")
        style.log_scale(axes, "x")
    keys = _policy_keys(styles, (label for by_label in runs.values() for label in by_label))
    if any(trace.bounds for trace in every):
        keys["claimed lower bound"] = Line2D([], [], color=INK, linestyle="--")
    legend(figure, keys)
    return figure


def mean_gaps(times: Floats, runs: Runs, of_bounds: bool = False) -> Floats:
    """In per cent, over the runs and then over the instances. That of a bound is negative."""

    def curve(steps: Steps, best: float) -> Floats:
        seconds, values = np.reshape(steps, (-1, 2)).T
        larger = np.maximum(values, best)
        gaps = np.divide(values - best, larger, out=np.zeros(len(values)), where=larger > 0)
        return np.append(-1.0 if of_bounds else 1.0, gaps)[np.searchsorted(seconds, times, "right")]

    means = [
        np.mean([curve(each.bounds if of_bounds else each.plans, best) for each in traces], axis=0)
        for best, traces in runs
    ]
    return 100 * np.mean(means, axis=0)


def performance_profile(findings: Findings) -> Figure | None:
    """Dolan and Moré's profile of cost. A result that failed or was skipped is never reached."""
    rated = with_ratio(findings.rows)
    if not rated:
        return None
    top = max([1.05, *known(rated, "ratio_to_best")])
    figure = Figure(figsize=(_WIDTH, 3.0))
    axes = figure.subplots()
    styles, solved = looks(findings.by_policy), {row.instance for row in findings.rows if row.done}
    for label, own in grouped(rated, "label").items():
        look = styles[label]
        tried = sum(row.label == label and row.instance in solved for row in findings.rows)
        steps = np.maximum([1.0, *sorted(known(own, "ratio_to_best")), top**2], 1.0)
        shares = np.minimum(np.arange(len(steps)), len(own)) / tried
        marked = np.unique(np.linspace(1, len(own), 5).round().astype(int)).tolist()
        axes.step(steps, shares, where="post", markevery=marked, label=label, **asdict(look))
    axes.set(ylim=(0, 1.03), ylabel="share of instances within τ")
    axes.set_xlabel(f"τ = ratio of the expected cost to {_reference(findings)}")
    style.ratio_scale(axes, "x", top)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid()
    legend(figure, _policy_keys(styles, known(rated, "label")))
    return figure


def cost_by_stage(findings: Findings) -> Figure | None:
    """For each k, each stage's mean cost over Z*, for an optimal plan and for each policy."""
    rows = [row for row in findings.rows if row.done and row.optimum]
    if not rows:
        return None
    optimal = {each.name: each.reference.stage_costs for each in findings.instances}
    labels = known(rows, "label")
    names = [_OPTIMAL, *(label for label in findings.by_policy if label in labels)]
    by_stages = dict(sorted(grouped(rows, "stages").items()))
    columns, lines = min(len(by_stages), _COLUMNS), math.ceil(len(by_stages) / _COLUMNS)
    figure = Figure(figsize=(_WIDTH, lines * (0.8 + 0.17 * len(names))))
    panels = list(figure.subplots(lines, columns, squeeze=False, sharey=True).flat)
    colours = style.stage_colours(max(by_stages))
    for axes, (stages, own) in zip(panels, by_stages.items(), strict=False):
        optima = {row.instance: row.optimum for row in own}
        shares = defaultdict(list)
        for name, costs, instance in (
            *((_OPTIMAL, optimal[instance], instance) for instance in optima if optimal[instance]),
            *((row.label, row.stage_costs, row.instance) for row in own),
        ):
            shares[names.index(name)].append(np.divide(costs or (), optima[instance] or 1.0))
        _stacked_bars(axes, {at: np.mean(each, 0) for at, each in shares.items()}, colours[:stages])
        axes.axvline(1, color=INK, linewidth=0.7, linestyle=":")
        axes.set_title(f"k = {stages} ({counted(len(optima), 'instance')})")
        axes.set_yticks(range(len(names)), [one_line(name, 24) for name in names])
        axes.set(xlabel="expected cost / Z*", ylim=(len(names) - 0.4, -0.6))
        axes.tick_params(axis="y", length=0)
    for axes in panels[len(by_stages) :]:
        axes.set_visible(False)
    named = range(0, len(colours), math.ceil(len(colours) / _NAMED_STAGES))
    legend(figure, {f"stage {stage + 1}": Patch(color=colours[stage]) for stage in named})
    return figure


def _stacked_bars(axes: Axes, bars: dict[int, Floats], colours: list[Any]) -> None:
    """A bar far longer than most is cut off and labelled, so that the others stay legible."""
    totals = {row: float(widths.sum()) for row, widths in bars.items()}
    usual = float(np.median(list(totals.values())))
    end = 1.1 * max(total for total in totals.values() if total <= 2 * usual)
    for row, widths in bars.items():
        left = np.cumsum(widths) - widths
        axes.barh(row, widths, 0.7, left, color=colours, edgecolor="white", linewidth=0.5)
        if totals[row] > end:
            label = f"{ratio_figure(totals[row])} →\u2002"
            axes.text(end, row, label, ha="right", va="center", c="white", weight="bold", size=7)
    axes.set_xlim(0, end)


def _panels(
    problems: Iterable[Any], ordinates: list[str], height: float = _PANEL_HEIGHT
) -> tuple[Figure, Any]:
    """A figure, and its axes: a column for each problem, and a row for each label of a y-axis."""
    titles = [style.title(problem) for problem in problems]
    figure = Figure(figsize=(max(_WIDTH, 2 * len(titles)), 0.6 + height * len(ordinates)))
    panels = figure.subplots(len(ordinates), len(titles), squeeze=False)
    for axes, text in zip(panels[0], titles, strict=True):
        axes.set_title(text)
    for axes, text in zip(panels[:, 0], ordinates, strict=True):
        axes.set_ylabel(text)
    for axes in panels.flat:
        axes.grid(axis="y")
    return figure, panels


def _policy_keys(styles: dict[str, Look], shown: Iterable[str], **line: Any) -> dict[str, Line2D]:
    """The legend's entries for the policies that are `shown`, in the campaign's order."""
    labels = set(shown)
    return {k: Line2D([], [], **asdict(look), **line) for k, look in styles.items() if k in labels}


def _reference(findings: Findings) -> str:
    return "Z*" if all(row.proved for row in findings.rows if row.done) else "the best plan known"
