"""The tables of one import, from wherever each comes."""

import codecs
import os
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from kstage.instances.errors import InputError, warn_of_input, within
from kstage.instances.formats.tabular.account import TableAccount
from kstage.instances.formats.tabular.delimited import guess_encoding, is_legacy, text_sheet
from kstage.instances.formats.tabular.doubts import warn_of_hidden, warn_of_ignored
from kstage.instances.formats.tabular.layouts import Layout, locate, split_columns, title_of
from kstage.instances.formats.tabular.numerals import MARKS
from kstage.instances.formats.tabular.sheets import Sheet, frame_sheet
from kstage.instances.formats.tabular.table import Table
from kstage.instances.formats.tabular.workbooks import Workbook
from kstage.instances.formats.text import as_text, is_workbook, plain_stem, read_bytes
from kstage.instances.support.values import as_choice, brief, suggestion

#: A path, "workbook.xlsx:Sheet", a data frame, a dict of columns or a list of dicts.
Source = Any


class Sources:
    """Tables by the name of their layout. A file is read once, however many tables it holds."""

    def __init__(
        self,
        given: Mapping[str, Source],
        encoding: str | None = None,
        decimal: str | None = None,
        columns: Mapping[str, str | None] | None = None,
        quantity: str | None = None,
    ) -> None:
        self._given = {
            name: list(source) if isinstance(source, Iterator) else source  # it may be read twice
            for name, source in given.items()
            if source is not None
        }
        #: The user's titles, by table and role.
        self.chosen = split_columns({} if columns is None else columns)
        for name in self.chosen.keys() - self._given.keys():
            raise InputError(
                f"--column {name}.{next(iter(self.chosen[name]))}: there is no table {name}; "
                f"those given are {', '.join(self._given)}{suggestion(name, self._given)}"
            )
        self._quantity = None if quantity is None else title_of(quantity)
        self._tables: list[Table] = []
        self._encoding = None if encoding is None else _as_encoding(encoding)
        self._decimal = None if decimal is None else as_choice(decimal, "decimal", MARKS)
        self._files = {
            name: _file_and_sheet(os.fspath(source))
            for name, source in self._given.items()
            if isinstance(source, str | os.PathLike)
        }
        self._data: dict[str, bytes] = {}
        self._workbooks: dict[str, Workbook] = {}
        for file, _ in self._files.values():
            if file not in self._data:
                with within(file):
                    self._data[file] = read_bytes(Path(file))

    def __contains__(self, name: str) -> bool:
        return name in self._given

    def stem(self) -> str:
        """The name of the first file, for an instance that is given none."""
        return next((plain_stem(file) for file in self._data), "")

    def layout(self, layout: Layout) -> Layout:
        """`layout`, with the titles that the user chose."""
        return layout.choosing(self.chosen.get(layout.name, {}))

    def sheet(self, layout: Layout) -> Sheet:
        if layout.name not in self._given:
            raise InputError(f"{layout.name}: this table is needed (--{layout.name})")
        if layout.name in self._files:
            return self._sheet(*self._files[layout.name], layout)
        return frame_sheet(self._given[layout.name], layout)

    def table(self, layout: Layout) -> Table:
        layout = self.layout(layout)
        sheet = self.sheet(layout)
        is_open = "quantity" in layout.titles and "quantity" not in layout.chosen
        if self._quantity and is_open and locate(self._quantity, sheet.header):
            layout = layout.choosing({**layout.chosen, "quantity": self._quantity})
        return self.table_of(sheet, layout, sheet.positions(layout))

    def table_of(self, sheet: Sheet, layout: Layout, positions: Mapping[str, int]) -> Table:
        table = Table(sheet, layout, positions, self._decimal)
        if "active" in table and "scenario" not in table:  # a scenario outlasts its clients
            table.cells.retain(table.flags("active"), "not active")
        if not len(table):
            raise InputError(f"{table.place}: the table of {layout.name} has no rows")
        self._tables.append(table)
        return table

    def check_quantity(self) -> None:
        """Once the tables are read, the title of --quantity must be in exactly one."""
        title = self._quantity
        if title is None:
            return
        tables = [table for table in self._tables if "quantity" in table.layout.titles]
        found = [table for table in tables if table.layout.chosen.get("quantity") == title]
        if len(found) > 1:
            options = " or ".join(table.layout.option("quantity", title) for table in found)
            raise InputError(
                f"--quantity: two tables have a column {brief(title)}; give {options} instead, "
                "or both for their product"
            )
        if not found:
            titles = [title_of(cell) for table in tables for cell in table.sheet.header]
            names = " or ".join(table.layout.name for table in tables)
            cause = f"no column of the {names} is {brief(title)}{suggestion(title, titles)}"
            no_table = "it is a column of the customers or the scenarios of facility location"
            raise InputError(f"--quantity: {cause if tables else no_table}")

    def close(self, account: Callable[[TableAccount], object] | None = None) -> None:
        """Once all is read: warn of what was not, and give the account of each table."""
        order = list(self._given)
        for table in sorted(self._tables, key=lambda table: order.index(table.layout.name)):
            warn_of_hidden(table)
            warn_of_ignored(table)
            if account is not None:
                account(table.account())

    def _sheet(self, file: str, name: str | None, layout: Layout) -> Sheet:
        data = self._data[file]
        with within(file):
            if is_workbook(data):
                if file not in self._workbooks:
                    self._workbooks[file] = Workbook(data)
                return self._workbooks[file].sheet(file, name, layout)
            if name is not None:
                raise InputError(f"this is no workbook, so it has no sheet {brief(name)}")
            encoding = (self._encoding or self._guessed) if is_legacy(data) else None
            if encoding and not self._encoding:
                warn_of_input(
                    f"the text was read as {encoding}; if names look wrong, give --encoding"
                )
            return text_sheet(as_text(data, encoding), file, layout)

    @cached_property
    def _guessed(self) -> str | None:
        """One guess for all files, so that a name is the same in each."""
        texts = (data for data in self._data.values() if not is_workbook(data))
        return guess_encoding(filter(is_legacy, texts))


def _file_and_sheet(source: str) -> tuple[str, str | None]:
    file, _, sheet = source.rpartition(":")
    is_split = file and not os.path.exists(source) and os.path.isfile(file)  # noqa: PTH110, PTH113
    return (file, sheet) if is_split else (source, None)


def _as_encoding(encoding: str) -> str:
    try:
        "".encode(encoding)
        return codecs.lookup(encoding).name
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"encoding: {brief(encoding)} is unknown; examples are cp1250, cp1251 and shift_jis"
        ) from None
