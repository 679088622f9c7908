"""Worker processes on this machine. One that dies or hangs costs its own job and no other.

A worker takes jobs from a pipe. While one runs, it keeps sending the seconds that are left of the
timeout, since the clock stands still for compiling. Then it sends the job's `Record`, and whether
it is spent and must be replaced.

No library's pool does this job. loky has no timeout, and one death fails all pending jobs.
pebble's timeout cannot pause for compiling, and it leaves the children of a job running.
"""

import ctypes
import importlib
import os
import pickle
import pkgutil
import queue
import random
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import IO, Any

import numpy as np

from kstage.bench.campaign.environment import code_digest
from kstage.bench.campaign.jobs import Job
from kstage.bench.campaign.payloads import importable, unpack_instance
from kstage.bench.campaign.store import Failure, Outcome, Record, Skipped
from kstage.frameworks.anytime.recorder import threads_left_since
from kstage.instances import KstageError, LimitError, NotApplicableError
from kstage.instances.compiling.stopwatch import Stopwatch
from kstage.instances.support.child_process import (
    end_process,
    exit_cause,
    kill_descendants,
    process_tree,
    start_python,
    take_pipes,
)
from kstage.instances.support.plugins import ADDED_FOLDERS

#: One core each, and one order of sets, so that figures do not depend on the worker.
_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "PYTHONHASHSEED": "0",
}
#: The most seconds for starting a worker and compiling kernels. No job's timeout includes them.
_SET_UP = 1800.0
#: Seconds past its timeout that a job gets to end by itself, and so to say what a program printed.
_GRACE = 2.0
#: Seconds that a process gets to exit.
_EXITING = 5.0
#: Windows has no `signal.SIGKILL`.
_SIGKILL = 9
#: Seconds between two looks at what wakes no thread: a dead process, or Ctrl-C on Windows.
POLL = 0.2
#: See `_fork_under_reaper`.
_HAS_REAPER = sys.platform == "linux"
#: The reaper exits with this plus the number of the signal that killed the worker, as shells do.
_SIGNALLED = 128
#: Options of Linux's `prctl`.
_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36
#: Seconds between two messages about the time that is left.
_COUNTDOWN_STEP = 0.1
#: After a job of this many seconds, a new worker is cheap, and gives the job's memory back.
_LONG_JOB = 8.0
#: These load some of their modules on first use. A worker loads all, so that no job pays for it.
_PRELOADED = ("kstage.solvers", "kstage.instances.problems")


class LocalPool:
    """Up to `size` workers, each started when a job first needs it."""

    def __init__(self, size: int) -> None:
        self._threads = ThreadPoolExecutor(size)
        self._workers = [WorkerProcess() for _ in range(size)]
        self._idle = list(self._workers)

    def capacity(self) -> int:
        """How many jobs to keep under way."""
        return len(self._workers)

    def submit(self, job: Job) -> Future[Record]:
        return self._threads.submit(self._run, job)

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
        self._threads.shutdown(wait=False)

    def _run(self, job: Job) -> Record:
        worker = self._idle.pop()
        try:
            return worker.run(job)
        finally:
            self._idle.append(worker)


class WorkerProcess:
    """Runs one job at a time in a child process, which it starts and replaces as needed."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._closed = False
        self._stopping = threading.Lock()

    def run(self, job: Job) -> Record:
        process = self._running()
        assert process.stdin is not None
        _send(process.stdin, job)
        record, is_spent = self._receive(process, job.timeout)
        if is_spent:
            self._stop()
        return record

    def close(self) -> None:
        """End the process for good. Another thread may call this in the middle of a job."""
        self._closed = True
        self._stop()

    def _running(self) -> subprocess.Popen[bytes]:
        process = self._process
        if process is None or process.poll() is not None:
            self._stop()
            self._replies = queue.SimpleQueue()
            # Each job adds the folders of its own modules, and so sees those of no other.
            path = [folder for folder in sys.path if folder not in ADDED_FOLDERS]
            # In a session or a group of its own, it is spared Ctrl-C.
            process = self._process = start_python(
                serve,
                path,
                env=os.environ | _ENVIRONMENT,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            reading = process.stdout, self._replies
            threading.Thread(target=_read_messages, args=reading, daemon=True).start()
        if self._closed:
            self._stop()
            raise OSError("the campaign has ended")
        return process

    def _receive(self, process: subprocess.Popen[bytes], timeout: float) -> tuple[Record, bool]:
        deadline = time.monotonic() + _SET_UP
        latest = deadline + timeout
        while time.monotonic() < deadline or not self._replies.empty():
            dead = process.poll() is not None  # its own children may still hold the pipe open
            try:
                reply = self._replies.get(timeout=POLL)
            except queue.Empty:
                if not dead:
                    continue
                reply = None
            if reply is None:
                return Record(Failure(f"its worker died ({_cause_of_death(process)})")), True
            if not isinstance(reply, float):
                return reply
            deadline = min(time.monotonic() + reply + _GRACE, latest)
        return Record(Failure(f"it timed out after {timeout:g} s; raise --timeout")), True

    def _stop(self) -> None:
        with self._stopping:  # so that `close` returns only once the process is gone
            process, self._process = self._process, None
            if process is not None:
                end_process(process)


def _cause_of_death(process: subprocess.Popen[bytes]) -> str:
    try:
        status = process.wait(_EXITING)
    except subprocess.TimeoutExpired:
        return "it stopped answering"
    if _HAS_REAPER and status - _SIGNALLED in signal.valid_signals():
        status = _SIGNALLED - status
    return exit_cause(status) + "; out of memory?" * (status == -_SIGKILL)


def _read_messages(stream: IO[bytes], messages: queue.SimpleQueue[Any]) -> None:
    """Pass on what the other process sends, and then None."""
    with suppress(Exception), stream:
        while True:
            messages.put(pickle.load(stream))
    messages.put(None)


def _send(stream: IO[bytes], message: object) -> None:
    """If the other process is gone, `_read_messages` tells."""
    with suppress(OSError):
        stream.write(pickle.dumps(message))
        stream.flush()


def serve() -> None:
    """The worker's program."""
    root = _fork_under_reaper() if _HAS_REAPER else os.getpid()
    requests, replies = take_pipes()
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()

    def listen() -> None:
        _read_messages(requests, jobs)
        kill_descendants()  # the campaign is gone
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    for package in map(importlib.import_module, _PRELOADED):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    code, threads, processes = code_digest(), threading.enumerate(), set(process_tree(root))
    while job := jobs.get():
        if job.code != code:
            reason = "the worker's kstage differs from the campaign's; was it changed meanwhile?"
            _send(replies, (Record(Failure(reason)), True))
            continue
        watch = Stopwatch()
        with _countdown(watch, job.timeout, replies):
            outcome, imported = _perform(job)
        # The next job must neither share its core with what this one left running, nor be spared
        # an import that this one paid for.
        is_spent = (
            watch.seconds > _LONG_JOB
            or (job.in_contest and imported)
            or threads_left_since(threads)
            or (job.is_users and set(process_tree(root)) - processes)
        )
        _send(replies, (Record(outcome), bool(is_spent)))
    threading.Event().wait()  # until `listen` has ended the process


def _perform(job: Job) -> tuple[Outcome, set[str]]:
    """The outcome, and the libraries that were imported on the clock."""
    # A policy that draws from the global generators must not depend on the jobs before it.
    random.seed(job.seed)
    np.random.seed(job.seed % 2**32)  # noqa: NPY002
    payloads = [job.instance] if job.policy is None else [job.instance, job.policy]
    loaded = _packages()
    try:
        with importable([source for payload in payloads for source in payload.sources]):
            instance = unpack_instance(job.instance)
            policies = [pickle.loads(payload.pickled) for payload in payloads[1:]]
            loaded = _packages()
            outcome = job.function(instance, *policies)
    except NotApplicableError as error:
        outcome = Skipped(str(error))
    except LimitError as error:
        outcome = Skipped(str(error), lasting=False)
    except KstageError as error:
        outcome = Failure(str(error))
    except BaseException as error:
        outcome = Failure(f"{type(error).__name__}: {error}")
    return outcome, _packages() - loaded


def _packages() -> set[str]:
    return {name.partition(".")[0] for name in list(sys.modules)} - sys.stdlib_module_names


@contextmanager
def _countdown(watch: Stopwatch, seconds: float, replies: IO[bytes]) -> Iterator[None]:
    ended = threading.Event()

    def count() -> None:
        while not ended.wait(_COUNTDOWN_STEP):
            _send(replies, seconds - watch.seconds)

    _send(replies, seconds)
    thread = threading.Thread(target=count, daemon=True)
    thread.start()
    yield
    ended.set()
    thread.join()


def _fork_under_reaper() -> int:
    """Go on as the child of a reaper, whose id is returned. No thread may be running yet.

    Linux hands the reaper every orphan below it, even one that has left the process group. It kills
    them all once the worker has died or the campaign is gone.
    """
    prctl = ctypes.CDLL(None).prctl
    prctl(_PR_SET_CHILD_SUBREAPER, 1)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if it is ignored, `wait` learns nothing
    if not (worker := os.fork()):
        prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        return os.getppid()
    os.closerange(0, 2)  # the pipes are the worker's
    signal.signal(signal.SIGTERM, lambda *_: kill_descendants())
    prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
    while (ended := os.wait())[0] != worker:
        pass
    kill_descendants()
    code = os.waitstatus_to_exitcode(ended[1])
    os._exit(code if code >= 0 else _SIGNALLED - code)
