"""What is bought at one stage, drawn on the problem's graph."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from kstage.bench.report.style import INK
from kstage.bench.report.text import one_line
from kstage.instances import FacilityLocation, Instance, SteinerTree, VertexCover
from kstage.instances.arrays import Floats, Indices

_FAINT = "#d9d9d9"
_NAMED, _REFINED, _DRAWN = 40, 400, 20_000


@dataclass(frozen=True)
class Map:
    """The first `for_sale` vertices are elements; the edges are the elements after them, if any."""

    names: list[Any]
    ends: Indices
    lengths: Floats
    for_sale: int
    marker: str
    key: str


def draw_purchases(
    panels: dict[int, Axes], instance: Instance, chances: Floats, colours: list[Any]
) -> str:
    """`chances` (stages × elements) is the probability of each purchase. Returns a caption."""
    graph = _map(instance)
    if graph is None or not 0 < len(graph.names) <= _DRAWN:
        for stage, axes in panels.items():
            _draw_bars(axes, chances[stage], colours[stage])
        return "The probability that each element, by its index, is bought at that stage."
    places = _layout(graph)
    for stage, axes in panels.items():
        _draw_map(axes, instance, graph, places, chances[stage], colours[stage])
    return f"In colour: what is bought at that stage, the stronger the likelier. {graph.key}"


def _map(instance: Instance) -> Map | None:
    problem = instance.problem
    if isinstance(problem, SteinerTree):
        key = "The star is the root, and dark dots are possible clients."
        return Map(problem.vertices, problem.ends, problem.costs, 0, "o", key)
    if isinstance(problem, VertexCover):
        lengths = np.ones(len(problem.ends))
        return Map(problem.vertices, problem.ends, lengths, len(problem.vertices), "o", "")
    if isinstance(problem, FacilityLocation):
        facilities, start, targets = problem.links
        clients = facilities + np.repeat(np.arange(len(problem.clients)), np.diff(start))
        ends, names = np.column_stack((clients, targets)), [*problem.facilities, *problem.clients]
        key = "Squares are facilities, and dark dots are possible clients."
        return Map(names, ends, problem.costs[facilities:], facilities, "s", key)
    return None


def _layout(graph: Map) -> Floats:
    """Places whose distances resemble the graph's: pivot MDS, then stress majorisation."""
    size, positive = len(graph.names), graph.lengths[graph.lengths > 0]
    unit = float(np.median(positive)) if len(positive) else 1.0
    # The root of a length keeps very short and very long edges on one page.
    lengths = np.sqrt(np.clip(graph.lengths / unit, 0.1, 10))
    matrix = coo_array((lengths, tuple(graph.ends.T.astype(np.int32))), (size, size)).tocsr()
    rng = np.random.default_rng(0)
    pivots = np.arange(size) if size <= _REFINED else rng.choice(size, 50, replace=False)
    distances = dijkstra(matrix, directed=False, indices=pivots)
    distances[np.isinf(distances)] = distances[np.isfinite(distances)].max() + 1
    squares = distances.T**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
    places = rng.normal(0, 0.02, (size, 2))
    places[:, : min(size, 2)] += vectors[:, :2] * np.sqrt(values[:2] / 2)
    if 1 < size <= _REFINED:
        weights = np.divide(1, distances**2, out=np.zeros((size, size)), where=distances > 0)
        for _ in range(150):
            apart = places[:, None] - places
            pull = weights * distances / np.maximum(np.linalg.norm(apart, axis=2), 1e-9)
            wanted = weights @ places + np.einsum("ij,ijd->id", pull, apart)
            places = (places + wanted / weights.sum(axis=1, keepdims=True)) / 2
    return places


def _draw_map(
    axes: Axes, instance: Instance, graph: Map, places: Floats, chances: Floats, colour: Any
) -> None:
    problem, size = instance.problem, len(graph.names)
    area = float(np.clip(900 / size, 1.5, 30))
    image = len(graph.ends) > 5000

    def tints(shares: Floats) -> Floats:
        return to_rgba_array([colour] * len(shares), 0.5 + 0.5 * np.minimum(shares, 1))

    def lines(edges: Any, **options: Any) -> None:
        segments = list(places[graph.ends[edges]])
        axes.add_collection(LineCollection(segments, rasterized=image, **options))

    def dots(vertices: Any, area: Any, tint: Any, marker: Any = "o", **options: Any) -> None:
        x, y = places[vertices].T
        options = {"linewidths": 0, "zorder": 3, "rasterized": image} | options
        axes.scatter(x, y, s=area, c=tint, marker=marker, **options)

    if not isinstance(problem, FacilityLocation):
        lines(slice(None), colors=_FAINT, linewidths=0.6)
    if len(edges := np.flatnonzero(chances[graph.for_sale :])):
        shares = chances[graph.for_sale + edges]
        lines(
            edges, colors=tints(shares), linewidths=(1.3 + 1.5 * shares) * min(1, area / 12 + 0.3)
        )
    dots(slice(graph.for_sale, None), area / 3, _FAINT)
    dots(slice(graph.for_sale), area, "white", graph.marker, edgecolors="#aaaaaa", linewidths=0.5)
    if not isinstance(problem, VertexCover):
        dots(graph.for_sale + instance.tree.possible_clients(0), area / 2.5, "#555555")
    if len(bought := np.flatnonzero(chances[: graph.for_sale])):
        dots(bought, area * (1.5 + 1.5 * chances[bought]), tints(chances[bought]), graph.marker)
    if isinstance(problem, SteinerTree):
        dots([0], 90, INK, "*")
    words: dict[str, Any] = {"textcoords": "offset points", "fontsize": 6, "color": "#444444"}
    words["bbox"] = {"facecolor": "white", "alpha": 0.75, "pad": 0.3, "linewidth": 0}
    for name, place in zip(graph.names if size <= _NAMED else (), places, strict=False):
        axes.annotate(one_line(name, 10), place, (4, 4), zorder=4, **words)
    axes.margins(0.08)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()


def _draw_bars(axes: Axes, chances: Floats, colour: Any) -> None:
    bought = np.flatnonzero(chances)
    width = float(np.clip(80 / max(len(chances), 1), 0.5, 8))
    axes.vlines(
        bought, 0, chances[bought], color=colour, linewidth=width, rasterized=len(bought) > 5000
    )
    axes.set(xlim=(-0.5, max(len(chances), 1) - 0.5), ylim=(0, 1.02))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
