"""Child processes: starting them, and ending them together with all that they have started."""

import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any

import psutil

#: Leads the program's process group. Once its standard input closes, it removes the scratch folder
#: and ends the group. That happens even if this process is killed, when no handler of ours runs.
_WATCHDOG = 'read group; read end; kill -s KILL -- $group; rm -rf -- "$0"; kill -s KILL 0'

#: The processor time of the processes that were killed here, as far as `os.times` misses it.
_killed_seconds = 0.0


@contextmanager
def started(words: Sequence[str], scratch: str, **options: Any) -> Iterator[subprocess.Popen]:
    """The running program, with `options` for `Popen`. It and its children end with the block.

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
            stack.callback(_kill_group, group)
        process = subprocess.Popen(words, stdin=quiet, stdout=quiet, process_group=group, **options)
        stack.callback(end_process, process)
        if group is not None:
            # The program may go on to lead a group of its own, as GNU `timeout` does.
            with suppress(OSError):
                os.write(watchdog.stdin.fileno(), b"-%d\n" % process.pid)  # type: ignore[union-attr]
        yield process


def start_python(main: Callable[[], None], path: Sequence[str], **options: Any) -> subprocess.Popen:
    """A new interpreter that calls `main`, with `path` as its `sys.path` and with two pipes.

    Unlike a child of `multiprocessing`, it never imports the user's main script.
    """
    program = (
        "import sys; sys.path[:] = sys.argv[1:]; "
        f"from {main.__module__} import {main.__name__} as main; main()"
    )
    command = [sys.executable, "-P", "-c", program, *map(str, path)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options)


def take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """In a child of `start_python`: the pipes from and to its parent, for messages alone.

    What is printed afterwards goes to standard error, and standard input is empty. On Windows,
    loading a library would otherwise stall for as long as a thread waits on standard input.
    """
    from_parent, to_parent = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return from_parent, to_parent


def end_process(process: subprocess.Popen) -> None:
    """Kill `process`, its descendants and the process group that it leads, and wait for it."""
    global _killed_seconds
    for each in process_tree(process.pid) if process.poll() is None else []:
        with suppress(psutil.Error):
            seconds = sum(each.cpu_times()[:4])
            each.kill()
            # On POSIX, `os.times` counts a child of this process once it has been waited for.
            if each.pid != process.pid or os.name != "posix":
                _killed_seconds += seconds
    _kill_group(process.pid)
    process.wait()
    if process.stdin is not None:
        with suppress(OSError):
            process.stdin.close()


def kill_descendants() -> None:
    for each in process_tree(os.getpid())[1:]:
        with suppress(psutil.Error):
            each.kill()


def process_tree(pid: int) -> list[psutil.Process]:
    """The process `pid` and its descendants, each after its parent."""
    with suppress(psutil.Error):
        root = psutil.Process(pid)
        return [root, *root.children(recursive=True)]
    return []


def exit_cause(status: int) -> str:
    """A `returncode` in words."""
    if status < 0:
        return f"signal {-status}, {signal.strsignal(-status)}"
    return f"exit status {status}"


def processor_seconds() -> float:
    """The processor time of this process, and of its descendants that have ended."""
    return sum(os.times()[:4]) + _killed_seconds


def _kill_group(leader: int) -> None:
    """This reaches the processes whose parent has ended. Windows has no process groups."""
    if os.name == "posix":
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)
