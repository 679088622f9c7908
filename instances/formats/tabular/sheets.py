"""A sheet: rows of cells below a header, whatever they were read from."""

import difflib
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from kstage.instances.errors import InputError
from kstage.instances.formats.tabular.account import listed
from kstage.instances.formats.tabular.layouts import Layout, letters_of, plain_title, title_of
from kstage.instances.support.values import brief, suggestion

#: A row's number, and its cells, which are "" where they are empty.
Row = tuple[int, Sequence[Any]]

#: A title that is this similar to a role without a column is taken for a misspelling of it.
_MISSPELT = 0.85


class HeaderError(InputError):
    """No row has the titles of the table that is looked for."""


@dataclass(frozen=True)
class Sheet:
    """`separator` is that of a text file. A data frame has no `header_row`."""

    place: str
    header: Sequence[Any]
    rows: Iterator[Row]
    header_row: int | None = None
    separator: str | None = None
    #: The numbers of the rows with content above the header.
    above: Sequence[int] = ()
    hidden_rows: Collection[int] = ()
    hidden_columns: Sequence[range] = ()

    def column(self, position: int) -> str:
        """A column, for a message."""
        title = title_of(self.header[position]) if position < len(self.header) else ""
        if self.header_row is None:
            return f"column {brief(title)}"
        return f"column {letters_of(position)} ({brief(title) if title else 'no title'})"

    def positions(self, layout: Layout) -> dict[str, int]:
        """The column of each role. Two that fit, and a misspelt title, are refused."""
        place = self.place if self.header_row is None else f"{self.place}: row {self.header_row}"
        found = layout.match(self.header)
        for role, (first, *others) in found.items():
            if others:
                titles = [title_of(self.header[at]) for at in (first, others[0])]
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
            for role in difflib.get_close_matches(plain_title(cell), missing, 1, _MISSPELT):
                if position not in positions.values() and plain_title(cell) != role:
                    raise InputError(
                        f"{place}: {self.column(position)} is unknown; did you mean {role!r}? "
                        f"Give {layout.option(role, cell)} if so, or {layout.option(role, '')}"
                    )
        return positions


def no_header(layout: Layout, rows: Iterable[Sequence[Any]]) -> HeaderError:
    """The error for a table in which none of `rows` is the header, with the options to mend it."""

    def likeness(row: Sequence[Any]) -> tuple[int, int]:
        words = sum(isinstance(cell, str) and any(map(str.isalpha, cell)) for cell in row)
        return len(layout.match(row)), words

    closest = max(rows, key=likeness, default=None)
    if closest is None:
        return HeaderError(f"the table of {layout.name} is empty")
    found = layout.match(closest)
    titles = [title_of(cell) for cell in closest if cell != ""]
    for role, title in layout.chosen.items():
        if title and role not in found:
            return HeaderError(
                f"{layout.option(role, title)}: no column has this title; "
                f"the titles are {listed(titles)}{suggestion(title, titles)}"
            )
    wanted = ", or ".join(" and ".join(map(repr, roles.split())) for roles in layout.needs)
    lacking = min(([r for r in roles.split() if r not in found] for roles in layout.needs), key=len)
    options = " ".join(layout.likely_option(role, closest) for role in lacking)
    return HeaderError(
        f"a table of {layout.name} needs a header with the columns {wanted}; "
        f"the closest has {listed(titles)}; give {options}"
    )


def frame_sheet(frame: Any, layout: Layout) -> Sheet:
    """A data frame of pandas or a like library, a dict of columns, or a list of dicts."""
    columns = _columns(frame, layout.name)
    header = [_as_cell(title) for title, _ in columns]
    if not layout.fit(header):
        raise HeaderError(f"{layout.name}: {no_header(layout, [header] if header else [])}")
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
