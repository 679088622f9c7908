"""A plan as CSV, with one row for each purchase: the format kstage-plan-table/1."""

import csv
import io
from collections.abc import Iterator
from itertools import islice, zip_longest

from kstage.instances.errors import InputError
from kstage.instances.formats.purchases import (
    FORMAT,
    KEYS,
    READ_KEYS,
    Record,
    element_points,
    printable,
    purchase_records,
)
from kstage.instances.formats.text import csv_rows, first_row
from kstage.instances.instance import Instance
from kstage.instances.plan import Plan

#: The header is the first of the top lines that has enough of the titles that other tables lack.
_HEADER_SEARCH = 50
_OWN_TITLES = {"stage", "scenario", "expected_cost", "node", "element", "format"}
_LEAST_TITLES = 3
#: A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_SIGNS = tuple("=+-@＝＋－＠")


def safe_cell(text: str) -> str:
    """`text` for a CSV file. A leading apostrophe tells a spreadsheet that it is no formula."""
    text = printable(text)
    is_formula = text.startswith(("\t", "\r")) or text.lstrip().startswith(_FORMULA_SIGNS)
    return f"'{text}" if is_formula else text


def write_plan_table(plan: Plan, instance: Instance) -> str:
    """The label and the coordinates come last, and only where the problem has them."""
    problem = instance.problem
    points_of = element_points(problem)
    axes = ("longitude", "latitude") if problem._in_degrees() else ("x", "y")
    titles = [*KEYS, *["label"] * bool(problem._labels)]
    if points_of:
        titles += [f"{end}{axis}" for end in ("", "from_", "to_") for axis in axes]
    content = io.StringIO()
    writer = csv.writer(content)
    writer.writerow(titles)
    for record in purchase_records(plan, instance):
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


def table_records(text: str) -> Iterator[Record] | None:
    """The rows of a plan table, or None if `text` is none."""
    for number, line in enumerate(islice(io.StringIO(text, newline=""), _HEADER_SEARCH), 1):
        if line.lstrip().startswith("{"):
            return None
        for separator in ",;\t":
            header = [cell.strip().lower() for cell in first_row([line], separator)]
            if FORMAT in header:
                raise InputError(f"line {number}: no header stands above this row of a plan")
            if len(_OWN_TITLES.intersection(header)) >= _LEAST_TITLES:
                return _records(text, header, separator, number)
    return None


def _records(text: str, header: list[str], separator: str, top: int) -> Iterator[Record]:
    for key in READ_KEYS:
        if header.count(key) > 1:
            raise InputError(f"line {top}: the column {key!r} stands twice")
        if key not in header:
            raise InputError(f"line {top}: the column {key!r} is missing, or has another title")
    lines = islice(io.StringIO(text, newline=""), top, None)
    for number, cells in csv_rows(lines, separator, top + 1):
        if "".join(cells).strip():
            yield f"line {number}", dict(zip_longest(header, map(str.strip, cells), fillvalue=""))
