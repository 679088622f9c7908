"""The tables in the sheets of an XLSX workbook, which openpyxl reads.

A workbook is opened twice. Only openpyxl's streaming mode gives the saved values without filling
the gaps between cells, and only its full mode tells which cells are hidden or merged.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

from kstage.instances.errors import InputError
from kstage.instances.formats.tabular.layouts import Layout, plain_title
from kstage.instances.formats.tabular.sheets import (
    HEADER_SEARCH,
    HeaderError,
    Row,
    Sheet,
    no_header,
)
from kstage.instances.support.limits import FILE_SIZE, ITEMS
from kstage.instances.support.values import brief, suggestion

#: What stands for a formula that was never calculated.
UNSAVED = "#UNSAVED!"
RECALCULATE = (
    "recalculate the workbook (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice), and save it"
)

#: The ranges for each of whose cells openpyxl makes an object as it opens a file.
_RANGE = re.compile(rb"""(?:mergeCell|hyperlink)\s[^<>]*?\bref=["']([$A-Za-z0-9:]+)""")
#: XlsxWriter saves 0 for each formula, and sets this to have them all calculated on opening.
_ZEROS_ARE_PLACEHOLDERS = b'fullCalcOnLoad="1"'


@dataclass
class _Grid:
    """A worksheet's rows with content, by their numbers. The other fields are as in `Sheet`."""

    rows: dict[int, list[Any]] = field(default_factory=dict)
    hidden_rows: set[int] = field(default_factory=set)
    doubts: dict[int, str] = field(default_factory=dict)


class Workbook:
    """The sheets of one file, each of which is read when it is first needed."""

    def __init__(self, data: bytes) -> None:
        if not data.startswith(b"PK"):
            raise InputError(
                "this workbook is in XLS or has a password; save it as plain XLSX or CSV"
            )
        self._data = data
        self._grids: dict[str, _Grid] = {}
        self._placeholders: tuple[object, ...] = (None,)
        with _damage_refused():
            self._check_size()
            self._values = self._open(read_only=True, data_only=True)
            self._sheets = {sheet.title: sheet for sheet in self._values.worksheets}
            if not self._sheets:
                raise ValueError("it has no worksheet, or is in Strict Open XML")

    def sheet(self, place: str, name: str | None, layout: Layout) -> Sheet:
        """The sheet called `name`, or else the one that holds a table of `layout`."""
        if name is None:
            name = self._find(layout)
        elif spelled := [known for known in self._sheets if known.casefold() == name.casefold()]:
            name = str(spelled[0])
        else:
            raise InputError(f"there is no sheet {brief(name)}{suggestion(name, self._sheets)}")
        header = self._header(name, layout)
        if header is None:
            error = no_header(layout, self._possible_headers(name, layout))
            raise HeaderError(f"sheet {brief(name)}: {error}")
        grid = self._grid(name)
        top, titles = header
        width = max(map(len, grid.rows.values()))
        return Sheet(
            f"{place}: sheet {brief(name)}",
            [*titles, *[""] * (width - len(titles))],
            (row for row in grid.rows.items() if row[0] > top),
            top,
            above=[number for number in grid.rows if number < top],
            hidden_rows=grid.hidden_rows,
            doubts=grid.doubts,
        )

    def _find(self, layout: Layout) -> str:
        visible: list[str] = [
            n for n, each in self._sheets.items() if each.sheet_state == "visible"
        ]
        called = [name for name in visible if plain_title(name) == layout.name]
        if len(called) == 1 or len(visible) == 1:
            return (called or visible)[0]
        fitting = [name for name in visible if self._header(name, layout)]
        if len(fitting) > 1:
            raise InputError(
                f"the sheets {', '.join(map(brief, fitting))} could each be the table of "
                f"{layout.name}; name one, as in FILE:{fitting[0]}"
            )
        if not fitting:
            rows = (row for name in visible for row in self._possible_headers(name, layout))
            raise HeaderError(f"no sheet fits: {no_header(layout, rows)}")
        return fitting[0]

    def _header(self, name: str, layout: Layout) -> Row | None:
        fitting = [row for row in self._possible_headers(name, layout) if layout.fit(row[1])]
        return max(fitting, key=lambda row: layout.fit(row[1]), default=None)

    def _possible_headers(self, name: str, layout: Layout) -> list[Row]:
        rows, given = self._grid(name).rows, layout.header_row
        if given is None:
            return list(islice(rows.items(), HEADER_SEARCH))
        if given == 0:
            return [(0, [""] * max(map(len, rows.values()), default=0))]
        return [(given, rows.get(given, []))]

    def _check_size(self) -> None:
        """Refuse, before openpyxl starts, what would fill the memory."""
        from openpyxl.worksheet.cell_range import CellRange

        covered = 0
        with zipfile.ZipFile(io.BytesIO(self._data)) as archive:
            parts = archive.infolist()
            FILE_SIZE.enforce(sum(part.file_size for part in parts), "unpacked size")
            for content in map(archive.read, parts):
                for reference in _RANGE.findall(content):
                    size = CellRange(reference.decode()).size
                    covered += size["rows"] * size["columns"]
                    ITEMS.enforce(covered, "the merged cells", "unmerge them")
                if _ZEROS_ARE_PLACEHOLDERS in content:
                    self._placeholders = None, 0

    def _open(self, **mode: Any) -> Any:
        import openpyxl

        return openpyxl.load_workbook(io.BytesIO(self._data), keep_links=False, **mode)

    @cached_property
    def _whole(self) -> Any:
        """The workbook in full mode, with formulas in place of their values."""
        return self._open()

    def _grid(self, name: str) -> _Grid:
        if name not in self._grids:
            with _damage_refused():
                cells = self._saved_cells(name)  # first, since it applies the limit
                self._grids[name] = self._as_grid(cells, self._whole[name])
        return self._grids[name]

    def _saved_cells(self, name: str) -> list[tuple[int, int, Any]]:
        """The row, the column and the value of each cell in the file, both counted from 1."""
        from openpyxl.cell.read_only import EMPTY_CELL
        from openpyxl.utils.escape import unescape

        sheet = self._sheets[name]
        sheet.reset_dimensions()  # some programs state too few rows
        cells, height, width = [], 0, 0
        for row in sheet.iter_rows():
            for cell in row:
                if cell is EMPTY_CELL:
                    continue
                value = cell.value
                if isinstance(value, str) or cell.data_type == "str":  # "str": a formula gave ""
                    value = unescape(value or "")
                if value not in (None, ""):
                    height, width = max(height, cell.row), max(width, cell.column)
                cells.append((cell.row, cell.column, value))
            advice = "clear the cells far from the rest"
            ITEMS.enforce(height * width, "the rectangle of used cells", advice)
        return cells

    def _as_grid(self, cells: list[tuple[int, int, Any]], sheet: Any) -> _Grid:
        grid = _Grid()

        def put(number: int, column: int, value: Any) -> None:
            row = grid.rows.setdefault(number, [])
            row += [""] * (column - len(row))
            row[column - 1] = value

        only_zeros: dict[int, bool] = {}  # by the position of each column that has formulas
        for number, column, value in cells:
            if sheet.cell(number, column).data_type == "f":
                is_unsaved = value in self._placeholders and value is not False
                only_zeros[column - 1] = only_zeros.get(column - 1, True) and value == 0
                value = UNSAVED if is_unsaved else value
            if value not in (None, ""):
                put(number, column, value)
        # A cell that is merged over several rows holds for each of them that is not empty.
        for merged in sheet.merged_cells.ranges:
            for value in grid.rows.get(merged.min_row, [])[merged.min_col - 1 : merged.min_col]:
                for number in grid.rows.keys() & range(merged.min_row, merged.max_row + 1):
                    put(number, merged.min_col, value)
        grid.hidden_rows = {number for number, row in sheet.row_dimensions.items() if row.hidden}
        for columns in sheet.column_dimensions.values():
            for position in range(columns.min - 1, columns.max) if columns.hidden else ():
                grid.doubts[position] = "the column is hidden, and is read all the same"
        for position in filter(only_zeros.get, only_zeros):
            grid.doubts[position] = f"every formula in it gives 0; if that is wrong, {RECALCULATE}"
        return grid


@contextmanager
def _damage_refused() -> Iterator[None]:
    """openpyxl raises errors of many kinds, and warns of features that it could not save again."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = brief(str(error.__cause__ or error))
        raise InputError(
            f"the workbook is damaged, or is not in XLSX: {cause}; save it as XLSX or CSV"
        ) from None
