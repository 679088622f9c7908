"""Maps of a problem: who may need service, and what is bought at each stage."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.ticker import MaxNLocator, PercentFormatter
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from kstage.bench.report.graph_layout import Layout
from kstage.bench.report.labels import AROUND, Labels
from kstage.bench.report.style import INK
from kstage.bench.text import one_line
from kstage.instances import Diagram, Instance
from kstage.instances.problems.base import diagram_of
from kstage.instances.support.arrays import Floats, Indices

_FAINT = "#d9d9d9"
_EARLIER = "#808080"
#: Earlier purchases are drawn larger, so that they show around those of this stage.
_EARLIER_SCALE = 1.4
_CHOSEN_SCALE = 1.5
_CLIENT = "#009E73"
_BACKING = {"facecolor": "white", "alpha": 0.7, "pad": 0.3, "linewidth": 0}
#: What is hardly ever bought is drawn with this opacity.
_LEAST_OPACITY = 0.35
#: The vertices' markers share this area, in square points.
_TOTAL_AREA = 900
#: The least and the greatest area of one of them.
_AREAS = 1.5, 30
_ROOT_AREA = 110
#: A purchase or a client is marked with at least this area, unless there are very many.
_LEAST_MARK = 10
#: Vertices are named only if there are at most this many to name.
_NAMED = 40
_NAME_LENGTH = 14
#: Today's map names the vertices that are bought if there are at most this many.
_CHOSEN_NAMED = 150
_CHOSEN_NAME_LENGTH = 28
#: With more vertices than this that lack coordinates, bars replace the map.
_LAID_OUT = 20_000
#: More marks than this are drawn as an image, which keeps the file small.
_VECTOR_MARKS = 5000
#: The greatest and least height of a map over its width.
_TALLEST, _FLATTEST = 1.25, 0.5
#: A small map draws its marks at this share of the area.
_SMALL = 0.4
_KM_PER_DEGREE = 111.2


def layout_of(instance: Instance) -> Layout | None:
    """None if bars must stand in for the maps."""
    diagram = diagram_of(instance.problem)
    if diagram is None or not diagram.names or np.isnan(diagram.points[:, 0]).sum() > _LAID_OUT:
        return None
    return Layout(diagram, instance.problem._in_degrees())


def aspect_of(layout: Layout | None) -> float:
    """The height over the width that suits a panel."""
    if layout is None:
        return _FLATTEST
    width, height = np.ptp(layout.places, axis=0) * (1, layout.stretch)
    return float(np.clip(height / width if width else 1, _FLATTEST, _TALLEST))


class Map:
    """One panel. Each `draw_` method returns a caption."""

    def __init__(self, axes: Axes, instance: Instance, layout: Layout, labels: Labels) -> None:
        self.axes, self._instance, self._layout, self._labels = axes, instance, layout, labels
        self._diagram = diagram = layout.diagram
        self._demand = instance.tree.forecast(len(instance.problem.clients))
        self._area = float(np.clip(_TOTAL_AREA / len(diagram.names), *_AREAS))
        drawn = len(diagram.edges) if diagram.show_edges else int(np.count_nonzero(self._demand))
        self._as_image = drawn + len(diagram.names) > _VECTOR_MARKS
        self._vertex_elements = _vertex_elements(diagram)

    def draw_demand(self) -> str:
        """The chance that each client needs service."""
        self._draw_graph()
        self._mark(self._diagram.clients, self._demand, _CLIENT, "o", 3)
        self._name(self._diagram.clients[self._demand > 0])
        return f"Green: possible clients, the stronger the likelier. {self._key()}"

    def draw_today(self, bought: Floats, colour: Any) -> str:
        """What is bought today, with the names of the chosen vertices."""
        self._draw_graph()
        areas = max(self._area, _LEAST_MARK) * (0.15 + 1.2 * _volumes(self._instance))
        clients = self._draw_clients(areas)
        self._mark(self._diagram.elements, bought, colour, "s", 5, scale=_CHOSEN_SCALE)
        chosen = np.intersect1d(np.flatnonzero(bought), self._vertex_elements)
        if len(chosen) <= _CHOSEN_NAMED:
            self._name_chosen(chosen)
        self._name(clients, named=self._diagram.elements[chosen, 0])
        sized = ", by expected demand" * bool((clients[:, 0] == clients[:, 1]).any())
        return f"In colour: bought today. Green: possible clients{sized}. {self._key()}"

    def draw_later(self, now: Floats, earlier: Floats, colour: Any) -> str:
        """The chance that each element is bought now, or was earlier, on a small map."""
        full_area, self._area = self._area, max(_SMALL * self._area, _AREAS[0])
        self._draw_graph(shrinking=self._area / full_area, with_scale=False)
        clients = self._draw_clients(np.full(len(self._demand), self._area / 2))
        self._mark(self._diagram.elements, earlier, _EARLIER, "s", 3, scale=_EARLIER_SCALE)
        self._mark(self._diagram.elements, now, colour, "s", 4)
        bought = self._diagram.elements[now + earlier > 0]
        self._name(np.vstack((bought[bought[:, 0] == bought[:, 1]], clients)))
        return "In colour: bought at that stage, the stronger the likelier. Grey: bought earlier."

    def _key(self) -> str:
        root = "The star is the root. " * (self._diagram.root is not None)
        squares = "Squares can be bought. " * bool(len(self._vertex_elements))
        return root + squares + self._layout.remark

    def _draw_graph(self, shrinking: float = 1.0, with_scale: bool = True) -> None:
        axes, diagram, layout = self.axes, self._diagram, self._layout
        if diagram.show_edges:
            self._lines(diagram.edges, colors=_FAINT, linewidths=0.6, zorder=1)
        self._dots(slice(None), self._area / 3, _FAINT)
        sites = diagram.elements[self._vertex_elements, 0]
        roomy = min(_TOTAL_AREA / max(len(sites), 1), _AREAS[1]) * shrinking
        self._dots(sites, max(self._area, roomy), "white", "s", edgecolors="#999", linewidths=0.5)
        if diagram.root is not None:
            outlined = {"edgecolors": "white", "linewidths": 0.5, "zorder": 5.5}
            self._dots([diagram.root], _ROOT_AREA, INK, "*", **outlined)
        axes.margins(0.09 if len(diagram.names) <= _NAMED else 0.04)
        axes.set_aspect(layout.stretch, adjustable="datalim")
        axes.set_axis_off()
        km_per_x = _KM_PER_DEGREE / layout.stretch  # at the middle latitude
        extent = (np.ptp(layout.places, axis=0) * (km_per_x, _KM_PER_DEGREE)).max()
        if with_scale and layout.on_earth and extent:
            km = MaxNLocator(10, steps=[1, 2, 5]).tick_values(0, extent)[1]  # a round distance
            bar = km / km_per_x, f"{km:g} km", "lower left"
            axes.add_artist(AnchoredSizeBar(axes.transData, *bar, frameon=False))

    def _draw_clients(self, areas: Floats) -> Indices:
        """Draw the possible clients, and return their ends."""
        clients, areas = self._diagram.clients[self._demand > 0], areas[self._demand > 0]
        is_vertex = clients[:, 0] == clients[:, 1]
        self._dots(clients[is_vertex, 0], areas[is_vertex], _CLIENT, zorder=4.55, alpha=0.8)
        self._lines(clients[~is_vertex], colors=_CLIENT, linewidths=0.7, alpha=0.6)
        return clients

    def _mark(
        self, ends: Indices, chances: Floats, colour: Any, marker: str, layer: int, scale: float = 1
    ) -> None:
        """Draw the vertices and lines at `ends` whose chance is not 0."""
        ends, chances = ends[chances > 0], np.minimum(chances[chances > 0], 1)
        if not len(ends):
            return
        opacity = _LEAST_OPACITY + (1 - _LEAST_OPACITY) * np.sqrt(chances)
        tints = to_rgba_array([colour] * len(ends), opacity)
        dots = ends[:, 0] == ends[:, 1]
        thinning = min(1, 0.4 + self._area / 20)  # a crowded map gets finer lines
        widths = scale * thinning * (0.9 + 1.5 * chances[~dots])
        self._lines(ends[~dots], colors=tints[~dots], linewidths=widths, zorder=layer - 0.5)
        least = min(_LEAST_MARK, _TOTAL_AREA * 2 / max(dots.sum(), 1))  # of many, each is smaller
        areas = scale * max(self._area, least) * (1 + 1.5 * chances[dots])
        self._dots(ends[dots, 0], areas, tints[dots], marker, zorder=layer + 0.6)

    def _name_chosen(self, elements: Indices) -> None:
        """Name the vertices that are bought, the costliest first, with the user's labels."""
        problem = self._instance.problem
        texts = {}
        for element in sorted(elements.tolist(), key=lambda each: -problem.costs[each]):
            vertex = self._diagram.elements[element, 0]
            name, label = self._diagram.names[vertex], problem._label(element)
            forms = [name] if label in (None, name) else [f"{name} {label}", name]
            texts[vertex] = [one_line(form, _CHOSEN_NAME_LENGTH) for form in forms]
        radius = np.sqrt(2.5 * _CHOSEN_SCALE * max(self._area, _LEAST_MARK)) / 2
        self._write(texts, texts, radius, far=True, fontsize=8, fontweight="bold", color=INK)

    def _name(self, notable: Indices, named: Any = ()) -> None:
        """Name the root and the `notable` vertices, or all if few, except those already `named`."""
        names, root, places = self._diagram.names, self._diagram.root, self._layout.places
        vertices = dict.fromkeys(([] if root is None else [root]) + notable.ravel().tolist())
        if len(names) <= _NAMED:
            vertices |= dict.fromkeys(range(len(names)))
        # A facility and a client at one node of a graph share their name and their place.
        distinct = {(names[vertex], *places[vertex]): vertex for vertex in vertices}
        if len(distinct) > _NAMED:
            return
        for vertex in named:
            distinct.pop((names[vertex], *places[vertex]), None)
        texts = {vertex: [one_line(names[vertex], _NAME_LENGTH)] for vertex in distinct.values()}
        self._write(texts, vertices, np.sqrt(self._area) * 0.6, fontsize=6.5, color="#333333")

    def _write(self, texts: dict[int, list[str]], marked: Any, radius: float, **style: Any) -> None:
        """Label vertices with the first of their `texts` that is clear of the `marked` ones."""
        places, gap = self._layout.places, (radius + 1.5, radius + 1.5)
        self._labels.avoid(self.axes, places[list(marked)], radius)
        for vertex, forms in texts.items():
            self._labels.add(self.axes, places[vertex], forms, AROUND, gap, bbox=_BACKING, **style)

    def _lines(self, ends: Indices, **style: Any) -> None:
        if len(ends):
            lines = LineCollection(list(self._layout.places[ends]), capstyle="round", **style)
            lines.set_rasterized(self._as_image or len(ends) > _VECTOR_MARKS)
            self.axes.add_collection(lines)

    def _dots(self, vertices: Any, area: Any, tint: Any, marker: Any = "o", **style: Any) -> None:
        x, y = self._layout.places[vertices].T
        if len(x):
            style = {"linewidths": 0, "zorder": 2, "rasterized": self._as_image} | style
            self.axes.scatter(x, y, s=area, c=tint, marker=marker, **style)


class Bars:
    """Stands in for a `Map`, with a bar for each client or element."""

    def __init__(self, axes: Axes, instance: Instance) -> None:
        self.axes, self._instance = axes, instance

    def draw_demand(self) -> str:
        self._draw(self._instance.tree.forecast(len(self._instance.problem.clients)), _CLIENT)
        return "The probability that each client, by its index, needs service."

    def draw_today(self, bought: Floats, colour: Any) -> str:
        self._draw(bought, colour)
        return "The probability that each element, by its index, is bought."

    def draw_later(self, now: Floats, earlier: Floats, colour: Any) -> str:
        self._draw(now + earlier, colour)
        self._draw(earlier, _EARLIER)
        return "In colour: bought at that stage. Grey: bought earlier."

    def _draw(self, chances: Floats, colour: Any) -> None:
        axes, count, shown = self.axes, max(len(chances), 1), np.flatnonzero(chances)
        width, as_image = float(np.clip(80 / count, 0.5, 8)), len(shown) > _VECTOR_MARKS
        axes.vlines(shown, 0, chances[shown], color=colour, linewidth=width, rasterized=as_image)
        axes.set(xlim=(-0.5, count - 0.5), ylim=(0, 1.02))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.yaxis.set_major_formatter(PercentFormatter(1))


def _vertex_elements(diagram: Diagram) -> Indices:
    """The elements that are vertices. A loop is drawn nowhere, and is not one of them."""
    first, second = diagram.elements.T
    loops = diagram.edges[diagram.edges[:, 0] == diagram.edges[:, 1], 0]
    is_loop = np.isin(first, loops) & np.array_equal(diagram.elements, diagram.edges)
    return np.flatnonzero((first == second) & ~is_loop)


def _volumes(instance: Instance) -> Floats:
    """What each client orders on average, as a share of the most."""
    tree, volumes = instance.tree, np.zeros(len(instance.problem.clients))
    for leaf in tree.leaves.tolist():
        volumes[tree.clients[leaf]] += tree.reach[leaf] * tree.quantities.get(leaf, 1.0)
    volumes *= instance.problem._client_quantities()
    return volumes / (volumes.max(initial=0) or 1)
