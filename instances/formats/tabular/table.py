"""A table's columns by role, as names and numbers, and the account of what was made of it."""

import datetime
import numbers
import re
import sys
import unicodedata
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import compress, islice, zip_longest
from typing import Any

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.formats.lines import text_as_name
from kstage.instances.formats.tabular import numerals
from kstage.instances.formats.tabular.layouts import SPHERE, Layout, title_of
from kstage.instances.formats.tabular.sheets import COMMENT, Sheet
from kstage.instances.formats.tabular.workbooks import RECALCULATE, UNSAVED
from kstage.instances.support.limits import ITEMS
from kstage.instances.support.values import Name, as_name, as_number, brief, counted, listed

#: The roles that hold numbers. Those with the same value here share one decimal mark.
NUMERIC = {
    "cost": 0,
    "probability": 1,
    "quantity": 2,
    "x": 3,
    "y": 3,
    "latitude": 4,
    "longitude": 4,
}
#: What spreadsheets show for a formula that failed, in any language: #N/A, #DIV/0!, #NAME?.
_ERROR = re.compile(r"#(?:N/[AB]|NV|N/D|[¡¿]?[^\W\d_][\w/]*[!?]|#{3,})|Err:[0-9]{3}")
#: The line that databases and Markdown draw below a header.
_RULE = re.compile(r"[-=+:| ]*+")
_YES = ("true", "yes", "y", "t", "x", "on", "active", "wahr", "ja", "vrai", "oui", "si", "sí")
_NO = ("false", "no", "n", "f", "off", "inactive", "falsch", "nein", "faux", "non")
#: One of the reasons for which rows are skipped.
EMPTY_ROWS = "empty in the columns that count"
#: Rows are turned into columns this many at a time.
_CHUNK_ROWS = 4096
#: Of a column without a role, about this many different values are kept.
_SAMPLE_SIZE = 1000


@dataclass(frozen=True)
class TableAccount:
    """How one table was read. `print` shows it as `kstage import` does.

    Attributes
    ----------
    table : str
        Its kind, such as "sites".
    source : str
        Its file, and its sheet in a workbook.
    rows : int
        The rows that were read.
    columns : dict
        The title of the column that served in each role.
    ranges : dict
        The least and the greatest number in each role that holds numbers.
    distinct : dict
        The count of different names in each role that holds names.
    ignored : list of str
        The titles of the other columns.
    skipped : dict
        The numbers of the rows that were not read, by the reason. Empty rows are not listed.
    scenarios : list
        The names of the scenarios, in a table of them.
    notes : list of str
        What was found or assumed.
    warnings : list of str
        The text of each `InputWarning` about the table's content.

    Examples
    --------
    >>> from kstage.instances import import_tables
    >>> edges = {"from": ["a", "a"], "to": ["b", "c"], "km": [6, 2], "surface": ["tar", "sand"]}
    >>> columns = {"edges.cost": "km"}
    >>> _ = import_tables("steiner-tree", edges=edges, root="a", columns=columns, account=print)
    edges: 2 rows
      from     'from': 1 name
      to       'to': 2 names
      cost     'km': 2 to 6
      ignored  'surface'
    """

    table: str
    source: str
    rows: int
    columns: dict[str, str]
    ranges: dict[str, tuple[float, float]]
    distinct: dict[str, int]
    ignored: list[str]
    skipped: dict[str, list[int]]
    scenarios: list[Name] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        lines = [(role, brief(title) + self._content(role)) for role, title in self.columns.items()]
        if self.ignored:
            lines.append(("ignored", ", ".join(map(brief, self.ignored))))
        lines += [("skipped", f"{rows_text(rows)}: {why}") for why, rows in self.skipped.items()]
        lines += [("note", note) for note in self.notes]
        width = max(len(label) for label, _ in lines)
        source = "" if self.source == self.table else f" of {self.source}"
        head = f"{self.table}: {counted(self.rows, 'row')}{source}"
        return "\n".join([head, *(f"  {label:<{width}}  {text}" for label, text in lines)])

    def _content(self, role: str) -> str:
        if role in self.ranges:
            return ": " + " to ".join(f"{end:.7g}" for end in dict.fromkeys(self.ranges[role]))
        return f": {counted(self.distinct[role], 'name')}" if role in self.distinct else ""


def rows_text(numbers: Sequence[int]) -> str:
    return f"row{'s' * (len(numbers) != 1)} {listed(numbers)}"


class Table:
    """The columns of a sheet that have a role. Rows are counted from 0, without skipped ones.

    It remembers which roles were read, for its `account`. A matrix has the roles "cost 1",
    "cost 2" and so on.
    """

    def __init__(
        self, sheet: Sheet, layout: Layout, positions: Mapping[str, int], decimal: str | None
    ) -> None:
        self.place, self.sheet, self.layout, self.positions = sheet.place, sheet, layout, positions
        #: The cells of each role, without the spaces around them, and "" where they are empty.
        self.cells: dict[str, list[Any]] = {role: [] for role in positions}
        #: The number that each row has in the sheet.
        self.row_numbers = array("q")
        #: By position, different values of each column as text, with "" for an empty cell.
        self.samples: list[set[str]] = [set() for _ in sheet.header]
        #: The roles that were read.
        self.used: set[str] = set()
        self.skipped = {"above the header": list(sheet.above)} if sheet.above else {}
        self.notes: list[str] = []
        self.scenarios: list[Name] = []
        self._decimal = decimal
        self._marks: dict[int, str] = {}
        self._warnings: list[str] = []
        self._ranges: dict[str, tuple[float, float]] = {}
        self._distinct: dict[str, int] = {}
        self._titles = [_tidy(sheet.header[position]) for position in positions.values()]
        titled = (at + 1 for at, title in enumerate(sheet.header) if title != "")
        self._width = max(titled, default=len(sheet.header))
        self._read_rows()

    def _read_rows(self) -> None:
        texts: dict[str, str] = {}  # equal cells share one string
        width, padding = len(self.sheet.header), 0
        while chunk := list(islice(self.sheet.rows, _CHUNK_ROWS)):
            padding += sum(max(width - len(cells), 0) for _, cells in chunk if cells)
            ITEMS.enforce(padding, f"{self.place}: the cells that short rows lack")
            rows = [cells for number, cells in chunk if self._holds_data(number, cells)]
            ITEMS.enforce(len(self.row_numbers), f"{self.place}: the rows so far")
            columns = list(zip_longest(*rows, fillvalue=""))
            columns += [("",) * len(rows)] * (width - len(columns))
            for role, position in self.positions.items():
                cells = map(_tidy, columns[position])
                self.cells[role] += (texts.setdefault(c, c) if type(c) is str else c for c in cells)
            for sample, column in zip(self.samples, columns, strict=False):
                if len(sample) < _SAMPLE_SIZE:
                    sample.update(str(cell).strip() for cell in column)

    def _holds_data(self, number: int, cells: Sequence[Any]) -> bool:
        """Whether a row counts. If so, its number is recorded; if not, the reason."""
        if not cells:
            return False
        first, separator = str(cells[0]), self.sheet.separator
        values = [_tidy(cells[at]) if at < len(cells) else "" for at in self.positions.values()]
        if separator and "#" in first and COMMENT.match(first):
            reason = "a comment"
        elif "--" in first and _RULE.fullmatch("".join(map(str, cells))):
            reason = "a rule"
        elif values == self._titles and any(values):
            reason = "the header again"
        else:
            for position in range(self._width, len(cells)) if separator else ():
                if cells[position].strip():
                    raise InputError(
                        f"{self.place}: row {number}, {self.sheet.column(position)}: "
                        f"{brief(cells[position])} lies beyond the "
                        f"{'header' if self.sheet.header_row else 'first row'}; a cell that holds "
                        f"{separator!r}, such as a decimal, needs quotation marks"
                    )
            if values.count("") < len(values):
                self.row_numbers.append(number)
                return True
            if all(_tidy(cell) == "" for cell in cells):
                return False
            reason = EMPTY_ROWS
        self.skipped.setdefault(reason, []).append(number)
        return False

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, role: str) -> bool:
        return role in self.positions

    def note_skipped(self, kept: Sequence[object], reason: str) -> None:
        """Enter the rows that are not `kept` in the account."""
        if lost := list(compress(self.row_numbers, (not each for each in kept))):
            self.skipped[reason] = lost

    def retain(self, kept: Sequence[bool], reason: str) -> None:
        """Skip the rows that are not `kept`."""
        self.note_skipped(kept, reason)
        self.row_numbers = array("q", compress(self.row_numbers, kept))
        self.cells = {role: list(compress(cells, kept)) for role, cells in self.cells.items()}

    def row(self, row: int) -> str:
        return f"row {self.row_numbers[row]}"

    def at(self, row: int | None, role: str) -> str:
        """The place of a cell, or of a whole column."""
        where = self.sheet.column(self.positions[role])
        return f"{self.place}: {where if row is None else f'{self.row(row)}, {where}'}"

    def error(self, row: int | None, role: str, cause: str) -> InputError:
        return InputError(f"{self.at(row, role)}: {cause}")

    def warn(self, place: str, cause: str) -> None:
        self._warnings.append(f"{place}: {cause}")
        warn_of_input(self._warnings[-1])

    def advice(self, *roles: str) -> str:
        """The titles, and the options that would give `roles` to other columns."""
        return self.layout.advice(dict.fromkeys(map(_noun, roles)), self.sheet.header)

    def optional_names(self, role: str) -> list[Name | None]:
        """Each cell as a name, or None where it is empty."""
        known: dict[str, Name | None] = {"": None}
        names: list[Name | None] = []
        for row, cell in enumerate(self._read(role)):
            if type(cell) is not str:
                is_whole = type(cell) in (int, float) and abs(cell) < 2**53 and cell % 1 == 0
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
        return [
            text_as_name(text) if text and not _ERROR.fullmatch(text) else None for text in texts
        ]

    def flags(self, role: str) -> list[bool]:
        """Each cell as `yes_or_no`."""
        flags = []
        for row, cell in enumerate(self._read(role)):
            flag = yes_or_no(str(cell))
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
            if position not in used and (title != "" or any(self.samples[position]))
        ]

    def account(self) -> TableAccount:
        titles: dict[str, list[str]] = {}
        for role, position in self.positions.items():
            if role in self.used:
                titles.setdefault(_noun(role), []).append(self.sheet.title(position))
        return TableAccount(
            table=self.layout.name,
            source=self.place,
            rows=len(self),
            columns={role: ", ".join(each) for role, each in titles.items()},
            ranges=self._ranges,
            distinct=self._distinct,
            ignored=list(map(self.sheet.title, self.ignored())),
            skipped=self.skipped,
            scenarios=self.scenarios,
            notes=self.notes,
            warnings=self._warnings,
        )

    def _read(self, role: str) -> list[Any]:
        self.used.add(role)
        return self.cells[role]

    def _filled(self, values: list[Any], role: str) -> list[Any]:
        if None in values:
            is_blank = values.count(None) == len(values)
            is_name = _noun(role) not in NUMERIC
            mend = (
                f"; if another column is meant, {self.advice(role)}" if is_blank or is_name else ""
            )
            raise self.error(values.index(None), role, f"the cell is empty{mend}")
        return values

    def _refuse_error(self, text: str, row: int, role: str) -> None:
        if text == UNSAVED:
            raise self.error(row, role, f"the formula has no saved value; {RECALCULATE}")
        if _ERROR.fullmatch(text):
            raise self.error(row, role, f"the cell holds the error {text}")

    def _checked(self, value: Any, row: int, role: str, least: float) -> float:
        if type(value) in (float, int) and least <= value and abs(value) < sys.float_info.max:
            return value + 0.0
        value = float(value) if isinstance(value, Decimal) else value
        return as_number(value, self.at(row, role), _noun(role), least)

    def _parsed(self, text: str, row: int, role: str) -> float:
        group = NUMERIC[_noun(role)]
        if group not in self._marks:
            self._marks[group] = self._find_mark(role, group)
        mark = self._marks[group]
        number = numerals.parse(text, mark)
        if number is None:
            self._refuse_error(text, row, role)
            is_mixed = numerals.is_numeral(text)
            rule = f"a number with the decimal mark {mark!r}" if is_mixed else "a number"
            is_first = row == 0 and not is_mixed and role in self.layout.titles
            mend = f"; if another column is meant, {self.advice(role)}" if is_first else ""
            if is_first and self.sheet.header_row:
                mend += f". {self.layout.header_advice()}"
            raise self.error(
                row, role, f"the {_noun(role)} must be {rule}, not {brief(text)}{mend}"
            )
        return number

    def _find_mark(self, role: str, group: int) -> str:
        """The decimal mark: as a number of the group shows it, or as given, or as is likely."""
        own: dict[str, str] = {}  # each text, with a role that holds it
        others: list[str] = []
        for each, cells in self.cells.items():
            if _noun(each) in NUMERIC:
                texts = dict.fromkeys((cell for cell in cells if type(cell) is str and cell), each)
                if NUMERIC[_noun(each)] == group:
                    own |= texts
                else:
                    others += texts
        if role in SPHERE:  # they have no thousands
            return "," if any("," in text for text in own) else "."
        shown = numerals.shown_mark(own)
        if shown and shown == (self._decimal or shown):
            return shown
        doubtful = list(filter(numerals.has_two_readings, own))
        if not doubtful or self._decimal:
            return (self._decimal if doubtful else shown) or "."
        text = doubtful[0]
        place = self.at(self.cells[own[text]].index(text), own[text])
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
    """A role without the number that it has in a matrix."""
    return role.partition(" ")[0]


def _tidy(cell: Any) -> Any:
    return cell.strip() if type(cell) is str else cell


def yes_or_no(text: str) -> bool | None:
    """What `text` says, or None if neither. An empty text and 0 are no, other numbers yes."""
    if text.casefold() in (*_YES, *_NO, ""):
        return text.casefold() in _YES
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
