"""The gap against time: each policy's plans from above, and its claimed bounds from below."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kstage.bench.report.style import INK, Look, legend, log_scale, sample, title
from kstage.bench.results.contest import counted_traces, is_contest
from kstage.bench.results.model import InstanceResults
from kstage.frameworks.anytime.trace import Steps, Trace
from kstage.instances.support.arrays import Floats

#: For each instance, its best cost known and a policy's runs on it.
Runs = list[tuple[float, list[Trace]]]

#: The curves are drawn at so many times, from no earlier than this many seconds.
_TIMES, _EARLIEST = 600, 1e-4
#: The axis of gaps is linear up to this many per cent, and logarithmic beyond.
_LINEAR = 0.1
_TICKS = (-100, -10, -1, -0.1, 0, 0.1, 1, 10, 100)


def against_time(instances: Sequence[InstanceResults], looks: dict[str, Look]) -> Figure | None:
    runs: dict[str, dict[str, Runs]] = defaultdict(lambda: defaultdict(list))
    for instance in instances:
        if instance.problem and (best := instance.reference.bracket[1]) is not None:
            for label, results in instance.by_label().items():
                if traces := [each for one in results for each in counted_traces(instance, one)]:
                    runs[instance.problem][label].append((best, traces))
    every = [t for panel in runs.values() for own in panel.values() for _, ts in own for t in ts]
    if not (events := [seconds for trace in every for seconds, _ in trace.plans + trace.bounds]):
        return None
    horizons = [each.horizon for each in instances if each.horizon and is_contest([each])]
    end = max([*horizons, *events, 10 * _EARLIEST]) * (1 if horizons else 2)
    times = np.geomspace(min(max(min(events) / 2, _EARLIEST), end / 10), end, _TIMES)
    has_bounds = any(trace.bounds for trace in every)
    figure = Figure(figsize=(max(3.3 * len(runs), 6.0), 3.9 if has_bounds else 3.0))
    panels = figure.subplots(1, len(runs), squeeze=False, sharey=True)[0]
    for axes, (problem, by_label) in zip(panels, runs.items(), strict=True):
        for label, own in by_label.items():
            _curves(axes, times, own, looks[label])
        _frame(axes, times, has_bounds)
        axes.set_title(title(problem))
    proved = all(each.reference.optimum is not None for each in instances if each.problem)
    panels[0].set_ylabel(f"gap to {'Z*' if proved else 'the best plan known'} (%)")
    shown = {label for by_label in runs.values() for label in by_label}
    handles = {label: sample(look) for label, look in looks.items() if label in shown}
    claimed = {"claimed lower bound": Line2D([], [], color=INK, linestyle="--")}
    legend(figure, handles | (claimed if has_bounds else {}))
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


def _curves(axes: Axes, times: Floats, runs: Runs, look: Look) -> None:
    gaps = mean_gaps(times, runs)
    last_gain = int(np.argmin(gaps))
    axes.step(times, gaps, where="post", markevery=[last_gain], **asdict(look))
    if any(trace.bounds for _, traces in runs for trace in traces):
        bounds = mean_gaps(times, runs, of_bounds=True)
        axes.step(times, bounds, "--", where="post", color=look.color, zorder=look.zorder)


def _frame(axes: Axes, times: Floats, has_bounds: bool) -> None:
    axes.set_xlim(times[0], times[-1])
    log_scale(axes, "x")
    axes.set_xlabel("seconds")
    axes.set_yscale("symlog", linthresh=_LINEAR, linscale=0.6)
    axes.set_yticks(_TICKS, [f"{tick:g}".replace("-", "−") for tick in _TICKS])
    axes.set_ylim(-140 if has_bounds else -_LINEAR / 4, 140)
    axes.minorticks_off()
    axes.axhline(0, color=INK, linewidth=0.6, zorder=1)
    axes.grid(axis="y")
