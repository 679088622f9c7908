"""A table's columns by role, as names and numbers, with errors that name the row and column."""

import datetime
import math
import numbers
import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.formats.lines import text_as_name
from kstage.instances.formats.tabular import numerals
from kstage.instances.formats.tabular.account import TableAccount
from kstage.instances.formats.tabular.cells import Cells
from kstage.instances.formats.tabular.layouts import Layout, letters_of, title_of
from kstage.instances.formats.tabular.sheets import Sheet
from kstage.instances.formats.tabular.xlsx import UNSAVED
from kstage.instances.support.values import Name, as_name, as_number, brief

#: The roles that hold numbers, by the group that shares a decimal mark.
_NUMERIC = {
    "cost": 0,
    "probability": 1,
    "quantity": 2,
    "x": 3,
    "y": 3,
    "latitude": 4,
    "longitude": 4,
}
_DEGREES = ("latitude", "longitude")
#: What spreadsheets show for a formula that failed, in any language: #N/A, #DIV/0!, #NAME?.
_ERROR = re.compile(r"#(?:N/[AB]|NV|N/D|[¡¿]?[^\W\d_][\w/]*[!?]|#{3,})|Err:[0-9]{3}")
YES = ("true", "yes", "y", "t", "x", "on", "active", "wahr", "ja", "vrai", "oui", "si", "sí")
NO = ("false", "no", "n", "f", "off", "inactive", "falsch", "nein", "faux", "non")


class Table:
    """The columns of a sheet that have a role. Rows are counted from 0, without skipped ones.

    It remembers which roles were read, for its `account`. A wide matrix has the roles "cost 1",
    "cost 2" and so on.
    """

    def __init__(
        self, sheet: Sheet, layout: Layout, positions: Mapping[str, int], decimal: str | None
    ) -> None:
        self.place, self.sheet, self.layout, self.positions = sheet.place, sheet, layout, positions
        self.cells = Cells(sheet, positions)
        #: The roles that were read.
        self.used: set[str] = set()
        self.notes: list[str] = []
        self.scenarios: list[Name] = []
        self._decimal = decimal
        self._marks: dict[int, str] = {}
        self._warnings: list[str] = []
        self._ranges: dict[str, tuple[float, float]] = {}
        self._distinct: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self.cells.numbers)

    def __contains__(self, role: str) -> bool:
        return role in self.positions

    def row(self, row: int) -> str:
        return f"row {self.cells.numbers[row]}"

    def at(self, row: int | None, role: str) -> str:
        """The place of a cell, or of a whole column."""
        where = self.sheet.column(self.positions[role])
        return f"{self.place}: {where if row is None else f'{self.row(row)}, {where}'}"

    def error(self, row: int | None, role: str, cause: str) -> InputError:
        return InputError(f"{self.at(row, role)}: {cause}")

    def warn(self, place: str, cause: str) -> None:
        self._warnings.append(f"{place}: {cause}")
        warn_of_input(self._warnings[-1])

    def option(self, role: str) -> str:
        """The option that would give `role` to another column."""
        return self.layout.likely_option(role, self.sheet.header)

    def optional_names(self, role: str) -> list[Name | None]:
        """Each cell as a name, or None where it is empty."""
        known: dict[str, Name | None] = {"": None}
        names: list[Name | None] = []
        for row, cell in enumerate(self._read(role)):
            if type(cell) is not str:
                is_whole = type(cell) is int or (type(cell) is float and _is_exact_integer(cell))
                names.append(int(cell) if is_whole else cell_as_name(cell, self.at(row, role)))
                continue
            if cell not in known:
                self._refuse_error(cell, row, role)
                known[cell] = cell_as_name(cell, "")
            names.append(known[cell])
        self._distinct[role] = len(set(names) - {None})
        return names

    def names(self, role: str) -> list[Name]:
        return self._filled(self.optional_names(role), role)

    def labels(self) -> list[Name | None]:
        """The role `label`, if there is one. It changes no cost, so any cell will do."""
        texts = (title_of(cell) for cell in self._read("label")) if "label" in self else ()
        return [text_as_name(text) if text and not is_error(text) else None for text in texts]

    def flags(self, role: str) -> list[bool]:
        """Each cell as yes or no. An empty cell and 0 are no, and any other number is yes."""
        flags = []
        for row, cell in enumerate(self._read(role)):
            flag = as_flag(str(cell))
            if flag is None:
                self._refuse_error(str(cell), row, role)
                raise self.error(row, role, f"expected yes, no or a number, not {brief(cell)}")
            flags.append(flag)
        return flags

    def optional_numbers(self, role: str, least: float = 0.0) -> list[float | None]:
        """Each cell as a finite number from `least` up, or None where it is empty."""
        known: dict[str, float | None] = {"": None}
        values = []
        for row, cell in enumerate(self._read(role)):
            if type(cell) is str:
                if cell not in known:
                    known[cell] = self._checked(self._parsed(cell, row, role), row, role, least)
                values.append(known[cell])
            else:
                values.append(self._checked(cell, row, role, least))
        if len(signs := numerals.currencies(known)) > 1:
            self.warn(self.at(None, role), f"{' and '.join(signs)} are taken for one currency")
        if given := [value for value in values if value is not None]:
            given += self._ranges.get(_noun(role), ())
            self._ranges[_noun(role)] = min(given), max(given)
        return values

    def numbers(self, role: str, least: float = 0.0) -> list[float]:
        return self._filled(self.optional_numbers(role, least), role)

    def ignored(self) -> list[int]:
        """The positions of the columns that were not read, and have a title or content."""
        used = {self.positions[role] for role in self.used}
        return [
            position
            for position, title in enumerate(self.sheet.header)
            if position not in used and (title != "" or self.cells.sample(position))
        ]

    def account(self) -> TableAccount:
        def title(position: int) -> str:
            return title_of(self.sheet.header[position]) or f"column {letters_of(position)}"

        titles: dict[str, list[str]] = {}
        for role, position in self.positions.items():
            if role in self.used:
                titles.setdefault(_noun(role), []).append(title(position))
        return TableAccount(
            table=self.layout.name,
            source=self.place,
            rows=len(self),
            columns={role: ", ".join(each) for role, each in titles.items()},
            ranges=self._ranges,
            distinct=self._distinct,
            ignored=list(map(title, self.ignored())),
            skipped=self.cells.skipped,
            scenarios=self.scenarios,
            notes=self.notes,
            warnings=self._warnings,
        )

    def _read(self, role: str) -> list[Any]:
        self.used.add(role)
        return self.cells.by_role[role]

    def _filled(self, values: list[Any], role: str) -> list[Any]:
        if None in values:
            is_blank = values.count(None) == len(values) and role in self.layout.titles
            mend = f", as are all in this column; name another with {self.option(role)}"
            raise self.error(values.index(None), role, "the cell is empty" + mend * is_blank)
        return values

    def _refuse_error(self, text: str, row: int, role: str) -> None:
        if text == UNSAVED:
            cause = (
                "the formula has no saved value; open the workbook in a spreadsheet, and save it"
            )
            raise self.error(row, role, cause)
        if is_error(text):
            raise self.error(row, role, f"the cell holds the error {text}")

    def _checked(self, value: Any, row: int, role: str, least: float) -> float:
        if type(value) is float and least <= value < math.inf and value > -math.inf:
            return value + 0.0
        value = float(value) if isinstance(value, Decimal) else value
        return as_number(value, self.at(row, role), _noun(role), least)

    def _parsed(self, text: str, row: int, role: str) -> float:
        mark = self._mark(role)
        number = numerals.parse(text, mark)
        if number is None:
            self._refuse_error(text, row, role)
            is_mixed = any(numerals.parse(text, each) is not None for each in numerals.MARKS)
            rule = f"a number with the decimal mark {mark!r}" if is_mixed else "a number"
            is_first = row == 0 and not is_mixed and role in self.layout.titles
            mend = f"; name another column with {self.option(role)}" if is_first else ""
            raise self.error(
                row, role, f"the {_noun(role)} must be {rule}, not {brief(text)}{mend}"
            )
        return number

    def _mark(self, role: str) -> str:
        group = _NUMERIC[_noun(role)]
        if group not in self._marks:
            self._marks[group] = self._find_mark(role, group)
        return self._marks[group]

    def _find_mark(self, role: str, group: int) -> str:
        """The decimal mark: as a number of the group shows it, or as given, or as is likely."""
        own: dict[str, str] = {}  # each text, with a role that holds it
        others: list[str] = []
        for each, cells in self.cells.by_role.items():
            if _noun(each) in _NUMERIC:
                texts = dict.fromkeys((cell for cell in cells if type(cell) is str and cell), each)
                if _NUMERIC[_noun(each)] == group:
                    own |= texts
                else:
                    others += texts
        if role in _DEGREES:  # they have no thousands
            return "," if any("," in text for text in own) else "."
        shown = numerals.shown_mark(own)
        if shown and shown == (self._decimal or shown):
            return shown
        doubtful = list(filter(numerals.has_two_readings, own))
        if not doubtful or self._decimal:
            return (self._decimal if doubtful else shown) or "."
        text = doubtful[0]
        place = self.at(self.cells.by_role[own[text]].index(text), own[text])
        readings = {mark: f"{numerals.parse(text, mark):g}" for mark in numerals.MARKS}
        mark = numerals.likely_mark(list(own), numerals.shown_mark(others), self.sheet.separator)
        if mark is None:
            raise InputError(
                f"{place}: {brief(text)} may be {readings['.']} (--decimal .) "
                f"or {readings[',']} (--decimal ,); give one of them"
            )
        [other] = readings.keys() - {mark}
        assumed = f"{brief(text)} is read as {readings[mark]}"
        self.notes.append(assumed)
        if mark in text and (all(map(numerals.is_round, doubtful)) or self.sheet.separator == ";"):
            self.warn(place, f"{assumed}; if it is {readings[other]}, give --decimal {other}")
        return mark


def _noun(role: str) -> str:
    return role.partition(" ")[0]


def _is_exact_integer(number: float) -> bool:
    return number.is_integer() and abs(number) < 2**53


def is_error(text: str) -> bool:
    return bool(_ERROR.fullmatch(text))


def as_flag(text: str) -> bool | None:
    """Yes or no, or None if `text` says neither."""
    if text.casefold() in (*YES, *NO, ""):
        return text.casefold() in YES
    readings = [numerals.parse(text, mark) for mark in numerals.MARKS]
    return None if readings == [None, None] else any(readings)


def cell_as_name(cell: Any, place: str) -> Name:
    """The same name for a cell of a workbook or a data frame as for its text in a CSV file."""
    if isinstance(cell, str):
        text = unicodedata.normalize("NFC", cell.strip())
        is_formula = text.startswith('="') and text.endswith('"')  # how exports protect 007
        return text_as_name(text[2:-1] if is_formula else text)
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat().removesuffix("T00:00:00")
    if isinstance(cell, numbers.Number) and not isinstance(cell, bool):
        return text_as_name(str(cell))
    return as_name(cell, place)
