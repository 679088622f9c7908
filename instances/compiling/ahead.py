"""Compile on a second core: a helper process fills the cache with kernels that are needed later.

Numba compiles one function at a time in a process. So at the first cache miss, a helper starts on a
later part of the work, only for the kernels that it compiles on the way. It prints each kernel's
key as it begins, and an empty line once that is stored. Results never depend on it.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from typing import IO

from kstage.instances.support.child_process import end_process, start_python, take_pipes

#: Seconds to wait for a kernel that the helper has begun, before compiling it here after all.
_PATIENCE = 120

_helpers: list["_Helper"] = []
#: Inside a helper: the pipe to the process that it helps.
_to_parent: IO[bytes] | None = None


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
    _announce(key)
    for helper in _helpers[:1]:
        helper.start()
        helper.wait_for(key)


def on_stored() -> None:
    """Call this when a kernel has been compiled and saved."""
    _announce("")


def serve() -> None:
    """The helper's program."""
    global _to_parent
    from_parent, _to_parent = take_pipes()
    task = pickle.load(from_parent)

    def end_with_parent() -> None:
        from_parent.read()  # the pipe closes when the parent ends, even if that is killed
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    try:
        task()
    finally:
        os._exit(0)


def _announce(key: str) -> None:
    if _to_parent is not None:
        _to_parent.write(f"{key}\n".encode())
        _to_parent.flush()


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
            process = self._process = start_python(serve, sys.path, stderr=subprocess.DEVNULL)
            threading.Thread(target=self._follow, args=(process, message), daemon=True).start()

    def wait_for(self, key: str) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._compiling != key, _PATIENCE)

    def stop(self) -> None:
        with self._changed:
            self._task = None
        if self._process is not None:
            end_process(self._process)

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
