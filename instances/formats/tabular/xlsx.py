"""The cells of an XLSX file (ECMA-376, part 1, section 18), in one pass over each part.

python-calamine gives errors and unsaved formulas as empty cells, and copies each shared string.
openpyxl tells hidden rows and merged cells only by loading a whole sheet, within no limit.
"""

import datetime
import io
import lzma
import posixpath
import re
import zipfile
import zlib
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from kstage.instances.errors import InputError
from kstage.instances.formats.tabular.layouts import position_of
from kstage.instances.support.limits import FILE_SIZE, ITEMS
from kstage.instances.support.values import brief

#: What stands for a formula that was never computed.
UNSAVED = "#UNSAVED!"

Attributes = dict[str, str]

_TRUE = ("1", "true")
_CELL = re.compile(r"\$?([A-Z]{1,3})\$?([0-9]{1,9})")
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_DATE_FORMATS = {*range(14, 23), *range(27, 37), 45, 46, 47, *range(50, 59)}  # the built-in ones
_LITERALS = re.compile(r'"[^"]*+"|\[[^\]]*+\]|[\\_*].|general', re.IGNORECASE)
_DATE_CODE = re.compile("[dmyhs]", re.IGNORECASE)
_FAR_CELLS = "the rectangle of used cells", "clear the cells far from the rest"


@dataclass
class Grid:
    """A worksheet's rows with content, by their numbers. Columns are counted from 0."""

    rows: dict[int, list[Any]] = field(default_factory=dict)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)


class Xlsx:
    """`parts` has the file of each worksheet by its name, and `visible` those that are shown."""

    def __init__(self, data: bytes) -> None:
        if not data.startswith(b"PK"):
            raise InputError(
                "this workbook is in XLS or has a password; save it as plain XLSX or CSV"
            )
        with _damage_refused():
            self._archive = zipfile.ZipFile(io.BytesIO(data))
            self._members = {name.lower(): name for name in self._archive.namelist()}
            if "xl/workbook.xml" not in self._members:
                raise InputError("this workbook is not in XLSX; save it as XLSX or CSV")
            FILE_SIZE.enforce(
                sum(part.file_size for part in self._archive.infolist()), "unpacked size"
            )
            self._read_contents()
            self._strings = self._read_strings()
            self._date_styles = self._read_date_styles()

    def grid(self, name: str) -> Grid:
        with _damage_refused():
            return self._read_grid(self.parts[name])

    def _read_contents(self) -> None:
        book = self._elements("xl/workbook.xml")
        targets = {
            each["Id"]: posixpath.normpath(posixpath.join("xl", each["Target"])).lstrip("/")
            for tag, each in self._elements("xl/_rels/workbook.xml.rels")
            if tag == "Relationship" and each["Type"].endswith("/worksheet")
        }
        self.parts: dict[str, str] = {}
        self.visible: list[str] = []
        settings: Attributes = {}
        for tag, each in book:
            link = next((value for key, value in each.items() if key.endswith(":id")), None)
            if tag == "sheet" and link in targets:
                self.parts[each["name"]] = targets[link]
                self.visible += [each["name"]] * (each.get("state", "visible") == "visible")
            elif tag in ("workbookPr", "calcPr"):
                settings |= each
        is_1904 = settings.get("date1904") in _TRUE
        self._day_zero = datetime.datetime(*((1904, 1, 1) if is_1904 else (1899, 12, 30)))
        # XlsxWriter saves 0 for each formula, and asks for all to be computed on opening.
        self._placeholders = ("", "0") if settings.get("fullCalcOnLoad") in _TRUE else ("",)

    def _read_strings(self) -> list[str]:
        strings: list[str] = []
        pieces: list[str] = []

        def end(tag: str, text: str) -> None:
            if tag == "t":
                pieces.append(text)
            elif tag == "rPh" and pieces:  # a phonetic guide is no part of the text
                pieces.pop()
            elif tag == "si":
                strings.append(_unescaped("".join(pieces)))
                pieces.clear()

        if "xl/sharedstrings.xml" in self._members:
            self._parse("xl/sharedStrings.xml", lambda *_: None, end)
        return strings

    def _read_date_styles(self) -> set[str]:
        is_date = dict.fromkeys(map(str, _DATE_FORMATS), True)
        styles: list[bool] = []
        is_cell_style = False
        for tag, each in (
            self._elements("xl/styles.xml") if "xl/styles.xml" in self._members else ()
        ):
            if tag == "numFmt":
                code = _LITERALS.sub("", each.get("formatCode", "")[:1000])
                is_date[each["numFmtId"]] = bool(_DATE_CODE.search(code))
            elif tag in ("cellXfs", "cellStyleXfs"):
                is_cell_style = tag == "cellXfs"
            elif tag == "xf" and is_cell_style:
                styles.append(is_date.get(each.get("numFmtId", ""), False))
        return {str(style) for style, shows_date in enumerate(styles) if shows_date}

    def _read_grid(self, part: str) -> Grid:
        grid, merged = Grid(), []
        number, column, cell, value, is_formula = 0, -1, dict[str, str](), "", False
        height = width = characters = 0
        most_characters = FILE_SIZE.value

        def start(tag: str, attributes: Attributes) -> None:
            nonlocal number, column, cell, value, is_formula
            if tag == "c":
                cell, value, is_formula = attributes, "", False
                number, column = _address(cell["r"]) if "r" in cell else (number, column + 1)
            elif tag == "f":
                is_formula = True
            elif tag == "row":
                number, column = int(attributes.get("r", number + 1)), -1
                if attributes.get("hidden") in _TRUE:
                    grid.hidden_rows.add(number)
            elif tag == "col" and attributes.get("hidden") in _TRUE:
                grid.hidden_columns.append(
                    range(int(attributes["min"]) - 1, int(attributes["max"]))
                )
            elif tag == "mergeCell":
                merged.append(attributes["ref"])

        def end(tag: str, text: str) -> None:
            nonlocal value, height, width, characters
            if tag in ("v", "t"):
                value += text
            elif tag == "c" and (content := self._content(cell, value, is_formula)) != "":
                if number > height or column >= width:
                    height, width = max(height, number), max(width, column + 1)
                    ITEMS.enforce(height * width, *_FAR_CELLS)
                if (
                    type(content) is str
                    and (characters := characters + len(content)) > most_characters
                ):
                    FILE_SIZE.enforce(characters, "the text of the cells so far")
                row = grid.rows.setdefault(number, [])
                row += [""] * (column + 1 - len(row))
                row[column] = content

        self._parse(part, start, end)
        grid.rows = dict(sorted(grid.rows.items()))
        _fill_merged(grid.rows, merged)
        return grid

    def _content(self, cell: Attributes, value: str, is_formula: bool) -> Any:
        """Text, a number, a truth value or a date. An error is its text, such as "#N/A"."""
        kind = cell.get("t", "n")
        if is_formula and kind != "str" and value in self._placeholders:
            return UNSAVED
        if not value or kind in ("str", "inlineStr", "d"):
            return _unescaped(value)
        if kind == "s":
            return self._strings[int(value)]
        if kind == "b":
            return value in _TRUE
        if kind == "e":
            return value
        if cell.get("s") in self._date_styles:
            with suppress(OverflowError):
                return self._day_zero + datetime.timedelta(seconds=round(float(value) * 86_400))
        return float(value)

    def _elements(self, part: str) -> list[tuple[str, Attributes]]:
        found: list[tuple[str, Attributes]] = []
        self._parse(part, lambda *element: found.append(element), lambda *_: None)
        return found

    def _parse(
        self, part: str, start: Callable[[str, Attributes], None], end: Callable[[str, str], None]
    ) -> None:
        """Call `start` and `end` with each tag, less its prefix. `end` gets the last text in it."""
        pieces: list[str] = []

        def opened(tag: str, attributes: Attributes) -> None:
            pieces.clear()
            start(tag[tag.find(":") + 1 :], attributes)

        def closed(tag: str) -> None:
            end(tag[tag.find(":") + 1 :], "".join(pieces))
            pieces.clear()

        def refuse(*_: object) -> None:
            raise ValueError("it declares a document type")  # whose entities could be any size

        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = refuse
        parser.StartElementHandler = opened
        parser.CharacterDataHandler = pieces.append
        parser.EndElementHandler = closed
        member = self._archive.getinfo(self._members[part.lower()])
        with self._archive.open(member) as file:
            parser.Parse(file.read(member.file_size), True)  # a longer part fails its checksum


def _address(reference: str) -> tuple[int, int]:
    """The number of the row and the position of the column in a reference such as "B7"."""
    match = _CELL.fullmatch(reference.upper())
    if match is None:
        raise ValueError(f"{reference} is no cell")
    return int(match[2]), position_of(match[1])


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text) if "_x" in text else text


def _fill_merged(rows: dict[int, list[Any]], merged: list[str]) -> None:
    """A cell that is merged over several rows holds for each of them that is not empty."""
    numbers = list(rows)
    covered = set()
    for reference in merged:
        first, _, last = reference.partition(":")
        (top, column), (bottom, _) = _address(first), _address(last or first)
        if column < len(rows.get(top, ())):
            for number in numbers[bisect_left(numbers, top) : bisect_right(numbers, bottom)]:
                if (number, column) in covered:
                    raise ValueError(f"the merged cells {reference} overlap others")
                covered.add((number, column))
                row = rows[number]
                row += [""] * (column + 1 - len(row))
                row[column] = rows[top][column]


@contextmanager
def _damage_refused() -> Iterator[None]:
    packing = zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError
    try:
        yield
    except InputError:
        raise
    except (*packing, expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(f"the workbook is damaged: {brief(str(error))}") from None
