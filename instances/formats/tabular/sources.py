"""The tables of one import, from wherever each comes."""

import codecs
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from kstage.instances.errors import InputError, warn_of_input, within
from kstage.instances.formats.tabular.checks import check_header, check_ignored, check_unseen
from kstage.instances.formats.tabular.layouts import ELEMENTS, Layout, locate, title_of
from kstage.instances.formats.tabular.numerals import MARKS
from kstage.instances.formats.tabular.sheets import Sheet, frame_sheet, text_sheet
from kstage.instances.formats.tabular.table import EMPTY_ROWS, Table, TableAccount
from kstage.instances.formats.tabular.workbooks import Workbook
from kstage.instances.formats.text import (
    as_text,
    detect_encoding,
    is_guess,
    is_workbook,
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
        #: By table and role, the titles of --column.
        self._chosen: dict[str, dict[str, str]] = {name: {} for name in self._given}
        titles = as_items({} if columns is None else columns, "columns", '"TABLE.ROLE" to a title')
        for key, title in titles:
            table, dot, role = str(key).strip().lower().partition(".")
            if not dot:
                raise InputError(
                    f"--column {key}: expected TABLE.ROLE=TITLE, as in sites.cost=Rent"
                )
            self._require(table, f"--column {key}")
            self._chosen[table][role] = "" if title is None else title_of(title)
        self._header_rows = {}
        rows = as_items({} if headers is None else headers, "headers", "tables to row numbers")
        for table, row in rows:
            self._require(table, f"--header {table}")
            self._header_rows[table] = as_count(row, f"--header {table}", least=0)
        self._quantity = None if quantity is None else title_of(quantity)
        self._decimal = None if decimal is None else as_choice(decimal, "decimal", MARKS)
        self._tables: list[Table] = []
        #: By table, its file, and its sheet if that is named.
        self.files = {
            name: _file_and_sheet(os.fspath(source))
            for name, source in self._given.items()
            if isinstance(source, str | os.PathLike)
        }
        #: By file, its text or its workbook.
        self.contents: dict[str, str | Workbook] = {}
        #: By file, its encoding, unless that is ASCII or UTF-8.
        self._encodings: dict[str, str | None] = {}
        self._read_files(None if encoding is None else _as_encoding(encoding))

    def _read_files(self, encoding: str | None) -> None:
        """The files in a code page are all read in the same, so that their names agree."""
        data, detected = {}, {}
        for file in dict.fromkeys(file for file, _ in self.files.values()):
            with within(file):
                data[file] = read_bytes(Path(file))
                if is_workbook(data[file]):
                    self.contents[file] = Workbook(data[file])
                else:
                    detected[file] = detect_encoding(data[file])
        guessed = {file: data[file] for file in detected if is_guess(detected[file], data[file])}
        code_page = encoding
        if guessed and not encoding:
            code_page = detect_encoding(b"\n".join(guessed.values()))
        for file in detected:
            used = code_page if file in guessed else detected[file] or encoding
            with within(file):
                self.contents[file] = as_text(data[file], used)
                if file in guessed and not encoding:
                    mend = "if names look wrong, give --encoding"
                    warn_of_input(f"the text was read as {used}; {mend}")
            if file in guessed or str(used).startswith(("utf-16", "utf-32")):
                self._encodings[file] = used

    def _require(self, table: str, place: str) -> None:
        if table not in self._given:
            raise InputError(
                f"{place}: there is no table {table}; "
                f"those given are {', '.join(self._given)}{suggestion(table, self._given)}"
            )

    def __contains__(self, name: str) -> bool:
        return name in self._given

    def layout(self, layout: Layout) -> Layout:
        """`layout`, with the titles and the header that the user chose."""
        if layout.name not in self._given:
            raise InputError(f"{layout.name}: this table is needed (--{layout.name})")
        chosen = self._chosen[layout.name]
        for role in chosen:
            if role not in layout.titles:
                raise InputError(
                    f"--column {layout.name}.{role}: the roles in this table are "
                    f"{', '.join(layout.titles)}{suggestion(role, layout.titles)}"
                )
        return replace(layout, chosen=chosen, header_row=self._header_rows.get(layout.name))

    def sheet(self, layout: Layout) -> Sheet:
        if layout.name not in self.files:
            return frame_sheet(self._given[layout.name], layout)
        file, name = self.files[layout.name]
        content = self.contents[file]
        with within(file):
            if isinstance(content, Workbook):
                return content.sheet(file, name, layout)
            if name is not None:
                raise InputError(f"this is no workbook, so it has no sheet {brief(name)}")
            return text_sheet(content, file, layout)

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
        if sheet.place in self._encodings:
            table.notes.append(f"the text is read as {self._encodings[sheet.place]}")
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
