"""A program that ends with the block that started it, and with kstage even if that is killed."""

import os
import signal
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

#: Leads the program's process group. Once its standard input closes, it removes the scratch folder
#: and ends the group. That happens even if this process is killed, when no handler of ours runs.
_WATCHDOG = 'read group; read end; kill -s KILL -- $group; rm -rf -- "$0"; kill -s KILL 0'


@contextmanager
def started(words: Sequence[str], scratch: str, **options: Any) -> Iterator[subprocess.Popen]:
    """The running program, with `options` for `Popen`. Its children end with it, on POSIX.

    `scratch` is the caller's temporary folder, which is removed here only if kstage is killed.
    """
    quiet = subprocess.DEVNULL
    with ExitStack() as stack:
        group = None
        if os.name == "posix":
            watchdog = subprocess.Popen(
                ["/bin/sh", "-c", _WATCHDOG, scratch],
                stdin=subprocess.PIPE,
                stdout=quiet,
                stderr=quiet,
                process_group=0,
            )
            group = stack.enter_context(watchdog).pid
            stack.callback(end_group, group)
        process = subprocess.Popen(words, stdin=quiet, stdout=quiet, process_group=group, **options)
        stack.callback(process.wait)
        stack.callback(process.kill)
        if group is not None:
            # The program may go on to lead a group of its own, as GNU `timeout` does.
            stack.callback(end_group, process.pid)
            with suppress(OSError):
                os.write(watchdog.stdin.fileno(), b"-%d\n" % process.pid)  # type: ignore[union-attr]
        yield process


def end_group(leader: int) -> None:
    """Kill a process group, if there is one. Windows has none."""
    with suppress(OSError, AttributeError):
        os.killpg(leader, signal.SIGKILL)
