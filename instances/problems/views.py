"""How a problem describes itself to the plots, the generators and the hunt."""

import math
from collections.abc import Collection, Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.support.arrays import Floats, Indices
from kstage.instances.support.containers import as_items, is_frame
from kstage.instances.support.records import as_rows, known_form
from kstage.instances.support.values import Name, Namer, as_name, as_number, brief, suggestion

Point = tuple[float, float]
Points = dict[Name, Point]
Coordinates = Mapping[Any, Sequence[float]]

#: The keys of a point on the Earth, in a frame, a dict or the attributes of a node.
_DEGREE_KEYS = ("longitude", "latitude"), ("lon", "lat"), ("lng", "lat")


class Degrees(dict[Name, Point]):
    """Coordinates that are (longitude, latitude) on the Earth, and not (x, y) in a plane."""


def as_coordinates(
    given: Any, names: Collection[Name], name_of: Namer, place: str = "coordinates"
) -> dict[Name, Point]:
    """A checked copy of `given`, in the order of `names`. Some names may have no point."""
    if given is None:
        return {}
    on_earth = isinstance(given, Degrees)
    if is_frame(given):
        keys = degree_keys(given.columns) or ("x", "y")
        if not set(keys) <= set(given.columns):
            raise InputError(
                f"{place}: a frame needs the columns x and y, or longitude and latitude, "
                "and names as its index"
            )
        on_earth = "x" not in keys
        items: list[Any] = list(
            zip(given.index, zip(*(given[key] for key in keys), strict=True), strict=True)
        )
    else:
        items = as_items(given, place, "names to (x, y)")
        if items and all(isinstance(each, Mapping) and degree_keys(each) for _, each in items):
            on_earth = True
            items = [(name, [each[key] for key in degree_keys(each)]) for name, each in items]
    table = name_of.table(items, place)
    points = {name: as_point(table[name], f"{place}[{brief(name)}]") for name in table}
    known = {name: points.pop(name) for name in names if name in points}
    if points:
        name = next(iter(points))
        more = f" and {len(points) - 1:,} more" if len(points) > 1 else ""
        hint = suggestion(name, names)
        warn_of_input(f"{place}: left out, as no part of the problem: {brief(name)}{more}{hint}")
    if not on_earth:
        return known
    for name, (longitude, latitude) in known.items():
        if abs(longitude) > 360 or abs(latitude) > 90:
            raise InputError(f"{place}[{brief(name)}]: this is no (longitude, latitude) in degrees")
    return Degrees(known)


def degree_keys(keys: Container[Any]) -> tuple[str, ...]:
    """Those of `keys` that hold a longitude and a latitude, if any do."""
    return next((pair for pair in _DEGREE_KEYS if all(key in keys for key in pair)), ())


def as_point(value: Any, place: str) -> Point:
    if isinstance(value, Mapping) or not isinstance(value, Collection) or len(value) != 2:
        raise InputError(f"{place}: expected (x, y), not {brief(value)}")
    x, y = (as_number(part, place, "coordinate", least=-math.inf) for part in value)
    return x, y


def points_of(names: Iterable[Name], points: Points) -> Points:
    """The points that `names` have. `Degrees` stay degrees."""
    return type(points)((name, points[name]) for name in names if name in points)


def point_array(names: Iterable[Any], coordinates: Mapping[Name, Point]) -> Floats:
    """A row (x, y) for each name, which is NaN if the name has no point."""
    unknown = math.nan, math.nan
    return np.array([coordinates.get(name, unknown) for name in names]).reshape(-1, 2)


def read_coordinates(
    record: Mapping[str, Any], known: Collection[Name] = (), key: str = "coordinates"
) -> dict[Name, Any] | None:
    """The rows [name, x, y] under `key` in a file. `known` are the names in its tables."""
    if record.get(key) is None:
        return None
    points = {}
    for position, (name, *point) in enumerate(as_rows(record[key], key, "[name, x, y]")):
        name = as_name(known_form(name, known), f"{key}[{position}]")
        if name in points:
            raise InputError(f"{key}[{position}]: {brief(name)} stands twice; keep one")
        points[name] = point
    return points


class Diagram:
    """A problem as a graph. Plots draw on it, and `lift` finds nearby clients in it.

    Vertices are known by their positions in `names`.

    Parameters
    ----------
    names : sequence
        The label of each vertex.
    edges : array_like
        A pair of vertices for each edge.
    elements, clients : array_like
        Where each element and each client of the problem lies: a vertex, or a pair of vertices
        for a line between them. Among pairs, (v, v) is the vertex v.
    lengths : array_like, optional
        The length of each edge; 1 by default.
    points : array_like, optional
        (x, y) for each vertex, or NaN where it is unknown. By default the graph is laid out.
    root : int, optional
        A vertex to mark with a star.
    show_edges : bool
        Whether to draw the edges on which nothing is bought.

    Raises
    ------
    InputError
        If an array has the wrong shape, or names a vertex that does not exist.

    Examples
    --------
    >>> Diagram(["shop", "ann", "bo"], [(0, 1), (0, 2)], elements=[0], clients=[1, 2]).clients
    array([[1, 1],
           [2, 2]])
    """

    def __init__(
        self,
        names: Sequence[Hashable],
        edges: ArrayLike,
        *,
        elements: ArrayLike,
        clients: ArrayLike,
        lengths: ArrayLike | None = None,
        points: ArrayLike | None = None,
        root: int | None = None,
        show_edges: bool = True,
    ) -> None:
        self.names = list(names)
        self.edges = self._pairs(edges, "edges")
        self.elements = self._pairs(elements, "elements")
        self.clients = self._pairs(clients, "clients")
        self.lengths = _filled(lengths, 1.0, (len(self.edges),), "lengths")
        self.points = _filled(points, np.nan, (len(self.names), 2), "points")
        self.root = root
        self.show_edges = show_edges

    def _pairs(self, given: ArrayLike, place: str) -> Indices:
        pairs = np.asarray(given, np.int64)
        if pairs.ndim == 1:
            pairs = np.column_stack((pairs, pairs))
        if pairs.shape[1:] != (2,) or ((pairs < 0) | (pairs >= len(self.names))).any():
            raise InputError(
                f"diagram: {place}: expected vertices from 0 to {len(self.names) - 1}, or pairs"
            )
        return pairs


def _filled(given: ArrayLike | None, default: float, shape: tuple[int, ...], place: str) -> Floats:
    values = np.full(shape, default) if given is None else np.asarray(given, np.float64)
    if values.shape != shape:
        raise InputError(f"diagram: {place}: expected the shape {shape}, not {values.shape}")
    return values


@dataclass(frozen=True, kw_only=True)
class SearchSpace:
    """Which moves the hunt makes on the small weighted graph that a problem is built on.

    Parameters
    ----------
    vertex_costs, edge_costs : bool
        Whether the problem reads the weights of vertices and of edges. At least one is true.
    clients : {"any", "vertices", "edges"}
        Whether clients are named as the graph's vertices, or as its edges. With "any", the
        i-th vertex stands for the problem's i-th client.
    rooted : bool
        Whether vertex 0 is a root, and never a client.
    optional_vertices : bool
        Whether a vertex may be free, or not for sale, which an infinite weight stands for.

    Examples
    --------
    >>> SearchSpace(edge_costs=False, clients="edges").vertex_costs  # as in vertex cover
    True
    """

    vertex_costs: bool = True
    edge_costs: bool = True
    clients: Literal["any", "vertices", "edges"] = "any"
    rooted: bool = False
    optional_vertices: bool = False
