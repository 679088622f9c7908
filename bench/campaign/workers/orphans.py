"""No process that a job starts outlives its worker, even one that has left the worker's group.

On Linux a worker is two processes. The child does the jobs. The parent is a subreaper: it adopts
every orphan below it, and kills them all once the child has died or the campaign is gone.
Elsewhere, the campaign kills the worker's process group.
"""

import ctypes
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

HAS_REAPER = sys.platform == "linux"
#: The reaper exits with this plus the number of the signal that killed its child, as shells do.
SIGNALLED = 128

_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36


def fork_under_reaper() -> None:
    """Returns in the child. Call it before any thread is started."""
    if not HAS_REAPER:
        return
    prctl = ctypes.CDLL(None).prctl
    awaited = {signal.SIGTERM, signal.SIGCHLD}
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if it is ignored, `waitpid` learns nothing
    signal.pthread_sigmask(signal.SIG_BLOCK, awaited)
    prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
    prctl(_PR_SET_CHILD_SUBREAPER, 1)
    if worker := os.fork():
        _reap(worker, awaited)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, awaited)
    prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _reap(worker: int, awaited: set[signal.Signals]) -> NoReturn:
    os.closerange(0, 2)  # the pipes are the worker's
    code = None
    while code is None:
        if signal.sigwait(awaited) == signal.SIGTERM:
            os.kill(worker, signal.SIGKILL)
        while code is None and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == worker:
                code = os.waitstatus_to_exitcode(ended[1])
    # A killed child's own children are adopted in turn.
    while children := _processes(parent=os.getpid()):
        _kill(children)
        with suppress(ChildProcessError):
            os.wait()
    os._exit(code if code >= 0 else SIGNALLED - code)


def kill_session(leader: int) -> None:
    """Kill what is left of a worker whose reaper was itself killed."""
    if HAS_REAPER:
        _kill(_processes(session=leader))


def _processes(parent: int | None = None, session: int | None = None) -> list[int]:
    """The processes with this parent, or in this session."""
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, IndexError):
            # After the name, in brackets, come the state, the parent, the group and the session.
            fields = (folder / "stat").read_bytes().rpartition(b")")[2].split()
            if int(fields[1]) == parent or int(fields[3]) == session:
                found.append(int(folder.name))
    return found


def _kill(processes: list[int]) -> None:
    for process in processes:
        with suppress(OSError):
            os.kill(process, signal.SIGKILL)
