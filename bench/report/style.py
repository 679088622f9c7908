"""The look that all plots share, and turning a figure into a file's content."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from kstage.bench.text import one_line
from kstage.instances.problems.catalog import title_of

INK = "#222222"
#: Okabe and Ito's colours, then Tol's: all can be told apart with any colour vision.
_COLOURS = ("#0072B2", "#56B4E9", "#009E73", "#E69F00", "#CC79A7", "#D55E00", "#777777")
_MORE_COLOURS = ("#332288", "#999933", "#882255", "#44AA99", "#117733")
_MARKERS = "osD^vPX<>ph*"
#: Up to about this excess over 1, an axis of ratios is linear.
_LINEAR = 0.1
#: A legend's labels are cut to this many characters. Its other measures are in inches.
_LABEL_LENGTH = 48
_HANDLE_WIDTH = 0.6
_LETTER_WIDTH = 0.07
_ROW_HEIGHT = 0.2
#: The ends of a logarithmic axis differ by at least this factor.
_LEAST_SPAN = 1.05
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


def looks(names: list[str]) -> dict[str, Look]:
    colours = _COLOURS + _MORE_COLOURS
    return {
        name: Look(
            colours[index % len(colours)], _MARKERS[index % len(_MARKERS)], 2 + 0.4 / (index + 1)
        )
        for index, name in enumerate(names)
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
    least, most = axis.get_data_interval()
    # Around one value, Matplotlib can choose limits that differ by rounding alone.
    if getattr(axes, f"get_autoscale{which}_on")() and 0 < least <= most < _LEAST_SPAN * least:
        getattr(axes, f"set_{which}lim")(least / _LEAST_SPAN, most * _LEAST_SPAN)
    getattr(axes, f"set_{which}scale")("log")
    low, high = axis.get_view_interval()
    if high < 4 * low:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        dense = high < (300 if which == "y" else 30) * low
        axis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if dense else (1,), numticks=12 if dense else 6)
        )
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def ratio_scale(axes: Axes, which: str, top: float) -> None:
    """An axis from 1 to `top`, linear near 1 and logarithmic far from it.

    So a few per cent can be seen beside a policy that costs many times Z*.
    """

    def stretch(ratio: Any) -> Any:
        return np.arcsinh((ratio - 1) / _LINEAR)

    def ratio_at(place: Any) -> Any:
        return 1 + _LINEAR * np.sinh(place)

    length = stretch(max(top, 1.05))
    round_ratios = [1, 2, 10, 1.1, 1.5, 5, 1.2, 1.05, 3, 1.02, 1.01, 100, 20, 50]
    ticks: list[float] = []
    for tick in round_ratios + [10.0**power for power in range(3, 30)]:
        apart = all(abs(stretch(tick) - stretch(other)) > length / 10 for other in ticks)
        if apart and stretch(tick) <= 1.05 * length:
            ticks.append(tick)
    getattr(axes, f"set_{which}scale")("function", functions=(stretch, ratio_at))
    getattr(axes, f"set_{which}ticks")(ticks, [f"{tick:g}" for tick in ticks])
    getattr(axes, f"set_{which}lim")(ratio_at(-0.04 * length), ratio_at(1.05 * length))


def legend(figure: Figure, handles: dict[str, Any]) -> None:
    """Below the panels, in as many columns as fit."""
    labels = [one_line(label, _LABEL_LENGTH) for label in handles]
    entry_width = _HANDLE_WIDTH + _LETTER_WIDTH * max(map(len, labels))
    fitting = int(figure.get_figwidth() / entry_width)
    rows = -(-len(labels) // max(fitting, 1))
    figure.set_figheight(figure.get_figheight() + _ROW_HEIGHT * rows)
    columns = -(-len(labels) // rows)
    # Matplotlib before 3.10 drops an entry whose label begins with "_", so the texts come later.
    stand_ins = ["label"] * len(labels)
    drawn = figure.legend(
        list(handles.values()),
        stand_ins,
        loc="outside lower center",
        ncols=columns,
        columnspacing=1.4,
    )
    for text, label in zip(drawn.get_texts(), labels, strict=True):
        text.set_text(label)


def sample(look: Look, **options: Any) -> Line2D:
    return Line2D([], [], color=look.color, marker=look.marker, **options)


def render(figure: Figure, format: str = "svg") -> bytes:
    """The same figure always gives the same SVG."""
    metadata = dict.fromkeys(("Date", "Creator", "Format", "Type")) if format == "svg" else None
    content = io.BytesIO()
    figure.savefig(content, format=format, dpi=200, metadata=metadata)
    return content.getvalue()
