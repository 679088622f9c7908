"""CSV and TSV: their encoding, their separator and their header."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

from kstage.instances.errors import InputError
from kstage.instances.formats.tabular.layouts import HEADER_SEARCH, Layout
from kstage.instances.formats.tabular.sheets import Row, Sheet, no_header
from kstage.instances.formats.text import csv_rows, first_row, marked_encoding

_SEPARATORS = (",", ";", "\t", "|", " ")
_LINE = re.compile(r".*\n|.+")
_FILLED_LINE = re.compile(r"^.*?\w", re.MULTILINE)
#: Signs of a wrong code page: a symbol within a word, or a byte that stands for nothing.
_GARBLED = re.compile(r"\ufffd|[^\W\d][¹±µ¶][^\W\d]|[£¥³¼¾¤¦¨¬¯¸ˆ˜ƒ][^\W\d]")
#: Rare letters and runs of accents are signs of another code page than Windows-1252 too.
_NOT_WESTERN = re.compile(rf"{_GARBLED.pattern}|[ÐðÞþÝý]|[^\0-\x7f]{{3}}")
#: The code pages in which spreadsheet programs save text.
_CODE_PAGES = [
    *(f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950, 850, 866)),
    *("gb18030", "euc_jp", "koi8_r", "mac_roman"),
]
_LINES_SAMPLED = 2000


def is_legacy(data: bytes) -> bool:
    """Whether `data` is in some code page, and not in Unicode with perhaps a stray byte."""
    if data.isascii() or marked_encoding(data):
        return False
    text = data.decode("utf-8", "replace")
    invalid = text.count("\ufffd")
    valid = len(text) - invalid - len(text.encode("ascii", "ignore"))
    return invalid > valid


def guess_encoding(files: Iterable[bytes]) -> str | None:
    """The one code page of `files`, or None if it looks like Windows-1252."""
    lines = dict.fromkeys(
        line for data in files for line in data.splitlines() if not line.isascii()
    )
    sample = b"\n".join(islice(lines, _LINES_SAMPLED))
    if not _NOT_WESTERN.search(sample.decode("cp1252", "replace")):
        return None
    from charset_normalizer import from_bytes

    for guess in from_bytes(sample, cp_isolation=_CODE_PAGES):
        if not _GARBLED.search(str(guess)):
            return guess.encoding
    raise InputError("the encoding of the text cannot be told; give --encoding")


def text_sheet(text: str, place: str, layout: Layout) -> Sheet:
    """The rows below the line, and by the separator, that give the most columns of `layout`."""
    starts = [match.start() for match in islice(_FILLED_LINE.finditer(text), HEADER_SEARCH)]
    headers = [
        (
            start,
            separator,
            first_row(islice(_lines(text, start, separator), HEADER_SEARCH), separator),
        )
        for start in starts
        for separator in _SEPARATORS
    ]
    fitting = [header for header in headers if layout.fit(header[2])]
    if not fitting:
        raise no_header(layout, (cells for _, separator, cells in headers if separator != " "))
    # Any title that mentions the columns fits if it is split at spaces, so that comes last.
    start, separator, header = max(fitting, key=lambda each: (each[1] != " ", layout.fit(each[2])))
    number = text.count("\n", 0, start) + 1
    rows = _rows(text, start, separator, number, place)
    next(rows, None)
    above = [text.count("\n", 0, each) + 1 for each in starts if each < start]
    return Sheet(place, [title.strip() for title in header], rows, number, separator, above)


def _lines(text: str, start: int, separator: str) -> Iterator[str]:
    """The lines from `start` on, without the spaces that may pad a quoted cell."""
    padding = re.compile(f'" +(?={re.escape(separator)}|$)')
    for match in _LINE.finditer(text, start):
        line = match[0].strip(" \n") + "\n" if separator == " " else match[0]
        yield padding.sub('"', line) if '" ' in line and separator != " " else line


def _rows(text: str, start: int, separator: str, first: int, place: str) -> Iterator[Row]:
    """The header, then the other rows, each with the number of the line that it starts on."""
    try:
        yield from csv_rows(_lines(text, start, separator), separator, first)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
