"""Worker processes on this machine. One that dies or hangs costs its own job and no other.

No library's pool does this job. loky has no timeout, and one death fails all pending jobs.
pebble's timeout cannot pause for compiling, and it leaves the children of a job running.
"""

import os
import queue
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol

from kstage.bench.campaign.environment import machine
from kstage.bench.campaign.jobs import Job
from kstage.bench.campaign.outcomes import Failure, Record
from kstage.bench.campaign.worker import HAS_REAPER, SIGNALLED, Finished, read_messages, send, serve
from kstage.instances.support.child_process import end_process, exit_cause, start_python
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
_SIGKILL = 9
#: Seconds between two looks at what wakes no thread: a dead process, or Ctrl-C on Windows.
POLL = 0.2


class Pool(Protocol):
    def capacity(self) -> int:
        """How many jobs to keep under way. Raises `InputError` if none can be done any more."""

    def submit(self, job: Job) -> Future[Record]: ...

    def close(self) -> None: ...


class LocalPool:
    """Up to `size` workers, each started when a job first needs it."""

    def __init__(self, size: int) -> None:
        self._threads = ThreadPoolExecutor(size)
        self._workers = [WorkerProcess() for _ in range(size)]
        self._idle = list(self._workers)

    def capacity(self) -> int:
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
        send(process.stdin, job)
        reply = self._receive(process, job.timeout)
        if not reply.reusable:
            self._stop()
        return reply.record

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
            threading.Thread(target=read_messages, args=reading, daemon=True).start()
        if self._closed:
            self._stop()
            raise OSError("the campaign has ended")
        return process

    def _receive(self, process: subprocess.Popen[bytes], timeout: float) -> Finished:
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
            if not isinstance(reply, float):
                return reply or _failed(f"its worker died ({_cause_of_death(process)})")
            deadline = min(time.monotonic() + reply + _GRACE, latest)
        return _failed(f"it timed out after {timeout:g} s; raise --timeout")

    def _stop(self) -> None:
        with self._stopping:  # so that `close` returns only once the process is gone
            process, self._process = self._process, None
            if process is not None:
                end_process(process)


def _failed(reason: str) -> Finished:
    return Finished(Record(Failure(reason), machine()), reusable=False)


def _cause_of_death(process: subprocess.Popen[bytes]) -> str:
    try:
        status = process.wait(_EXITING)
    except subprocess.TimeoutExpired:
        return "it stopped answering"
    if HAS_REAPER and status - SIGNALLED in signal.valid_signals():
        status = SIGNALLED - status
    return exit_cause(status) + "; out of memory?" * (status == -_SIGKILL)
