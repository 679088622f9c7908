"""Files as text, however an editor or a shell saved them, and text as rows of CSV."""

import bz2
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
#: The start of an XLS file, or the name of a part that makes a zip archive a workbook.
_WORKBOOK = re.compile(rb"(?s)\xd0\xcf\x11\xe0|PK\x03\x04.*?(?:xl/work|opendocument\.spreadsheet)")
#: DOS ends a file with Ctrl-Z, and a crash may leave zero bytes.
_PADDING = b"\x1a\0"
_CHUNK_BYTES = 1 << 20
#: The csv module keeps its limit on the length of a cell in a C long.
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
        encoding = detect_encoding(data)
        if is_guess(encoding, data):
            warn_of_input(f"the text was read as {encoding}; if names look wrong, save it as UTF-8")
        return as_text(data, encoding)


def plain_stem(path: str | Path) -> str:
    """A file's name without its extension, nor that of its compression."""
    path = Path(path)
    stem = Path(path.stem).stem if path.suffix.lower() in _PACKED_SUFFIXES else path.stem
    return stem.encode(errors="replace").decode()  # a file's name need not be valid Unicode


def is_workbook(data: bytes) -> bool:
    return bool(_WORKBOOK.match(data))


def detect_encoding(data: bytes) -> str | None:
    """The encoding of `data`, or None if they are not text.

    The code pages of Windows and the Mac are candidates. Those of DOS are not, since chardet would
    then read the € and £ of short Windows files as letters.
    """
    import chardet  # it is slow to load

    content = data.rstrip(_PADDING)
    return chardet.detect(
        data if b"\0" in content else content,  # in UTF-16, zero bytes are parts of characters
        encoding_era=chardet.EncodingEra.MODERN_WEB | chardet.EncodingEra.LEGACY_MAC,
        max_bytes=len(data) + 1,  # the only accent may be in the last line
        prefer_superset=True,
        compat_names=False,
    )["encoding"]


def is_guess(encoding: str | None, data: bytes) -> bool:
    """Whether the detected `encoding` is a code page. ASCII and Unicode are certain."""
    return encoding is not None and not encoding.startswith("utf") and not data.isascii()


def as_text(data: bytes, encoding: str | None) -> str:
    """Decode `data`, and end each line with "\\n". With no `encoding` they are refused."""
    for kind, magic in _ARCHIVES.items():
        if re.match(magic, data):
            raise InputError(
                f"this is a {kind} archive; unpack it first (gzip, bzip2 and xz need no unpacking)"
            )
    if encoding is None:
        raise InputError("this is a binary file, or text with zero bytes or control characters")
    try:
        text = data.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "ignore").count("\n") + 1
        raise InputError(
            f"line {line}: the text is not valid {encoding}; save the file as UTF-8"
        ) from None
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
    except OSError as error:
        if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir may raise
            raise InputError("this is a folder; name a file inside it") from None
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
    while chunk := stream.read(_CHUNK_BYTES):
        data.write(chunk)
        FILE_SIZE.enforce(data.tell(), place)
    return data.getvalue()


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
