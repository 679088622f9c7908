"""Points from a table, in the plane or on the Earth, and the distances between them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from kstage.instances.errors import InputError
from kstage.instances.formats.tabular.layouts import PLANE, SPHERE
from kstage.instances.formats.tabular.table import Table
from kstage.instances.problems.coordinates import Degrees, Point
from kstage.instances.support.arrays import Floats
from kstage.instances.support.values import Name

_EARTH_RADIUS_KM = 6371.0088
#: Warn if swapping latitude and longitude brings two tables this many times nearer.
_SWAP_FACTOR = 5
_MOST_DEGREES = {"longitude": 360, "latitude": 90}


@dataclass(frozen=True)
class Points:
    """(x, y) by name, or (longitude, latitude) in degrees if they are `on_earth`."""

    by_name: dict[Name, Point] = field(default_factory=dict)
    on_earth: bool = False

    def of(self, names: Iterable[Name]) -> dict[Name, Point]:
        points = {name: self.by_name[name] for name in names if name in self.by_name}
        return Degrees(points) if self.on_earth else points

    def array(self, names: Iterable[Name]) -> Floats:
        return np.array([self.by_name[name] for name in names])

    def distances(self, first: Floats, second: Floats) -> Floats:
        """Straight lines, or great circles in kilometres. The last axis holds the coordinates."""
        if not self.on_earth:
            return np.asarray(np.linalg.norm(first - second, axis=-1))
        sines = np.sin(np.radians(first - second) / 2) ** 2
        cosines = np.cos(np.radians(first[..., 1])) * np.cos(np.radians(second[..., 1]))
        haversine = np.clip(sines[..., 1] + cosines * sines[..., 0], 0, 1)
        return np.asarray(2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine)))


def read_points(table: Table, names: list[Name], *, needed: bool = False) -> Points:
    """The point of each row. Unless they are `needed`, a row or the table may have none."""
    columns = tuple(column for column in (*PLANE, *SPHERE) if column in table)
    if not columns and not needed:
        return Points()
    if set(columns) > set(SPHERE):
        columns = SPHERE  # the others are then named as ignored
    if columns not in (PLANE, SPHERE):
        kind = PLANE if set(columns) & set(PLANE) else SPHERE
        raise InputError(
            f"{table.place}: coordinates are either 'x' and 'y', or 'latitude' and 'longitude', "
            f"and the table has {', '.join(map(repr, columns)) or 'none'}; "
            f"{table.advice(*(role for role in kind if role not in table))}"
        )
    read = table.numbers if needed else table.optional_numbers
    points = {}
    for row, (x, y) in enumerate(
        zip(*(read(column, -math.inf) for column in columns), strict=True)
    ):
        if x is None and y is None:
            continue
        if x is None or y is None:
            raise table.error(row, columns[y is None], "the cell is empty")
        for column, value in zip(columns, (x, y), strict=True):
            if abs(value) > _MOST_DEGREES.get(column, math.inf):
                limit = _MOST_DEGREES[column]
                title = table.sheet.title(table.positions[column])
                option = table.layout.option(PLANE[SPHERE.index(column)], title)
                cause = (
                    f"{value:g} is outside -{limit} to {limit} degrees; for a plane, give {option}"
                )
                raise table.error(row, column, cause)
        points[names[row]] = x, y
    if columns == SPHERE and (0, 0) in points.values():
        others = np.array([point for point in points.values() if point != (0, 0)] or [(0, 0)])
        if (np.abs(others).min(axis=0) > np.ptp(others, axis=0)).any():
            row = names.index(next(name for name, point in points.items() if point == (0, 0)))
            cause = "this place is read as 0° N, 0° E, far from all others; is it missing?"
            table.warn(table.at(row, "latitude"), cause)
    return Points(points, columns == SPHERE)


def note_distances(tables: Sequence[Table], points: Sequence[Points]) -> None:
    """Say how distances are measured, and warn if the plane's coordinates look like degrees."""
    if points[0].on_earth:
        tables[0].notes.append("distances are great circles, in kilometres")
        first, last = (
            np.median(each.array(each.by_name), axis=0) for each in (points[0], points[-1])
        )
        if np.abs(first - last).sum() > 1 + _SWAP_FACTOR * np.abs(first - last[::-1]).sum():
            cause = f"these places are far from those of {tables[0].place}, unless one of the two"
            tables[-1].warn(tables[-1].place, f"{cause} has latitude and longitude swapped")
        return
    tables[0].notes.append("distances are straight lines, in the unit of x and y")
    every = np.array([point for each in points for point in each.by_name.values()])
    farthest = np.sort(np.abs(every).max(axis=0))
    # A region of the Earth lies far from the origin for its size. A user's own plane does not.
    is_remote = (np.abs(every).min(axis=0) > np.ptp(every, axis=0)).any()
    if is_remote and (farthest <= (90, 180)).all() and (every % 1).any():
        options = [
            table.layout.option(degrees, table.sheet.title(table.positions[axis]))
            for table in tables
            for axis, degrees in zip(PLANE, SPHERE, strict=True)
        ]
        cause = f"x and y are taken for a plane; if they are degrees, give {' '.join(options)}"
        tables[0].warn(tables[0].place, cause)
