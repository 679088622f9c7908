"""The one reader of CSV: tables, plans, edge lists and results all go through it."""

import csv
from collections.abc import Iterable, Iterator

from kstage.instances.errors import InputError
from kstage.instances.support.limits import FILE_SIZE

_LARGEST_C_LONG = 2**31 - 1


def csv_rows(
    lines: Iterable[str], separator: str = ",", first: int = 1
) -> Iterator[tuple[int, list[str]]]:
    """Each row's cells, of any length, after the number of the line that it starts on."""
    csv.field_size_limit(max(csv.field_size_limit(), min(FILE_SIZE.value, _LARGEST_C_LONG)))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    number = first
    try:
        for cells in reader:
            yield number, cells
            number = first + reader.line_num
    except csv.Error:
        raise InputError(
            f"row {number}: a quotation mark is not closed, or is followed by text"
        ) from None


def first_row(lines: Iterable[str], separator: str) -> list[str]:
    """The cells of a line that may be a header, or none if its quotation marks do not fit."""
    try:
        return next(csv_rows(lines, separator), (0, []))[1]
    except InputError:
        return []
