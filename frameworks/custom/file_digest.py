"""A digest of the files that a policy reads, so that no result outlives an edit to one."""

import hashlib
import os
import secrets
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import islice
from pathlib import Path

#: A folder with more files than this is not read: what depends on it is always computed again.
_MOST_FILES = 2000


def digest_of_files(paths: Iterable[Path]) -> str:
    """Covers the content of each file, and of each folder's files. What is absent is left out."""
    contents = []
    for path in paths:
        files = list(islice(_files(path), _MOST_FILES + 1))
        if len(files) > _MOST_FILES:
            return secrets.token_hex()
        contents += [(str(file.relative_to(path)), _content(file)) for file in files]
    return hashlib.sha256(ascii(contents).encode()).hexdigest() if contents else ""


def version_of(file: Path) -> tuple[int, ...]:
    """A key for caches, which changes whenever the file does."""
    status = file.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _files(path: Path) -> Iterator[Path]:
    # Unlike `Path.is_file`, this takes any text, such as an argument too long for a file's name.
    if os.path.isfile(path):  # noqa: PTH113
        yield path
    elif os.path.isdir(path):  # noqa: PTH112
        for folder, folders, names in os.walk(path):
            folders[:] = sorted(name for name in folders if not name.startswith((".", "__pycache")))
            yield from filter(os.path.isfile, (Path(folder, name) for name in sorted(names)))


def _content(file: Path) -> str:
    try:
        return _sha256(file, version_of(file))
    except OSError:
        return secrets.token_hex()


@lru_cache(maxsize=2 * _MOST_FILES)
def _sha256(file: Path, version: tuple[int, ...]) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
