"""The file {progress}, to which a program appends lines of JSON: plans and lower bounds.

While the program runs, only the file's length is watched. Its lines are read afterwards, so no
flood of them takes time from the program or memory from kstage.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import msgspec

from kstage.frameworks.anytime.recorder import Recorder, as_bound
from kstage.instances.errors import InputError
from kstage.instances.formats.plans import read_plan
from kstage.instances.instance import Instance
from kstage.instances.plan import Plan

#: A line of more bytes cannot be read.
_LONGEST_LINE = 2**28
#: So many bytes are read at once. Lines that repeat within them cost next to nothing.
_BLOCK = 2**20


class _Bound(msgspec.Struct):
    lower_bound: float


_decode_bound = msgspec.json.Decoder(_Bound).decode


class ProgressFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        path.touch()
        #: Pairs of a time, and the length that the file had reached by then.
        self._lengths: list[tuple[float, int]] = []
        self._version: tuple[int, int] | None = None
        self._changed = 0.0

    @property
    def length(self) -> int:
        return self._lengths[-1][1] if self._lengths else 0

    def look(self, seconds: float) -> None:
        """Note how far the file has come after `seconds`."""
        with suppress(OSError):
            status = self.path.stat()
            if (version := (status.st_size, status.st_mtime_ns)) != self._version:
                self._version, self._changed = version, seconds
            if status.st_size < self.length:  # it was begun anew
                self._lengths.clear()
            if status.st_size > self.length:
                self._lengths.append((seconds, status.st_size))

    def read_into(self, recorder: Recorder, instance: Instance) -> None:
        """A line that cannot be read is passed over with a note; a last, unfinished one without."""
        seen: set[int] = set()
        earlier_lines, fault = 0, None
        for seconds, block in self._blocks():
            if fault and not _may_report(block):
                continue
            lines, bounds = block.split(b"\n"), []
            for line in dict.fromkeys(lines):
                if not line.strip() or hash(line) in seen or (fault and not _may_report(line)):
                    continue
                try:
                    plan, bound = _parsed(line, instance)
                except (InputError, ValueError, TypeError, OverflowError, RecursionError) as error:
                    if not fault and block.endswith(b"\n"):
                        fault = f"line {earlier_lines + lines.index(line) + 1}: {error}"
                    continue
                if bound is not None:
                    bounds.append(bound)
                if plan is not None:
                    seen.add(hash(line))
                    recorder.add(seconds, plan)
            recorder.add(seconds, lower_bound=max(bounds, default=None))
            earlier_lines += len(lines) - 1
        if fault:
            recorder.notes.append(f"not all of {{progress}} could be read, first at {fault}")

    def _blocks(self) -> Iterator[tuple[float, bytes]]:
        """Whole lines, with the time at which they were first seen whole; then what is left."""
        if not self._lengths:
            return
        unfinished = bytearray()
        with suppress(OSError), self.path.open("rb") as file:
            # A program that overwrites its one line must not get the time of the first.
            for seconds, length in [*self._lengths[:-1], (self._changed, self.length)]:
                while block := file.read(min(length - file.tell(), _BLOCK)):
                    whole, newline, rest = block.rpartition(b"\n")
                    if newline:
                        yield seconds, bytes(unfinished) + whole + newline
                        unfinished.clear()
                    if len(unfinished) < _LONGEST_LINE:
                        unfinished += rest
        yield self._changed, bytes(unfinished)


def _may_report(text: bytes) -> bool:
    return b'"tree"' in text or b'"lower_bound"' in text


def _parsed(line: bytes, instance: Instance) -> tuple[Plan | None, float | None]:
    if b'"tree"' in line:
        plan, bound, _ = read_plan(line.decode("utf-8-sig"), instance)
        return plan, bound
    try:
        return None, max(_decode_bound(line).lower_bound, 0.0)
    except msgspec.DecodeError:
        record = json.loads(line)  # slower, but it takes the -Infinity of a solver with no bound
    if not isinstance(record, dict) or "lower_bound" not in record:
        raise ValueError('expected a plan in kstage-plan/1, or {"lower_bound": x}')
    return None, as_bound(record["lower_bound"])
