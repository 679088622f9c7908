"""Labels that cover neither each other nor a marker. One that finds no room is left out."""

from collections.abc import Sequence
from itertools import product
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Annotation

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
_OFFSET: dict[str, Any] = {"textcoords": "offset points", "zorder": 6, "in_layout": False}
_LINE = {"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0}


class Labels:
    """Gathers the labels of a figure, the most important first, to place once it is laid out."""

    def __init__(self) -> None:
        #: Each with the forms that it may take, and whether it is then at the end of a line.
        self._labels: list[tuple[Annotation, list[tuple[dict[str, Any], bool]]]] = []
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
        forms = []
        for reach, text, (x, y) in product(_REACHES if far else [1], texts, sides):
            offset = reach * x * gap[0], reach * y * gap[1]
            form = {"text": text, "ha": _HORIZONTAL[x], "va": _VERTICAL[y], "position": offset}
            forms.append((form, reach > 1))
        self._labels.append((axes.annotate("", point, (0, 0), **_OFFSET, **style), forms))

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
        for note, forms in self._labels:
            axes = cast(Axes, note.axes)
            for form, is_far in forms:
                note.set(**form)
                box = note.get_window_extent(renderer).padded(_PADDING * scale)
                is_inside = axes.bbox.contains(*box.min) and axes.bbox.contains(*box.max)
                overlaps = ((taken[:, :2] < box.max) & (taken[:, 2:] > box.min)).all(axis=1)
                if is_inside and not overlaps.any():
                    taken = np.vstack((taken, box.extents))
                    if is_far:
                        axes.annotate("", note.xy, note.xyann, arrowprops=_LINE, **_OFFSET)
                    break
            else:
                note.remove()
