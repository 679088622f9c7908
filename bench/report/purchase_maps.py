"""Maps of a problem: who may need service, and what is bought at each stage."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.ticker import MaxNLocator, PercentFormatter
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from kstage.bench.report.graph_layout import has_coordinates, positions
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
#: Nearer to a pole, a degree of longitude is drawn as at this latitude.
_HIGHEST_LATITUDE = 85


class Maps:
    """Draws panels of one instance: maps if its problem has a diagram, and bars if not."""

    def __init__(self, instance: Instance, labels: Labels) -> None:
        self._labels = labels
        self._demand = instance.tree.forecast(len(instance.problem.clients))
        self._problem = instance.problem
        self._diagram = diagram_of(instance.problem)
        #: The height over the width that suits a panel.
        self.aspect = _FLATTEST
        diagram = self._diagram
        if diagram is None or not diagram.names or _is_too_large(diagram):
            self._diagram = None
            return
        self._places, self._remark = positions(diagram)
        #: A unit of y over a unit of x on the page.
        self._stretch = 1.0
        self._on_earth = instance.problem._in_degrees() and has_coordinates(diagram)
        if self._on_earth:
            self._places, self._stretch = _projected(self._places)
        self._full_area = self._area = float(np.clip(_TOTAL_AREA / len(diagram.names), *_AREAS))
        self._volumes = _volumes(instance)
        drawn = len(diagram.edges) if diagram.show_edges else np.count_nonzero(self._demand)
        self._as_image = drawn + len(diagram.names) > _VECTOR_MARKS
        width, height = np.ptp(self._places, axis=0) * (1, self._stretch)
        self.aspect = float(np.clip(height / width if width else 1, _FLATTEST, _TALLEST))

    def draw_demand(self, axes: Axes) -> str:
        """Draw the chance that each client needs service. Returns a caption."""
        if self._diagram is None:
            _draw_bars(axes, self._demand, _CLIENT)
            return "The probability that each client, by its index, needs service."
        self._draw_graph(axes, self._diagram)
        self._scale_bar(axes)
        self._mark(axes, self._diagram.clients, self._demand, _CLIENT, "o", 3)
        self._name(axes, self._diagram, self._diagram.clients[self._demand > 0])
        return f"Green: possible clients, the stronger the likelier. {self._key(self._diagram)}"

    def draw_today(self, axes: Axes, bought: Floats, colour: Any) -> str:
        """Draw what is bought today, with the names of the chosen vertices. Returns a caption."""
        diagram = self._diagram
        if diagram is None:
            _draw_bars(axes, bought, colour)
            return "The probability that each element, by its index, is bought."
        self._draw_graph(axes, diagram)
        self._scale_bar(axes)
        areas = max(self._area, _LEAST_MARK) * (0.15 + 1.2 * self._volumes)
        clients = self._draw_clients(axes, diagram, areas)
        self._mark(axes, diagram.elements, bought, colour, "s", 5, scale=_CHOSEN_SCALE)
        chosen = np.intersect1d(np.flatnonzero(bought), _vertex_elements(diagram))
        if len(chosen) <= _CHOSEN_NAMED:
            self._name_chosen(axes, diagram, chosen)
        self._name(axes, diagram, clients, named=diagram.elements[chosen, 0])
        sized = ", by expected demand" * bool((clients[:, 0] == clients[:, 1]).any())
        return f"In colour: bought today. Green: possible clients{sized}. {self._key(diagram)}"

    def draw_later(self, axes: Axes, now: Floats, earlier: Floats, colour: Any) -> str:
        """Draw the chance that each element is bought now, or was earlier. Returns a caption."""
        diagram = self._diagram
        if diagram is None:
            _draw_bars(axes, earlier, _EARLIER)
            _draw_bars(axes, now, colour, earlier)
            return "In colour: bought at that stage. Grey: bought earlier."
        self._area = max(_SMALL * self._full_area, _AREAS[0])
        self._draw_graph(axes, diagram)
        clients = self._draw_clients(axes, diagram, self._area / 2)
        self._mark(axes, diagram.elements, earlier, _EARLIER, "s", 3, scale=_EARLIER_SCALE)
        self._mark(axes, diagram.elements, now, colour, "s", 4)
        bought = diagram.elements[now + earlier > 0]
        self._name(axes, diagram, np.vstack((bought[bought[:, 0] == bought[:, 1]], clients)))
        self._area = self._full_area
        return "In colour: bought at that stage, the stronger the likelier. Grey: bought earlier."

    def _draw_clients(self, axes: Axes, diagram: Diagram, areas: Any) -> Indices:
        """Draw the possible clients, and return their ends. `areas` is one, or one a client."""
        wanted = self._demand > 0
        clients = diagram.clients[wanted]
        areas = np.broadcast_to(areas, len(wanted))[wanted]
        is_vertex = clients[:, 0] == clients[:, 1]
        self._dots(axes, clients[is_vertex, 0], areas[is_vertex], _CLIENT, zorder=4.55, alpha=0.8)
        self._lines(axes, clients[~is_vertex], colors=_CLIENT, linewidths=0.7, alpha=0.6)
        return clients

    def _scale_bar(self, axes: Axes) -> None:
        """A round distance of about a fifth of the map. It is true at the middle latitude."""
        km_per_x = _KM_PER_DEGREE / self._stretch
        extent = (np.ptp(self._places, axis=0) * (km_per_x, _KM_PER_DEGREE)).max()
        if self._on_earth and extent:
            power = 10 ** math.floor(math.log10(extent / 5))
            km = max(step * power for step in (1, 2, 5) if step == 1 or step * power <= extent / 5)
            place = "lower left"
            bar = AnchoredSizeBar(axes.transData, km / km_per_x, f"{km:g} km", place, frameon=False)
            axes.add_artist(bar)

    def _key(self, diagram: Diagram) -> str:
        root = "The star is the root. " * (diagram.root is not None)
        return root + "Squares can be bought. " * bool(len(_for_sale(diagram))) + self._remark

    def _draw_graph(self, axes: Axes, diagram: Diagram) -> None:
        if diagram.show_edges:
            self._lines(axes, diagram.edges, colors=_FAINT, linewidths=0.6, zorder=1)
        self._dots(axes, slice(None), self._area / 3, _FAINT)
        hollow = {"edgecolors": "#999999", "linewidths": 0.5}
        sites = _for_sale(diagram)
        roomy = min(_TOTAL_AREA / max(len(sites), 1), _AREAS[1]) * self._area / self._full_area
        self._dots(axes, sites, max(self._area, roomy), "white", "s", **hollow)
        if diagram.root is not None:
            outlined = {"edgecolors": "white", "linewidths": 0.5, "zorder": 5.5}
            self._dots(axes, [diagram.root], _ROOT_AREA, INK, "*", **outlined)
        axes.margins(0.09 if len(diagram.names) <= _NAMED else 0.04)
        axes.set_aspect(self._stretch, adjustable="datalim")
        axes.set_axis_off()

    def _mark(
        self,
        axes: Axes,
        ends: Indices,
        chances: Floats,
        colour: Any,
        marker: str,
        zorder: float,
        scale: float = 1.0,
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
        self._lines(axes, ends[~dots], colors=tints[~dots], linewidths=widths, zorder=zorder - 0.5)
        least = min(_LEAST_MARK, _TOTAL_AREA * 2 / max(dots.sum(), 1))  # of many, each is smaller
        areas = scale * max(self._area, least) * (1 + 1.5 * chances[dots])
        self._dots(axes, ends[dots, 0], areas, tints[dots], marker, zorder=zorder + 0.6)

    def _name_chosen(self, axes: Axes, diagram: Diagram, elements: Indices) -> None:
        """Name the vertices that are bought, the costliest first, with the user's labels."""
        by_cost = elements[np.argsort(-self._problem.costs[elements], kind="stable")]
        vertices = diagram.elements[by_cost, 0]
        radius = np.sqrt(2.5 * _CHOSEN_SCALE * max(self._area, _LEAST_MARK)) / 2
        self._labels.avoid(axes, self._places[vertices], radius)
        style = {"fontsize": 8, "fontweight": "bold", "color": INK, "bbox": _BACKING}
        for element, vertex in zip(by_cost.tolist(), vertices, strict=True):
            name, label = diagram.names[vertex], self._problem._label(element)
            forms = [name] if label in (None, name) else [f"{name} {label}", name]
            texts = [one_line(form, _CHOSEN_NAME_LENGTH) for form in forms]
            gap = radius + 1.5, radius + 1.5
            self._labels.add(axes, self._places[vertex], texts, AROUND, gap, far=True, **style)

    def _name(self, axes: Axes, diagram: Diagram, notable: Indices, named: Any = ()) -> None:
        """Name the root and the `notable` vertices, or all if few, except those already `named`."""
        root = [] if diagram.root is None else [diagram.root]
        vertices = dict.fromkeys(root + notable.ravel().tolist())
        if len(diagram.names) <= _NAMED:
            vertices |= dict.fromkeys(range(len(diagram.names)))
        # A facility and a client at one node of a graph share their name and their place.
        distinct = {(diagram.names[v], *self._places[v]): v for v in vertices}
        if len(distinct) > _NAMED:
            return
        for vertex in named:
            distinct.pop((diagram.names[vertex], *self._places[vertex]), None)
        radius = np.sqrt(self._area) * 0.6
        self._labels.avoid(axes, self._places[list(vertices)], radius)
        style: dict[str, Any] = {"fontsize": 6.5, "color": "#333333"}
        for vertex in distinct.values():
            text = one_line(diagram.names[vertex], _NAME_LENGTH)
            gap = radius + 1.5, radius + 1.5
            self._labels.add(
                axes, self._places[vertex], [text], AROUND, gap, bbox=_BACKING, **style
            )

    def _lines(self, axes: Axes, ends: Indices, **options: Any) -> None:
        if len(ends):
            segments = list(self._places[ends])
            options |= {
                "rasterized": self._as_image or len(ends) > _VECTOR_MARKS,
                "capstyle": "round",
            }
            axes.add_collection(LineCollection(segments, **options))

    def _dots(
        self, axes: Axes, vertices: Any, area: Any, tint: Any, marker: Any = "o", **options: Any
    ) -> None:
        x, y = self._places[vertices].T
        if len(x):
            options = {"linewidths": 0, "zorder": 2, "rasterized": self._as_image} | options
            axes.scatter(x, y, s=area, c=tint, marker=marker, **options)


def _vertex_elements(diagram: Diagram) -> Indices:
    """The elements that are vertices. A loop is drawn nowhere, and is not one of them."""
    first, second = diagram.elements.T
    loops = diagram.edges[diagram.edges[:, 0] == diagram.edges[:, 1], 0]
    is_loop = np.isin(first, loops) & np.array_equal(diagram.elements, diagram.edges)
    return np.flatnonzero((first == second) & ~is_loop)


def _for_sale(diagram: Diagram) -> Indices:
    return diagram.elements[_vertex_elements(diagram), 0]


def _projected(places: Floats) -> tuple[Floats, float]:
    """The equirectangular projection about the middle latitude: the places, and y's stretch.

    Longitudes are counted from the widest gap between them, so a map may span the antimeridian.
    """
    longitudes, latitudes = places.T
    around = np.sort(longitudes % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if 360 - gaps.max() < np.ptp(longitudes) - 1:
        longitudes = (longitudes - around[gaps.argmax()] - gaps.max() / 2) % 360
    middle = min(abs(latitudes.min() + latitudes.max()) / 2, _HIGHEST_LATITUDE)
    return np.column_stack((longitudes, latitudes)), 1 / math.cos(math.radians(middle))


def _volumes(instance: Instance) -> Floats:
    """What each client orders on average, as a share of the most."""
    tree, volumes = instance.tree, np.zeros(len(instance.problem.clients))
    for leaf in tree.leaves.tolist():
        volumes[tree.clients[leaf]] += tree.reach[leaf] * tree.quantities.get(leaf, 1.0)
    volumes *= instance.problem._client_quantities()
    return volumes / (volumes.max(initial=0) or 1)


def _is_too_large(diagram: Diagram) -> bool:
    return int(np.isnan(diagram.points[:, 0]).sum()) > _LAID_OUT


def _draw_bars(axes: Axes, chances: Floats, colour: Any, base: Floats | None = None) -> None:
    """A bar for each index whose chance is not 0, on top of `base`."""
    count = max(len(chances), 1)
    shown = np.flatnonzero(chances)
    low = np.zeros(len(shown)) if base is None else base[shown]
    width = float(np.clip(80 / count, 0.5, 8))
    as_image = len(shown) > _VECTOR_MARKS
    axes.vlines(
        shown, low, low + chances[shown], color=colour, linewidth=width, rasterized=as_image
    )
    axes.set(xlim=(-0.5, count - 0.5), ylim=(0, 1.02))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
