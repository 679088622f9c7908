"""The tables of one import, from wherever each comes."""

import codecs
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from kstage.instances.errors import InputError, warn_of_input, within
from kstage.instances.formats.tabular.account import TableAccount
from kstage.instances.formats.tabular.checks import check_header, check_ignored, check_unseen
from kstage.instances.formats.tabular.layouts import ELEMENTS, Layout, locate, title_of
from kstage.instances.formats.tabular.numerals import MARKS
from kstage.instances.formats.tabular.sheets import Sheet, frame_sheet, text_sheet
from kstage.instances.formats.tabular.table import EMPTY_ROWS, Table
from kstage.instances.formats.tabular.workbooks import Workbook
from kstage.instances.formats.text import (
    as_text,
    detect_encoding,
    is_guess,
    is_workbook,
    plain_stem,
    read_bytes,
)
from kstage.instances.support.containers import as_items
from kstage.instances.support.values import as_choice, as_count, brief, suggestion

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
        headers: Mapping[str, int] | None = None,
    ) -> None:
        self._given = {
            name: list(source) if isinstance(source, Iterator) else source  # it may be read twice
            for name, source in given.items()
            if source is not None
        }
        self._chosen = self._chosen_titles({} if columns is None else columns)
        self._header_rows = self._chosen_headers({} if headers is None else headers)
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
        self._texts: dict[str, str] = {}
        #: By file, the note on its encoding, unless that is ASCII or UTF-8.
        self._notes: dict[str, str] = {}
        self._workbooks: dict[str, Workbook] = {}
        for file, _ in self._files.values():
            if file not in self._data:
                with within(file):
                    self._data[file] = read_bytes(Path(file))

    def _chosen_titles(self, columns: object) -> dict[str, dict[str, str]]:
        """The titles of `{"sites.cost": "Fixed Cost"}`, by table and role."""
        chosen: dict[str, dict[str, str]] = {}
        for key, title in as_items(columns, "columns", '"TABLE.ROLE" to a title'):
            table, dot, role = str(key).strip().lower().partition(".")
            if not dot:
                raise InputError(
                    f"--column {key}: expected TABLE.ROLE=TITLE, as in sites.cost=Rent"
                )
            self._require(table, f"--column {key}")
            chosen.setdefault(table, {})[role] = "" if title is None else title_of(title)
        return chosen

    def _chosen_headers(self, headers: object) -> dict[str, int]:
        rows = {}
        for table, row in as_items(headers, "headers", "tables to the numbers of rows"):
            self._require(table, f"--header {table}")
            rows[table] = as_count(row, f"--header {table}", least=0)
        return rows

    def _require(self, table: str, place: str) -> None:
        if table not in self._given:
            raise InputError(
                f"{place}: there is no table {table}; "
                f"those given are {', '.join(self._given)}{suggestion(table, self._given)}"
            )

    def __contains__(self, name: str) -> bool:
        return name in self._given

    def file_of(self, name: str) -> str | None:
        return self._files[name][0] if name in self._files else None

    def stem(self) -> str:
        """The name of the first file, for an instance that is given none."""
        return next((plain_stem(file) for file in self._data), "")

    def layout(self, layout: Layout) -> Layout:
        """`layout`, with the titles and the header that the user chose."""
        return layout.choosing(
            self._chosen.get(layout.name, {}), self._header_rows.get(layout.name)
        )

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
            layout = replace(layout, chosen={**layout.chosen, "quantity": self._quantity})
        table = self.table_of(sheet, layout, sheet.positions(layout))
        check_header(table)
        return table

    def table_of(self, sheet: Sheet, layout: Layout, positions: Mapping[str, int]) -> Table:
        table = Table(sheet, layout, positions, self._decimal)
        if sheet.place in self._notes:
            table.notes.append(self._notes[sheet.place])
        if not len(table):
            titles = ", ".join(map(sheet.column, positions.values()))
            cause = f"has no rows with anything in {titles}; {table.advice(*positions)}"
            if EMPTY_ROWS not in table.skipped:
                cause = "has no rows" + f". {layout.header_advice()}" * bool(sheet.header_row)
            raise InputError(f"{table.place}: the table of {layout.name} {cause}")
        if "active" in table and "scenario" not in table:  # a scenario outlasts its clients
            table.retain(table.flags("active"), "not active")
        if not len(table) and layout.name != ELEMENTS.name:
            raise table.error(None, "active", "no row is active")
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
            check_unseen(table)
            check_ignored(table)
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
            return text_sheet(self.text(file), file, layout)

    def text(self, file: str) -> str:
        """The text of one of the files, or "" for a workbook. It is decoded once."""
        if file not in self._texts and file in self._detected:
            encoding = self._detected[file]
            is_guessed = is_guess(encoding, self._data[file])
            if self._encoding and (is_guessed or encoding is None):
                encoding = self._encoding
            elif is_guessed:
                encoding = self._code_page
                warn_of_input(
                    f"the text was read as {encoding}; if names look wrong, give --encoding"
                )
            self._texts[file] = as_text(self._data[file], encoding)
            if is_guessed or str(encoding).startswith(("utf-16", "utf-32")):
                self._notes[file] = f"the text is read as {encoding}"
        return self._texts.get(file, "")

    @cached_property
    def _detected(self) -> dict[str, str | None]:
        """The encoding of each file that is no workbook."""
        files = self._data.items()
        return {file: detect_encoding(data) for file, data in files if not is_workbook(data)}

    @cached_property
    def _code_page(self) -> str | None:
        """One code page for all files that have one, so that a name is the same in each."""
        files = ((encoding, self._data[file]) for file, encoding in self._detected.items())
        return detect_encoding(b"\n".join(data for each, data in files if is_guess(each, data)))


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
