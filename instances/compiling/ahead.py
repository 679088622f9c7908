"""Compile on a second core: a helper process fills the cache with kernels that are needed later.

Numba compiles one function at a time in a process. So at the first cache miss, a helper starts on a
later part of the work, only for the kernels that it compiles on the way. It prints each kernel's
key as it begins, and an empty line once that is stored. Results never depend on it.
"""

import contextlib
import json
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from typing import TextIO

#: Seconds to wait for a kernel that the helper has begun, before compiling it here after all.
_PATIENCE = 120
_PROGRAM = f"""
import json, sys
sys.path[:] = json.loads(sys.argv[1])
from {__name__} import serve
serve()
"""

_helpers: list["_Helper"] = []
#: In a helper, where it reports.
_report: TextIO | None = None


@contextlib.contextmanager
def compile_ahead(task: Callable[[], object]) -> Iterator[None]:
    """If the block has to compile, run `task`, which must pickle, in a helper until it ends."""
    helper = _Helper(task)
    _helpers.append(helper)
    try:
        yield
    finally:
        _helpers.remove(helper)
        helper.stop()


def on_miss(key: str) -> None:
    """Call this before compiling a kernel, and then look in the cache once more."""
    _say(key)
    for helper in _helpers[:1]:
        helper.start()
        helper.wait_for(key)


def on_stored() -> None:
    """Call this when a kernel has been compiled and saved."""
    _say("")


def serve() -> None:
    """The helper's program."""
    global _report
    _report, sys.stdout = sys.stdout, sys.stderr
    task = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        task()
    finally:
        os._exit(0)


def _end_with_parent() -> None:
    """Standard input ends when the parent does, even if that is killed."""
    sys.stdin.buffer.read()
    os._exit(0)


def _say(line: str) -> None:
    if _report is not None:
        print(line, file=_report, flush=True)


class _Helper:
    def __init__(self, task: Callable[[], object]) -> None:
        self._task: Callable[[], object] | None = task
        self._process: subprocess.Popen[bytes] | None = None
        self._changed = threading.Condition()
        self._compiling = ""

    def start(self) -> None:
        """Only the first call counts. If no process can be started, there is no helper."""
        with self._changed, contextlib.suppress(Exception):
            task, self._task = self._task, None
            if task is None or getattr(sys, "frozen", False):
                return
            message = pickle.dumps(task)
            command = [sys.executable, "-P", "-c", _PROGRAM, json.dumps(sys.path, default=str)]
            pipe = subprocess.PIPE
            process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
            self._process = process
            threading.Thread(target=self._follow, args=(process, message), daemon=True).start()

    def wait_for(self, key: str) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._compiling != key, _PATIENCE)

    def stop(self) -> None:
        with self._changed:
            self._task = None
        if (process := self._process) is not None:
            process.kill()
            process.wait()
            with contextlib.suppress(OSError):
                process.stdin.close()  # type: ignore[union-attr]

    def _follow(self, process: subprocess.Popen[bytes], message: bytes) -> None:
        assert process.stdin is not None and process.stdout is not None
        with contextlib.suppress(OSError, ValueError), process.stdout:
            process.stdin.write(message)
            process.stdin.flush()
            for line in process.stdout:
                self._note(line.decode().strip())
        self._note("")

    def _note(self, key: str) -> None:
        with self._changed:
            self._compiling = key
            self._changed.notify_all()
