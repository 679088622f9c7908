"""A program in any language as a policy: it reads kstage/1 and writes kstage-plan/1.

It may also append plans and lower bounds to the file {progress}, as lines of JSON.
"""

import json
import math
import os
import re
import shlex
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

import msgspec

from kstage.frameworks.anytime.plan_policy import DEFAULT_TIME_LIMIT, PlanPolicy
from kstage.frameworks.anytime.recorder import Recorder, Run, as_bound
from kstage.frameworks.custom.file_digest import digest_of_files
from kstage.instances import InputError, Instance, NotApplicableError, Plan, PolicyError
from kstage.instances.compiling.stopwatch import off_the_clock
from kstage.instances.formats.native import dumps
from kstage.instances.formats.plans import read_plan
from kstage.instances.formats.text import read_text
from kstage.instances.support.child_process import exit_cause, started
from kstage.instances.support.limits import Limit
from kstage.instances.support.values import suggestion

_FIELDS = ("instance", "plan", "progress", "seed", "time_limit")
_FIELD = re.compile(r"\{(\w+)\}")
_SHELL_OPERATORS = {"<", ">", ">>", "2>", "|", "||", "&&", ";"}
#: The exit status by which a program says that it is not for this instance, as in Automake's tests.
SKIP_STATUS = 77
#: An error message quotes at most this many bytes from the end of standard error.
_TAIL_BYTES = 2000
#: Of those, it quotes at most this many lines.
_TAIL_LINES = 10
#: The seconds between two looks at a program and its progress.
_POLL = 0.002
PROGRESS_SIZE = Limit("KSTAGE_MAX_PROGRESS", 2**30, "bytes")
#: A line of more bytes cannot be read.
_LONGEST_LINE = 2**28
#: So many bytes are read at once. Lines that repeat within them cost next to nothing.
_BLOCK = 2**20


class _Bound(msgspec.Struct):
    lower_bound: float


_decode_bound = msgspec.json.Decoder(_Bound).decode


class ProgressFile:
    """While the program runs, only the file's length is watched, so no flood of lines slows it."""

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


class Program(PlanPolicy):
    """Runs `command` in `folder` once for each plan. The command goes through no shell."""

    def __init__(self, command: str, name: str, folder: Path = Path()) -> None:
        self.name = name
        self.folder = folder.absolute()
        self.words = _words(command, name)
        fields = {field for word in self.words for field in _FIELD.findall(word)}
        for field in sorted(fields - set(_FIELDS)):
            # Other braces may be the program's own, as in a line of code.
            if hint := suggestion(field.lower(), _FIELDS):
                raise InputError(f"{name}: there is no field {{{field}}}{hint}")
        if not fields & {"plan", "progress"}:
            raise InputError(
                f"{name}: the command must name the file to write, as in "
                "exec:./solver {instance} {plan}"
            )
        self.deterministic = "seed" not in fields
        self.timed = bool(fields & {"time_limit", "progress"})
        self.time_limit = DEFAULT_TIME_LIMIT if "time_limit" in fields else None
        #: Only a program that reports is stopped at the time limit.
        self._reports = "progress" in fields
        self._executable()

    def files_digest(self, instance: Instance) -> str:
        names = [part for word in self.words[1:] for part in _possible_files(word)]
        if "-m" in self.words[1:-1]:  # python -m package.module
            package = self.words[self.words.index("-m", 1) + 1].partition(".")[0]
            names += [package, f"{package}.py"]
        files = [self.folder / name for name in dict.fromkeys(names) if name]
        with suppress(InputError):
            files.append(self._executable())
        return digest_of_files(files)

    def make_plan(self, instance: Instance, seed: int) -> Plan:
        return self.plan_of(self.record(instance, seed))

    def record(self, instance: Instance, seed: int) -> Run:
        with (
            tempfile.TemporaryDirectory(prefix="kstage-", ignore_cleanup_errors=True) as scratch,
            tempfile.TemporaryFile() as errors,
        ):
            try:
                return self._record(instance, seed, Path(scratch), errors)
            except (PolicyError, NotApplicableError) as error:
                cause = str(error).removeprefix(f"{self.name}: ")
                raise type(error)(f"{self.name}: {cause}{_tail(errors)}") from None

    def _record(self, instance: Instance, seed: int, scratch: Path, errors: IO[bytes]) -> Run:
        instance_file, plan_file = scratch / "instance.json", scratch / "plan.json"
        progress = ProgressFile(scratch / "progress.jsonl")
        try:
            instance_file.write_text(dumps(instance, coordinates=False), encoding="utf-8")
        except InputError as error:
            raise NotApplicableError(str(error)) from None
        values = {
            "instance": str(instance_file),
            "plan": str(plan_file),
            "progress": str(progress.path),
            "seed": str(seed),
            "time_limit": f"{self.time_limit or 0:.15g}",
        }
        words = [_FIELD.sub(lambda m: values.get(m[1], m[0]), word) for word in self.words[1:]]
        try:
            words.insert(0, str(self._executable()))
            with started(words, str(scratch), cwd=self.folder, stderr=errors) as process:
                recorder = Recorder(self.name, instance, self.limit)
                seconds, fault = self._watch(process, recorder, progress)
        except NotApplicableError:
            raise
        except (OSError, InputError) as error:
            cause = str(error).removeprefix(f"{self.name}: ")
            raise PolicyError(f"it could not be started: {cause}") from None
        with off_the_clock():
            progress.read_into(recorder, instance)
            if fault and not recorder.has_plan():
                raise PolicyError(fault)
            if fault:
                recorder.notes.append(f"{fault}; what it had reported counts{_tail(errors)}")
            plan = self._last_plan(plan_file, instance, recorder, seconds)
            return recorder.finish(plan, seconds)

    def _watch(
        self, process: subprocess.Popen, recorder: Recorder, progress: ProgressFile
    ) -> tuple[float, str | None]:
        """Wait until the program ends or must be ended. Returns when, and what went wrong."""
        stop = recorder.limit if self._reports else math.inf
        timeout, longest = self.timeout + (self.limit or 0), PROGRESS_SIZE.value
        while True:
            status, seconds = process.poll(), min(recorder.seconds, stop)
            progress.look(seconds)
            if status == SKIP_STATUS:
                raise NotApplicableError(f"it is not for this instance (exit status {status})")
            if status is not None or seconds == stop:
                return seconds, f"it ended with {exit_cause(status)}" if status else None
            if seconds > timeout:
                return seconds, f"it timed out after {timeout:g} s; raise --timeout"
            if progress.length > longest:
                return seconds, f"{{progress}} passed {longest:,} bytes; raise KSTAGE_MAX_PROGRESS"
            time.sleep(_POLL)

    def _last_plan(
        self, file: Path, instance: Instance, recorder: Recorder, seconds: float
    ) -> Plan | None:
        """The plan in {plan}. A program that reports needs none, and may be stopped amid it."""
        if not file.exists():
            if self._reports:
                return None
            raise PolicyError("it wrote no plan to {plan}")
        try:
            plan, bound, _ = read_plan(read_text(file), instance)
        except InputError as error:
            fault = f"its plan cannot be read: {str(error).removeprefix(f'{file}: ')}"
            if not self._reports:
                raise PolicyError(fault) from None
            recorder.notes += [fault] * (seconds < recorder.limit)
            return None
        recorder.add(seconds, lower_bound=bound)
        return plan

    def _executable(self) -> Path:
        first = os.path.expanduser(self.words[0])  # noqa: PTH111 (a Path would drop "./")
        has_folder = Path(first).name != first
        if found := shutil.which(self.folder / first if has_folder else first):
            return Path(found).absolute()
        cause = "there is no such program"
        if (self.folder / first).is_file():
            cause = "it is not executable" if has_folder else f"it is not on PATH; write ./{first}"
            cause += ", or put its interpreter before it"
        raise InputError(f"{self.name}: {first}: {cause}")


def _words(command: str, name: str) -> list[str]:
    try:
        words = shlex.split(command if os.name == "posix" else command.replace("\\", "\\\\"))
    except ValueError as error:
        raise InputError(f"{name}: the command cannot be split into words: {error}") from None
    if operators := _SHELL_OPERATORS.intersection(words):
        raise InputError(
            f"{name}: the command goes through no shell, so {min(operators)} has no meaning; "
            "put such a line into a script"
        )
    return words


def _possible_files(word: str) -> list[str]:
    """The word, and its parts, as in `--model=a.bin`, `-ca.cfg`, `a.jar:b.jar` or a quoted line."""
    parts = [word, word.partition("=")[2], *re.split(r"""[\s=:,;@"'()]+""", word)]
    parts += [word[2:]] if word.startswith("-") else []
    # A lone slash or dot within a word is far likelier an operator than a folder.
    return [part for part in parts if part == word or part.strip("./")]


def _tail(errors: IO[bytes]) -> str:
    errors.seek(max(0, errors.seek(0, os.SEEK_END) - _TAIL_BYTES))
    lines = errors.read().decode(errors="replace").strip().splitlines()[-_TAIL_LINES:]
    printable = ("".join(c if c.isprintable() else " " for c in line) for line in lines)
    return "; its standard error ends:\n" + "\n".join(printable) if lines else ""
