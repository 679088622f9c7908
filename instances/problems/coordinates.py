"""Where the vertices of a problem lie. Only plots and maps use this."""

import math
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.support.arrays import Floats
from kstage.instances.support.containers import as_items, is_frame
from kstage.instances.support.records import as_rows, known_form
from kstage.instances.support.values import Name, Namer, as_name, as_number, brief, suggestion

Point = tuple[float, float]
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
    points: dict[Name, Point] = {}
    for key, value in items:
        name = name_of(key, place)
        if name in points:
            raise InputError(f"{place}: {brief(name)} stands twice")
        points[name] = as_point(value, f"{place}[{brief(name)}]")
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
