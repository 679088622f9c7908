"""Labels that cover neither each other nor a marker. One that finds no room is left out."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from kstage.instances.support.arrays import Floats

#: A direction from the labelled point, such as (1, 0) for its right.
Side = tuple[int, int]
AROUND: Sequence[Side] = ((1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1))

_POINTS_PER_INCH = 72
#: The space around a label, in points. It also allows for fonts that are a little wider.
_PADDING = 0.8
#: The multiples of its gap at which a far label is tried.
_REACHES = 1, 3, 5, 8, 12
_HORIZONTAL = {1: "left", 0: "center", -1: "right"}
_VERTICAL = {1: "bottom", 0: "center", -1: "top"}


@dataclass(frozen=True)
class _Label:
    axes: Axes
    point: tuple[float, float]
    texts: Sequence[str]
    sides: Sequence[Side]
    gap: tuple[float, float]
    far: bool
    style: dict[str, Any]


class Labels:
    """Gathers the labels of a figure, the most important first, to place once it is laid out."""

    def __init__(self) -> None:
        self._labels: list[_Label] = []
        self._markers: list[tuple[Axes, Floats, float]] = []

    def avoid(self, axes: Axes, points: Floats, radius: float) -> None:
        """Keep labels off the markers at `points`. `radius` is in typographic points."""
        self._markers.append((axes, points, radius))

    def add(
        self,
        axes: Axes,
        point: Any,
        texts: Sequence[str],
        sides: Sequence[Side],
        gap: tuple[float, float],
        far: bool = False,
        **style: Any,
    ) -> None:
        """Ask for the first of `texts` that fits, on the first of `sides`, `gap` points away.

        With `far`, it may lie further off, at the end of a thin line.
        """
        self._labels.append(_Label(axes, (point[0], point[1]), texts, sides, gap, far, style))

    def place(self, figure: Figure) -> None:
        """Fix the figure's layout, and write the labels."""
        renderer = FigureCanvasAgg(figure).get_renderer()
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        scale = figure.dpi / _POINTS_PER_INCH
        taken = np.empty((0, 4))
        for axes, points, radius in self._markers:
            centres = axes.transData.transform(points)
            boxes = np.hstack((centres - radius * scale, centres + radius * scale))
            taken = np.vstack((taken, boxes))
        for label in self._labels:
            box = _write(label, taken, renderer, _PADDING * scale)
            if box is not None:
                taken = np.vstack((taken, box.extents))


def _write(label: _Label, taken: Floats, renderer: Any, padding: float) -> Bbox | None:
    """Returns the room that the label takes, if it found any outside the boxes `taken`."""
    note = label.axes.annotate(
        "", label.point, (0, 0), textcoords="offset points", zorder=6, **label.style
    )
    frame = label.axes.bbox
    for reach, text, (x, y) in product(_REACHES if label.far else [1], label.texts, label.sides):
        note.set(text=text, ha=_HORIZONTAL[x], va=_VERTICAL[y])
        note.xyann = offset = reach * x * label.gap[0], reach * y * label.gap[1]
        box = note.get_window_extent(renderer).padded(padding)
        is_inside = frame.contains(*box.min) and frame.contains(*box.max)
        overlaps = ((taken[:, :2] < box.max) & (taken[:, 2:] > box.min)).all(axis=1)
        if is_inside and not overlaps.any():
            if reach > 1:
                line = {"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0}
                options: Any = {"textcoords": "offset points", "arrowprops": line, "zorder": 6}
                label.axes.annotate("", label.point, offset, **options)
            return box
    note.remove()
    return None
