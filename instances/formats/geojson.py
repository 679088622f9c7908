"""A plan as GeoJSON (RFC 7946): a feature for each purchase, in longitude and latitude."""

import json
import re
from collections.abc import Iterator
from typing import Any

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.formats.json_reading import parse
from kstage.instances.formats.purchases import (
    READ_KEYS,
    Record,
    element_points,
    purchase_records,
)
from kstage.instances.instance import Instance
from kstage.instances.plan import Plan
from kstage.instances.problems.base import Problem
from kstage.instances.problems.coordinates import Point
from kstage.instances.support.records import as_list, as_object

_COLLECTION = re.compile(r'"type"\s*:\s*"FeatureCollection"')


def require_degrees(problem: Problem, place: object) -> None:
    if not problem._in_degrees():
        raise InputError(
            f"{place}: GeoJSON is in longitude and latitude, and this instance is not known to be; "
            'import tables that have them, or add "degrees": true to a file whose coordinates are'
        )


def write_geojson(plan: Plan, instance: Instance) -> str:
    """A feature's properties are the columns of the plan's table."""
    points_of = element_points(instance.problem)
    assert points_of is not None
    lines, placeless = [], 0
    for record in purchase_records(plan, instance):
        geometry = _geometry(points_of(record["element"]))
        placeless += geometry is None
        feature = {"type": "Feature", "geometry": geometry, "properties": record}
        lines.append(json.dumps(feature, ensure_ascii=False, separators=(",", ":")))
    if placeless:
        warn_of_input(f"plan: purchases without coordinates have no geometry: {placeless:,}")
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(lines) + "\n]}\n"


def _geometry(ends: list[Point | None]) -> dict[str, Any] | None:
    points = [(_wrapped(end[0]), end[1]) for end in ends if end is not None]
    if len(points) < len(ends):
        return None
    if len(points) == 1:
        return {"type": "Point", "coordinates": points[0]}
    (west, west_y), (east, east_y) = sorted(points)
    if east - west <= 180 or east - west == 360:
        return {"type": "LineString", "coordinates": points}
    # The short way crosses the antimeridian, where section 3.1.9 cuts a line.
    cut = east_y + (west_y - east_y) * (180 - east) / (west + 360 - east)
    halves = [[(east, east_y), (180, cut)], [(-180, cut), (west, west_y)]]
    return {"type": "MultiLineString", "coordinates": halves}


def _wrapped(longitude: float) -> float:
    return longitude if abs(longitude) <= 180 else (longitude + 180) % 360 - 180


def geojson_records(text: str) -> Iterator[Record] | None:
    """The properties of each feature, or None if `text` is no GeoJSON."""
    return _records(text) if _COLLECTION.search(text) else None


def _records(text: str) -> Iterator[Record]:
    top = as_object(parse(text, "GeoJSON"), "top level")
    for position, feature in enumerate(as_list(top.get("features"), "features")):
        place = f"features[{position}]"
        given = as_object(as_object(feature, place).get("properties"), f"{place}.properties")
        yield place, {key: "" if given.get(key) is None else str(given[key]) for key in READ_KEYS}
