"""Files as text, however an editor or a shell saved them, and text as rows of CSV."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from kstage.instances.errors import InputError, warn_of_input, within
from kstage.instances.support.limits import FILE_SIZE
from kstage.instances.support.values import brief

_MARKS = (  # UTF-32 comes first, as its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
#: Which bytes of every four are zero when ASCII is written in a wider encoding.
_ZEROS = {
    (1, 2, 3): "utf-32-le",
    (0, 1, 2): "utf-32-be",
    (1, 3): "utf-16-le",
    (0, 2): "utf-16-be",
}
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[io.BytesIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
_PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
_ARCHIVES = {
    "zip": rb"PK\x03\x04",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "7z": rb"7z\xbc\xaf",
    "tar": rb"(?s).{257}ustar[ \0]{1,2}(?:00|\0)",
}
#: The start of an XLS file, or the name of the part that makes a zip archive a workbook.
_WORKBOOK = re.compile(
    rb"(?s)\xd0\xcf\x11\xe0|PK\x03\x04.*?(?:xl/workbook\.|opendocument\.spreadsheet)"
)
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")
#: Bytes that are not UTF-8, as the error handler "surrogateescape" leaves them.
_ESCAPED = re.compile("[\udc80-\udcff]+")
_UNDEFINED = re.compile("[\udc81\udc8d\udc8f\udc90\udc9d]")
_FOREIGN = re.compile("[\udc80-\udcff]{3}")  # rare in Western words
_MEND = "save the file as UTF-8"
_SAMPLE = 4096
_CHUNK = 1 << 20
#: A position counts as one of zero bytes if more than this share of its bytes are zero.
_ZERO_SHARE = 1 / 8

_LARGEST_C_LONG = 2**31 - 1


def read_text(path: str | Path) -> str:
    """The text of a file or pipe, with "\\n" for every line end. Errors start with the path."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {brief(path)}")
    with within(path):
        data = read_bytes(Path(path))
        if is_workbook(data):
            raise InputError(
                "this is a workbook, not an instance; `kstage import` builds one from its tables"
            )
        return as_text(data)


def plain_stem(path: str | Path) -> str:
    """A file's name without its extension, nor that of its compression."""
    path = Path(path)
    stem = Path(path.stem).stem if path.suffix.lower() in _PACKED_SUFFIXES else path.stem
    return stem.encode(errors="replace").decode()  # a file's name need not be valid Unicode


def is_workbook(data: bytes) -> bool:
    return bool(_WORKBOOK.match(data))


def as_text(data: bytes, encoding: str | None = None) -> str:
    """Decode `data`, as `encoding` if its start shows no other, and end each line with "\\n"."""
    for kind, magic in _ARCHIVES.items():
        if re.match(magic, data):
            raise InputError(
                f"this is a {kind} archive; unpack it first (gzip, bzip2 and xz need no unpacking)"
            )
    text = _decode(data, encoding).lstrip("\ufeff").rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    if text.endswith("\0") and (content := text.rstrip("\0\x1a")):
        warn_of_input(
            f"the {len(text) - len(content):,} zero bytes at the end are ignored; "
            "if they come from a crash, lines are missing"
        )
        text = content
    if "\r" in text:
        for ending in "\r\r\n", "\r\n", "\r":  # the first is CRLF converted twice
            text = text.replace(ending, "\n")
    if (zero := text.find("\0")) >= 0:
        line = text.count("\n", 0, zero) + 1
        raise InputError(f"line {line}: a zero byte has no place in text; is the file damaged?")
    return text


def read_bytes(path: Path) -> bytes:
    """The content of a file or pipe, unpacked, within the limit on size."""
    try:
        with path.open("rb") as file:
            FILE_SIZE.enforce(os.fstat(file.fileno()).st_size, "size")
            data = _read_to_limit(file, "size so far")
    except FileNotFoundError:
        raise InputError("there is no such file") from None
    except IsADirectoryError:
        raise InputError("this is a folder; name a file inside it") from None
    except OSError as error:
        raise InputError(f"cannot be read: {str(error.strerror or error).lower()}") from None
    for kind, (magic, unpack) in _COMPRESSIONS.items():
        if re.match(magic, data):
            try:
                return _read_to_limit(unpack(io.BytesIO(data)), "unpacked size so far")
            except (OSError, EOFError, zlib.error, lzma.LZMAError):
                raise InputError(
                    f"the {kind} data are cut short or damaged; fetch the file again"
                ) from None
    return data


def _read_to_limit(stream: io.BufferedIOBase, place: str) -> bytes:
    data = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        data.write(chunk)
        FILE_SIZE.enforce(data.tell(), place)
    return data.getvalue()


def _decode(data: bytes, encoding: str | None) -> str:
    encoding = marked_encoding(data) or encoding
    if _CONTROL.search(data[:_SAMPLE].decode(encoding or "utf-8", "ignore")):
        raise InputError("this is a binary file, not text")
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = data[: error.start].decode(encoding, "ignore").count("\n") + 1
            raise InputError(
                f"line {line}: the text is not valid {encoding.upper()}; {_MEND}"
            ) from None
    return _decode_western(data)


def _decode_western(data: bytes) -> str:
    """Take each byte that is not UTF-8 as Windows-1252: two editors may have had the file."""
    text = data.decode("utf-8", "surrogateescape")
    if undefined := _UNDEFINED.search(text):
        line = text.count("\n", 0, undefined.start()) + 1
        raise InputError(f"line {line}: the text is not valid UTF-8 or Windows-1252; {_MEND}")
    if foreign := _FOREIGN.search(text):
        line = text.count("\n", 0, foreign.start()) + 1
        warn_of_input(
            f"line {line}: the text was read as Windows-1252; if names look wrong, {_MEND}"
        )
    return _ESCAPED.sub(
        lambda run: run[0].encode("utf-8", "surrogateescape").decode("cp1252"), text
    )


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark or the pattern of zero bytes shows."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE].rstrip(b"\0")  # padding says nothing
    columns = [sample[offset::4] for offset in range(4)]
    zeros = tuple(
        i for i, column in enumerate(columns) if column.count(0) > _ZERO_SHARE * len(column)
    )
    return _ZEROS.get(zeros)


def csv_rows(
    lines: Iterable[str], separator: str = ",", first: int = 1
) -> Iterator[tuple[int, list[str]]]:
    """Each row's cells, of any length, after the number of the line that it starts on."""
    csv.field_size_limit(max(csv.field_size_limit(), min(FILE_SIZE.value, _LARGEST_C_LONG)))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    number = first
    try:
        for cells in reader:
            yield number, cells
            number = first + reader.line_num
    except csv.Error:
        raise InputError(
            f"row {number}: a quotation mark is not closed, or is followed by text"
        ) from None


def first_row(lines: Iterable[str], separator: str) -> list[str]:
    """The cells of a line that may be a header, or none if its quotation marks do not fit."""
    try:
        return next(csv_rows(lines, separator), (0, []))[1]
    except InputError:
        return []
