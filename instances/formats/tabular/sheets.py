"""A sheet: rows of cells below a header, from delimited text or from a data frame."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from kstage.instances.errors import InputError
from kstage.instances.formats.lines import numbered_matches
from kstage.instances.formats.tabular.layouts import (
    SITES,
    Layout,
    letters_of,
    nearest,
    plain_title,
    title_of,
)
from kstage.instances.formats.text import csv_rows, first_row
from kstage.instances.support.values import brief, suggestion

#: A row's number, and its cells, which are "" where they are empty.
Row = tuple[int, Sequence[Any]]

#: The header is looked for among this many rows that are not empty.
HEADER_SEARCH = 50
#: A line that starts with "# ". Without the space it may be a name, or an error such as #N/A.
COMMENT = re.compile(r"\s*#(?:\s|#(?!#)|##\s|$)")

_SEPARATORS = (",", ";", "\t", "|", " ")
#: Without titles to go by, the separator that is least likely inside a cell comes first.
_SEPARATORS_OF_DATA = ("\t", ";", "|", ",", " ")
_JSON = re.compile(r'[\s\[]*+\{\s*+"')
_LINE = re.compile(r".*\n|.+")
_FILLED_LINE = re.compile(r"^.*?\w", re.MULTILINE)


class HeaderError(InputError):
    """No row has the titles of the table that is looked for."""


@dataclass(frozen=True)
class Sheet:
    place: str
    #: The titles. Each is "" in a table that has none.
    header: Sequence[Any]
    rows: Iterator[Row]
    #: The number of the header's row: 0 if there are no titles, and None in a data frame.
    header_row: int | None = None
    #: The separator, in a text file.
    separator: str | None = None
    #: The numbers of the rows with content above the header.
    above: Sequence[int] = ()
    hidden_rows: Collection[int] = ()
    #: By the position of a column, a warning to give if that column is read.
    doubts: Mapping[int, str] = field(default_factory=dict)

    def title(self, position: int) -> str:
        """What names a column in --column: its title, or else its letter."""
        return title_of(self.header[position]) or f"column {letters_of(position)}"

    def column(self, position: int) -> str:
        """A column, for a message."""
        title = title_of(self.header[position]) if position < len(self.header) else ""
        if self.header_row is None:
            return f"column {brief(title)}"
        return f"column {letters_of(position)} ({brief(title) if title else 'no title'})"

    def positions(self, layout: Layout) -> dict[str, int]:
        """The column of each role. Two that fit, and a misspelt title, are refused."""
        place = f"{self.place}: row {self.header_row}" if self.header_row else self.place
        found = layout.match(self.header)
        for role, (first, *others) in found.items():
            if others:
                titles = [self.title(at) for at in (first, others[0])]
                if titles[0] == titles[1]:
                    titles = [f"column {letters_of(at)}" for at in (first, others[0])]
                raise InputError(
                    f"{place}: {self.column(first)} and {self.column(others[0])} could both be "
                    f"{role!r}; give {' or '.join(layout.option(role, each) for each in titles)}"
                )
        positions = {role: found[role][0] for role in layout.titles if role in found}
        missing = [
            role
            for role, titles in layout.titles.items()
            if titles and role not in (*found, *layout.chosen, "label")
        ]
        for position, cell in enumerate(self.header):
            meant = nearest(plain_title(cell), missing)
            if meant and meant != plain_title(cell) and position not in positions.values():
                raise InputError(
                    f"{place}: {self.column(position)} is unknown; did you mean {meant!r}? "
                    f"Give {layout.option(meant, cell)} if so, or {layout.option(meant, '')}"
                )
        return positions


def no_header(layout: Layout, rows: Iterable[Row]) -> HeaderError:
    """The error for a table in which none of `rows` is the header, with the options to mend it."""

    def likeness(row: Row) -> tuple[int, int, int]:
        words = sum(isinstance(cell, str) and any(map(str.isalpha, cell)) for cell in row[1])
        return len(layout.match(row[1])), words, -row[0]

    number, cells = max(rows, key=likeness, default=(0, ()))
    if not cells:
        row = f"--header {layout.name}={layout.header_row}: this row of " * bool(layout.header_row)
        return HeaderError(f"{row}the table of {layout.name} is empty")
    found = layout.match(cells)
    if lacking := [role for role, title in layout.chosen.items() if title and role not in found]:
        title = layout.chosen[lacking[0]]
        cause = "no column has this title" if any(cells) else "there is no such column"
        cause = f"{layout.option(lacking[0], title)}: {cause}{suggestion(title, cells)}"
    else:
        needs = [roles.split() for roles in layout.needs]
        lacking = min(([role for role in roles if role not in found] for roles in needs), key=len)
        wanted = ", or ".join(" and ".join(map(repr, roles)) for roles in needs)
        cause = f"a table of {layout.name} needs the columns {wanted}"
    message = f"{cause}; {f'in row {number} ' * bool(number)}{layout.advice(lacking, cells)}"
    if layout.name == SITES.name and "cost" in lacking:
        message += ", or one cost for all sites with --site-cost"
    if number and layout.header_row is None:
        message += f". {layout.header_advice()}"
    return HeaderError(message)


def text_sheet(text: str, place: str, layout: Layout) -> Sheet:
    """The rows below the line, and by the separator, that give the most columns of `layout`."""
    filled = numbered_matches(_FILLED_LINE, text)
    searched = islice(filled, max(HEADER_SEARCH, layout.header_row or 0))
    starts = {number: match.start() for number, match in searched}

    def cells_at(number: int, separator: str) -> list[str]:
        lines = islice(_lines(text, starts[number], separator), HEADER_SEARCH)
        return [cell.strip() for cell in first_row(lines, separator)]

    if layout.header_row == 0:
        first = [number for number in starts if not COMMENT.match(text, starts[number])][:1]
        splits = [
            (mark, cells_at(number, mark)) for number in first for mark in _SEPARATORS_OF_DATA
        ]
        splits.sort(key=lambda split: len(split[1]) == 1)
        headers = [(0, separator, [""] * len(cells)) for separator, cells in splits]
    else:
        numbers = [number for number in starts if layout.header_row in (None, number)]
        headers = [(n, mark, cells_at(n, mark)) for n in numbers for mark in _SEPARATORS]
    fitting = [header for header in headers if layout.fit(header[2])]
    if not fitting:
        if _JSON.match(text):
            raise InputError("JSON and GeoJSON are not read as tables; export CSV or XLSX")
        parted = [(n, cells) for n, mark, cells in headers if mark != " " and len(cells) > 1]
        raise no_header(layout, parted or [(n, cells) for n, _, cells in headers])
    # Any sentence that mentions the columns fits if it is split at spaces, so that comes last.
    top, separator, header = max(fitting, key=lambda each: (each[1] != " ", layout.fit(each[2])))
    rows = _rows(text, starts.get(top, 0), separator, max(top, 1), place)
    if top:
        next(rows)
    return Sheet(place, header, rows, top, separator, [number for number in starts if number < top])


def _lines(text: str, start: int, separator: str) -> Iterator[str]:
    """The lines from `start` on, without the spaces that may pad a quoted cell."""
    padding = re.compile(f'" +(?={re.escape(separator)}|$)')
    for match in _LINE.finditer(text, start):
        line = match[0].strip(" \n") + "\n" if separator == " " else match[0]
        yield padding.sub('"', line) if '" ' in line and separator != " " else line


def _rows(text: str, start: int, separator: str, first: int, place: str) -> Iterator[Row]:
    """The rows from `start` on, which is in the line with the number `first`."""
    try:
        yield from csv_rows(_lines(text, start, separator), separator, first)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def frame_sheet(frame: Any, layout: Layout) -> Sheet:
    """A data frame of pandas or a like library, a dict of columns, or a list of dicts."""
    if layout.header_row is not None:
        raise InputError(f"headers: the table of {layout.name} is no file, and has its own titles")
    columns = _columns(frame, layout.name)
    header = [_as_cell(title) for title, _ in columns]
    if not layout.fit(header):
        raise HeaderError(f"{layout.name}: {no_header(layout, [(0, header)])}")
    if len({len(cells) for _, cells in columns}) > 1:
        raise InputError(f"{layout.name}: the columns differ in length")
    rows = zip(*(map(_as_cell, cells) for _, cells in columns), strict=True)
    return Sheet(layout.name, header, enumerate(rows))


def _as_cell(value: Any) -> Any:
    """Python's own numbers for NumPy's, and "" for a missing value."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    return "" if value is None or (type(value) is float and math.isnan(value)) else value


def _columns(frame: Any, place: str) -> list[tuple[Any, list[Any]]]:
    if hasattr(frame, "reset_index") and hasattr(frame, "columns"):
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        elif frame.index.names == [None] and frame.index.dtype.kind not in "iu":
            frame = frame.reset_index(names="", allow_duplicates=True)  # the side of a matrix
        return [
            (title, cells.astype(object).where(cells.notna(), None).tolist())
            for title, cells in frame.items()
        ]
    if hasattr(frame, "columns"):
        frame = {title: frame[title] for title in frame.columns}
    if isinstance(frame, Mapping):
        for title, cells in frame.items():
            if isinstance(cells, str | Mapping | set) or not isinstance(cells, Iterable):
                raise InputError(f"{place}[{brief(title)}]: expected a list, not {brief(cells)}")
        return [(title, list(cells)) for title, cells in frame.items()]
    records = list(frame) if isinstance(frame, Iterable) else [frame]
    if not all(isinstance(record, Mapping) for record in records):
        raise InputError(
            f"{place}: expected a path, a data frame, a dict of columns or a list of dicts, "
            f"not {brief(frame)}"
        )
    titles = dict.fromkeys(title for record in records for title in record)
    return [(title, [record.get(title) for record in records]) for title in titles]
