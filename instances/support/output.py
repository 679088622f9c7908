"""Writing files so that a failure leaves the earlier file whole."""

import bz2
import errno
import gzip
import lzma
import os
import re
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kstage.instances.errors import InputError
from kstage.instances.support.values import brief

_CAUSES = {
    errno.ENOENT: "its folder does not exist; create the folder first",
    errno.ENOTDIR: "a part of its path is a file, not a folder",
    errno.EISDIR: "it is a folder; name a file inside it",
    errno.EACCES: "it or its folder is read-only; choose another place",
    errno.EBUSY: "it is open in another program, or is another user's; close it, or name another",
    errno.EROFS: "the file system is read-only; choose another place",
    errno.ENOSPC: "the disk is full; free some space or choose another place",
    errno.EDQUOT: "the disk quota is used up; free some space or choose another place",
}
_PACKERS: dict[str, Callable[[bytes], bytes]] = {
    ".gz": lambda data: gzip.compress(data, mtime=0),
    ".bz2": bz2.compress,
    ".xz": lzma.compress,
}
#: Endings from which a person or a program would expect a certain format.
_FORMAT_ENDINGS = re.findall(
    r"\S+",
    """.json .jsonl .geojson .topojson .xml .yaml .yml .toml .html .htm .md .tex .doc .docx .rtf
    .csv .tsv .xls .xlsx .xlsm .xlsb .ods .parquet .feather .sqlite .db .h5 .hdf5 .mat
    .pkl .pickle .npy .npz .py .ipynb .zip .tar .tgz .7z .zst .shp .gpkg .kml .kmz .gpx
    .svg .pdf .png .jpg .jpeg .gif .tif .tiff .eps .webp .mps .lp .smps .nl .sol
    .stp .sstp .gr .graph .clq .col .dimacs .mtx .edges .edgelist .gml .graphml .gexf .dot""",
)


def check_ending(path: str | Path, what: str, *endings: str) -> str:
    """Refuse a name that promises another format than `endings`, in which `what` is written.

    An ending that names no format is allowed. Returns the ending, without that of a compression.
    """
    file = Path(path)
    ending = (Path(file.stem) if file.suffix.lower() in _PACKERS else file).suffix.lower()
    if ending in _FORMAT_ENDINGS and ending not in endings:
        mend = f"end the name in {' or '.join(endings)}" if endings else "name a folder"
        raise InputError(f"{path}: {what} cannot be written as {ending}; {mend}")
    return ending


def write_atomically(path: str | Path, content: str | bytes) -> None:
    """Put all of `content` (text as UTF-8) at `path`, or raise `InputError` and change nothing.

    A name that ends in .gz, .bz2 or .xz has the content packed so.
    """
    try:
        data = content.encode() if isinstance(content, str) else content
    except UnicodeEncodeError as error:
        text = brief(error.object[max(error.start - 20, 0) : error.end])
        raise InputError(f"{path}: cannot be written: {text} is not valid Unicode") from None
    with atomic_path(path) as temporary:
        temporary.write_bytes(_PACKERS.get(Path(path).suffix.lower(), bytes)(data))


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if the block succeeds.

    A symbolic link is followed. A device or a pipe is written to, not replaced.
    """
    target = Path(path)
    try:
        status = None
        with suppress(FileNotFoundError):
            status = target.stat()
        if status and stat.S_ISDIR(status.st_mode):
            raise OSError(errno.EISDIR, "")
        descriptor = _standard_stream(status) if status else None
        is_stream = status and (descriptor or not stat.S_ISREG(status.st_mode))
        with _streaming(target, descriptor) if is_stream else _replacing(target) as temporary:
            yield temporary
    except BrokenPipeError:
        raise  # the reader has left, as `head` does: no fault of the path
    except OSError as error:
        cause = _CAUSES.get(error.errno or 0, error.strerror or str(error))
        raise InputError(f"{path}: cannot be written: {cause}") from None


def _standard_stream(status: os.stat_result) -> int | None:
    """The descriptor of standard output or error, if that is the file with this status."""
    for descriptor in 1, 2:
        with suppress(OSError):
            if os.path.samestat(status, os.fstat(descriptor)):
                return descriptor
    return None


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    target = path.resolve()
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, "")  # a rename would ignore the file's protection
    temporary = target.with_name(f".kstage-{secrets.token_hex(6)}{path.suffix}")
    temporary.touch(exist_ok=False)  # unlike mkstemp, this follows the umask
    try:
        if target.exists():
            shutil.copymode(target, temporary)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        try:
            temporary.replace(target)
        except PermissionError:  # Windows replaces no file that is open
            raise OSError(errno.EBUSY, "") from None
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def _streaming(path: Path, descriptor: int | None) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        temporary = Path(folder, f"output{path.suffix}")
        yield temporary
        sys.stdout.flush()
        # Opening /dev/stdout anew would empty a file that the shell is appending to.
        stream = os.fdopen(os.dup(descriptor), "wb") if descriptor else path.open("wb")
        with stream, temporary.open("rb") as source:
            shutil.copyfileobj(source, stream)


def make_folder(folder: Path, advice: str = "choose another place") -> None:
    """See to it that `folder` exists and takes files. `advice` ends the message if it cannot."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        is_taken = isinstance(error, FileExistsError | NotADirectoryError)
        cause = "a file stands in this folder's way" if is_taken else error.strerror
        raise InputError(f"{folder}: cannot be made a folder: {cause}; {advice}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: this folder is read-only; {advice}")
