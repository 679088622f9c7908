"""Writing the library's tables."""

import fcntl
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kstage.instances.library.entries import FORMAT, TIERS, VERSION
from kstage.instances.support.output import write_atomically


def write_table(path: Path, head: Mapping[str, object], key: str, rows: Iterable[object]) -> None:
    """Write JSON with one line for each row, so that a diff shows what changed."""

    def text(value: object) -> str:
        return json.dumps(value, ensure_ascii=False)

    fields = "".join(f" {text(name)}: {text(value)},\n" for name, value in head.items())
    lines = ",\n".join(f"  {text(row)}" for row in rows)
    write_atomically(path, f"{{\n{fields} {text(key)}: [\n{lines}\n ]\n}}\n")


def write_index(folder: Path, rows: Iterable[dict[str, Any]]) -> None:
    def place(row: dict[str, Any]) -> tuple[object, ...]:
        return TIERS.index(row["tier"]), row["problem"], row["stages"], row["name"]

    head = {"format": FORMAT, "version": VERSION}
    write_table(folder / "index.json", head, "instances", sorted(rows, key=place))


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Around reading a table and writing it back, so that processes can share the work."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
