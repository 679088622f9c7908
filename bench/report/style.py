"""The look that all plots share, and turning a figure into a file's content."""

import io
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count, cycle
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from kstage.bench.text import one_line
from kstage.instances.problems.catalog import title_of
from kstage.instances.support.arrays import Floats

INK = "#222222"
#: Okabe and Ito's colours, then Tol's, which suit any colour vision. Similar hues stand far apart.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#666666", "#56B4E9"),
    *("#882255", "#999933", "#332288", "#44AA99", "#117733", "#AA4499", "#000000"),
)
_MARKERS = "osD^vPX<>ph*d"
#: An axis of ratios is about linear up to this excess over 1.
_LINEAR_EXCESS = 0.1
#: An axis of gaps is about linear up to the least gap on each side, or up to this percentage.
_LINEAR_GAP = 0.1
#: The ticks that such axes may have, in the order of preference.
_ROUND_RATIOS = (1, 2, 10, 1.1, 1.5, 5, 1.2, 1.05, 3, 1.02, 1.01, 100, 20, 50)
_ROUND_GAPS = (0, 100, 10, 1, 0.1, 50, 5, 0.5, 20, 2, 0.2, 30, 3, 0.3, 0.05)
#: A legend's labels are cut to this many characters.
_LABEL_LENGTH = 48
#: In a legend, in inches: the width of an entry without its label, that of a letter, and a row.
_HANDLE_WIDTH = 0.55
_LETTER_WIDTH = 0.062
_ROW_HEIGHT = 0.18
_SETTINGS = {
    "text.parse_math": False,  # a name such as $x^$ stays text
    "svg.fonttype": "none",
    "svg.hashsalt": "kstage",
    "pdf.fonttype": 42,
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "legend.columnspacing": 1.4,
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "figure.constrained_layout.use": True,
}


@dataclass(frozen=True)
class Look:
    """One policy has the same colour and marker in every plot."""

    color: str
    marker: str
    #: Where policies tie, the one that was named first lies on top.
    zorder: float = 2.5


def looks(names: Iterable[str]) -> dict[str, Look]:
    return {
        name: Look(colour, marker, 2 + 0.4 / rank)
        for rank, name, colour, marker in zip(count(1), names, cycle(_COLOURS), cycle(_MARKERS))
    }


def stage_colours(stages: int) -> list[Any]:
    return list(matplotlib.colormaps["plasma"](np.linspace(0.05, 0.76, max(stages, 2))))[:stages]


def title(problem: str) -> str:
    return one_line(title_of(problem), 30)


@contextmanager
def styled() -> Iterator[None]:
    """Around making and rendering figures. A user's own settings neither count nor change."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        # In SVG the viewer's fonts draw the text, so Matplotlib's own need not have every script.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def log_scale(axes: Axes, which: str) -> None:
    """A logarithmic axis with plain numbers. Call it once the data are drawn."""
    axis: Axis = getattr(axes, f"{which}axis")
    getattr(axes, f"set_{which}scale")("log")
    low, high = axis.get_view_interval()
    if high < 5 * low:
        axis.set_major_locator(MaxNLocator(5 if which == "y" else 4, steps=[1, 2, 5, 10]))
    else:
        dense = high < (300 if which == "y" else 30) * low
        multiples, most_ticks = ((1, 2, 5), 12) if dense else ((1,), 6)
        axis.set_major_locator(LogLocator(subs=multiples, numticks=most_ticks))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(lambda value, _: f"{value:g}")


def ratio_scale(axes: Axes, which: str, top: float) -> None:
    """An axis from 1 to `top`, on which a few per cent show beside a ratio of 100."""
    ticks = [*_ROUND_RATIOS, *(10.0**power for power in range(3, 30))]
    _stretched_scale(axes, which, (1, top), ticks, centre=1, linear=(_LINEAR_EXCESS,) * 2)


def gap_scale(axes: Axes, curves: Floats) -> None:
    """A y-axis that `curves` of gaps fill. It has ±100% only if a curve ends there."""
    values = np.append(curves[np.abs(curves) < 100], curves[:, -1])
    below, above = (max(min(side[side > 0], default=0), _LINEAR_GAP) for side in (-values, values))
    limits = min(values.min(), 0), max(values.max(), _LINEAR_GAP)
    ticks = [sign * gap for gap in _ROUND_GAPS for sign in (1, -1)]
    _stretched_scale(axes, "y", limits, ticks, centre=0, linear=(below, above))
    axes.axhline(0, color=INK, linewidth=0.6, zorder=1)


def _stretched_scale(
    axes: Axes,
    which: str,
    limits: tuple[float, float],
    round_values: list[float],
    centre: float,
    linear: tuple[float, float],
) -> None:
    """An axis that is linear for about `linear` below and above `centre`, then logarithmic."""

    def place_of(value: Any) -> Any:
        return np.arcsinh((value - centre) / np.where(value < centre, *linear))

    def value_at(place: Any) -> Any:
        return centre + np.where(place < 0, *linear) * np.sinh(place)

    low, high = map(place_of, limits)
    margin = 0.05 * (high - low)
    ticks: list[float] = []
    for tick in round_values:
        is_apart = all(abs(place_of(tick) - place_of(other)) > 2 * margin for other in ticks)
        if is_apart and low - margin <= place_of(tick) <= high + margin:
            ticks.append(tick)
    getattr(axes, f"set_{which}scale")("function", functions=(place_of, value_at))
    getattr(axes, f"set_{which}ticks")(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
    getattr(axes, f"set_{which}lim")(value_at(low - margin), value_at(high + margin))


def legend(figure: Figure, handles: dict[str, Any]) -> None:
    """Below the panels, in as many columns as fit."""
    labels = [one_line(label, _LABEL_LENGTH) for label in handles]
    entry_width = _HANDLE_WIDTH + _LETTER_WIDTH * max(map(len, labels))
    fitting = int(figure.get_figwidth() / entry_width)
    rows = math.ceil(len(labels) / max(fitting, 1))
    figure.set_figheight(figure.get_figheight() + _ROW_HEIGHT * rows)
    columns = math.ceil(len(labels) / rows)
    # Matplotlib before 3.10 drops an entry whose label begins with "_", so the texts come later.
    stand_ins = ["label"] * len(labels)
    drawn = figure.legend([*handles.values()], stand_ins, loc="outside lower center", ncols=columns)
    for text, label in zip(drawn.get_texts(), labels, strict=True):
        text.set_text(label)


def render(figure: Figure, format: str = "svg") -> bytes:
    """The same figure always gives the same SVG."""
    metadata = dict.fromkeys(("Date", "Creator", "Format", "Type")) if format == "svg" else None
    content = io.BytesIO()
    figure.savefig(content, format=format, dpi=200, metadata=metadata)
    return content.getvalue()
