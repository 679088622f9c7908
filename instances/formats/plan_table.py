"""A plan as one record for each purchase: the format kstage-plan-table/1.

A record is a row of a CSV file, or a feature of a GeoJSON file (RFC 7946).
"""

import csv
import io
import json
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice, zip_longest
from typing import Any

import numpy as np

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.formats.json_text import parse
from kstage.instances.formats.text import csv_rows, first_row
from kstage.instances.instance import Instance
from kstage.instances.plan import Plan
from kstage.instances.problems.base import Problem, diagram_of
from kstage.instances.problems.views import Point
from kstage.instances.support.records import as_list, as_object
from kstage.instances.support.values import brief

FORMAT = "kstage-plan-table/1"
_NAME_KEYS = ("name", "from", "to")
KEYS = (
    *("stage", "scenario", "probability", "kind", *_NAME_KEYS, "cost", "expected_cost"),
    *("node", "element", "format"),
)
#: A record is read from `node` and `element`. Its stage and names must agree with them.
READ_KEYS = ("stage", *_NAME_KEYS, "node", "element", "format")

#: A record's place in its file, and its values as text.
Record = tuple[str, Mapping[str, str]]

#: The header is looked for among this many lines.
_HEADER_SEARCH = 50
#: The titles that tell a plan from other tables.
_OWN_TITLES = {"stage", "scenario", "expected_cost", "node", "element", "format"}
#: A plan's header has at least this many of them.
_LEAST_TITLES = 3
#: A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_SIGNS = tuple("=+-@＝＋－＠")

_COLLECTION = re.compile(r'"type"\s*:\s*"FeatureCollection"')


def _purchase_records(plan: Plan, instance: Instance) -> Iterator[dict[str, Any]]:
    """The `KEYS` of each purchase, today's first, and its `label` if the problem has labels."""
    tree, problem = instance.tree, instance.problem
    bought = [np.flatnonzero(mask) for mask in plan.masks(instance)]
    for node in np.argsort(tree.depth, kind="stable").tolist():
        if not len(bought[node]):
            continue
        reach = float(tree.reach[node])
        where = int(tree.depth[node]) + 1, _scenario(instance, node), _rounded(reach)
        prices = instance.price_level[node] * instance.prices(node)[bought[node]]
        for element, price in zip(bought[node].tolist(), prices.tolist(), strict=True):
            costs = _rounded(price), _rounded(reach * price)
            values = *where, *_kind_and_names(problem, element), *costs, node, element, FORMAT
            record = dict(zip(KEYS, values, strict=True))
            if problem._labels:
                record["label"] = problem._label(element)
            yield record


def _element_points(problem: Problem) -> Callable[[int], list[Point | None]] | None:
    """A function from an element to its point or its two ends, if there are coordinates."""
    diagram = diagram_of(problem) if any(problem._coordinate_tables().values()) else None
    if diagram is None:
        return None
    points = [None if math.isnan(x) else (x, y) for x, y in diagram.points.tolist()]
    return lambda element: [points[end] for end in dict.fromkeys(diagram.elements[element])]


def read_purchases(records: Iterable[Record], instance: Instance, only_today: bool) -> Plan:
    """With `only_today`, later stages are skipped, and so may be for another tree."""
    purchases: list[dict[int, None]] = [{} for _ in range(len(instance.tree))]
    for place, record in records:
        stage = _comparable(record["stage"])
        if only_today and stage.isdigit() and stage != "1":
            continue
        try:
            node, element = _purchase(record, instance)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        purchases[node][element] = None
    return Plan(tuple(tuple(elements) for elements in purchases))


def _purchase(record: Mapping[str, str], instance: Instance) -> tuple[int, int]:
    if record["format"] != FORMAT:
        raise InputError(f"format: expected {FORMAT!r}, not {brief(record['format'])}")
    node = _position(record, "node", len(instance.tree))
    element = _position(record, "element", len(instance.problem.costs))
    _, *names = _kind_and_names(instance.problem, element)
    expected = [instance.tree.depth[node] + 1, *("" if name is None else name for name in names)]
    found = (record[key] for key in ("stage", *_NAME_KEYS))
    if list(map(_comparable, found)) != [_comparable(str(each)) for each in expected]:
        raise InputError(
            f"node {node} is at stage {expected[0]} and element {element} is "
            f"{brief(instance.problem.describe(element))}, but the row says otherwise; "
            "is the plan for another instance?"
        )
    return node, element


def _position(record: Mapping[str, str], key: str, count: int) -> int:
    text = _comparable(record[key])
    if not re.fullmatch("[0-9]{1,18}", text) or int(text) >= count:
        raise InputError(f"{key}: expected 0 to {count - 1}, not {brief(record[key])}")
    return int(text)


def printable(text: str) -> str:
    """`text` with escapes for what no file of text can hold."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\x00")


def _comparable(cell: str) -> str:
    """Without what other programs change: pandas writes 7.0 for 7, and Excel drops a leading '."""
    text = unicodedata.normalize("NFC", " ".join(printable(cell).lstrip("'").split()))
    return text.removesuffix(".0")


def _kind_and_names(problem: Problem, element: int) -> list[str | int | None]:
    """The values of `kind`, `name`, `from` and `to`."""
    noun, words = problem._element_words(element)
    names = [word if isinstance(word, int) else printable(str(word)) for word in words]
    return [noun or "element", *([*names, None, None] if len(names) == 1 else [None, *names])]


def _scenario(instance: Instance, node: int) -> str:
    """The path to `node`, such as "growth > branch 2". No spreadsheet takes that for a date."""
    tree = instance.tree
    if node == 0:
        return printable(str(tree.names.get(0, "today")))
    steps = (tree.names.get(s, f"branch {tree.position(s) + 1}") for s in tree.path(node)[1:])
    return printable(" > ".join(map(str, steps)))


def _rounded(value: float) -> float:
    """Without the noise of floating point, as in 2.4000000000000004."""
    return float(f"{value:.15g}")


def safe_cell(text: str) -> str:
    """`text` for a CSV file. A leading apostrophe tells a spreadsheet that it is no formula."""
    text = printable(text)
    is_formula = text.startswith(("\t", "\r")) or text.lstrip().startswith(_FORMULA_SIGNS)
    return f"'{text}" if is_formula else text


def write_plan_table(plan: Plan, instance: Instance) -> str:
    """The label and the coordinates come last, and only where the problem has them."""
    problem = instance.problem
    points_of = _element_points(problem)
    axes = ("longitude", "latitude") if problem._in_degrees() else ("x", "y")
    titles = [*KEYS, *["label"] * bool(problem._labels)]
    if points_of:
        titles += [f"{end}{axis}" for end in ("", "from_", "to_") for axis in axes]
    content = io.StringIO()
    writer = csv.writer(content)
    writer.writerow(titles)
    for record in _purchase_records(plan, instance):
        cells = list(record.values())
        if points_of:
            ends = points_of(record["element"])
            points = [None, ends[0], ends[-1]] if record["name"] is None else [ends[0], None, None]
            cells += [number for point in points for number in point or (None, None)]
        writer.writerow(map(_cell, cells))
    text = content.getvalue()
    return text if text.isascii() else f"\ufeff{text}"  # Excel needs the mark to read UTF-8


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.15g}"
    return safe_cell(value) if isinstance(value, str) else value


def _table_records(text: str) -> Iterator[Record] | None:
    """The rows of a plan table, or None if `text` is none."""
    for number, line in enumerate(islice(io.StringIO(text, newline=""), _HEADER_SEARCH), 1):
        if line.lstrip().startswith("{"):
            return None
        for separator in ",;\t":
            header = [cell.strip().lower() for cell in first_row([line], separator)]
            if FORMAT in header:
                raise InputError(f"line {number}: no header stands above this row of a plan")
            if len(_OWN_TITLES.intersection(header)) >= _LEAST_TITLES:
                return _csv_records(text, header, separator, number)
    return None


def _csv_records(text: str, header: list[str], separator: str, top: int) -> Iterator[Record]:
    for key in READ_KEYS:
        if header.count(key) > 1:
            raise InputError(f"line {top}: the column {key!r} stands twice")
        if key not in header:
            raise InputError(f"line {top}: the column {key!r} is missing, or has another title")
    lines = islice(io.StringIO(text, newline=""), top, None)
    for number, cells in csv_rows(lines, separator, top + 1):
        if "".join(cells).strip():
            yield f"line {number}", dict(zip_longest(header, map(str.strip, cells), fillvalue=""))


def require_degrees(problem: Problem, place: object) -> None:
    if not problem._in_degrees():
        raise InputError(
            f"{place}: GeoJSON is in longitude and latitude, and this instance is not known to be; "
            'import tables that have them, or add "degrees": true to a file whose coordinates are'
        )


def write_geojson(plan: Plan, instance: Instance) -> str:
    """A feature's properties are the columns of the plan's table."""
    points_of = _element_points(instance.problem)
    assert points_of is not None
    lines, placeless = [], 0
    for record in _purchase_records(plan, instance):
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


def plan_records(text: str) -> Iterator[Record] | None:
    """The purchases of a plan in CSV or GeoJSON, or None if `text` is neither."""
    return _table_records(text) or (_feature_records(text) if _COLLECTION.search(text) else None)


def _feature_records(text: str) -> Iterator[Record]:
    top = as_object(parse(text, "GeoJSON"), "top level")
    for position, feature in enumerate(as_list(top.get("features"), "features")):
        place = f"features[{position}]"
        given = as_object(as_object(feature, place).get("properties"), f"{place}.properties")
        yield place, {key: "" if given.get(key) is None else str(given[key]) for key in READ_KEYS}
