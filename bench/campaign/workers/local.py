"""Worker processes on this machine. One that dies or hangs costs its own job and no other.

No library's pool does this job. loky has no timeout, and one death fails all pending jobs.
pebble's timeout cannot pause for compiling, and it leaves the children of a job running.
"""

from __future__ import annotations

import os
import queue
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any, Protocol

from kstage.bench.campaign.jobs import Job
from kstage.bench.campaign.store.environment import machine
from kstage.bench.campaign.store.outcomes import Failure, Record
from kstage.bench.campaign.workers.orphans import HAS_REAPER, SIGNALLED, kill_session
from kstage.bench.campaign.workers.worker_loop import Finished, Paused, Started, read_messages, send
from kstage.instances.support.child_process import end_group

# Unlike multiprocessing's children, this never imports the user's main script.
_START = (
    "import sys; sys.path[:] = sys.argv[1:]; "
    "from kstage.bench.campaign.workers.worker_loop import serve; serve()"
)
#: One core each, and one order of sets, so that figures do not depend on the worker.
_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "PYTHONHASHSEED": "0",
}
#: The most seconds for starting, and again for compiling kernels. No job's timeout includes them.
_SET_UP = 1800.0
#: Seconds past its timeout that a job gets to end by itself, and so to say what a program printed.
_GRACE = 2.0
#: Seconds that a process gets to exit.
_EXITING = 5.0
#: Seconds between two looks at what does not wake a thread: a death, or Ctrl-C on some systems.
POLL = 0.2


class Pool(Protocol):
    @property
    def capacity(self) -> int:
        """How many jobs to keep under way."""

    def submit(self, job: Job) -> None: ...

    def wait(self) -> tuple[Job, Record]:
        """The next job to end."""

    def close(self) -> None: ...


class WorkerProcess:
    """Runs one job at a time in a child process, which it starts and replaces as needed."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._closed = False
        self._stopping = threading.Lock()

    def run(self, job: Job) -> Record:
        try:
            process = self._running()
        except OSError as error:
            return Record(Failure(f"no worker could be started: {error}"), machine())
        assert process.stdin is not None
        with suppress(OSError):
            send(process.stdin, job)
        allowed = job.seconds_allowed
        try:
            reply = self._receive(process, _SET_UP)
            if isinstance(reply, Started):
                reply = self._receive(process, allowed + _GRACE)
            reason = None if reply else f"its worker died ({_cause_of_death(process)})"
        except TimeoutError:
            reply = None
            reason = f"it timed out after {allowed:g} s; raise --timeout"
        if not (isinstance(reply, Finished) and reply.reusable):
            self._stop()
        return reply.record if reason is None else Record(Failure(reason), machine())

    def close(self) -> None:
        """End the process for good. Another thread may call this in the middle of a job."""
        self._closed = True
        self._stop()

    def _running(self) -> subprocess.Popen[bytes]:
        process = self._process
        if process is None or process.poll() is not None:
            self._stop()
            self._replies = queue.SimpleQueue()
            # In a session of its own, it is spared Ctrl-C, and can be ended with its children.
            process = self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ENVIRONMENT,
                start_new_session=True,
            )
            reading = process.stdout, self._replies
            threading.Thread(target=read_messages, args=reading, daemon=True).start()
        if self._closed:
            self._stop()
            raise OSError("the campaign has ended")
        return process

    def _receive(self, process: subprocess.Popen[bytes], seconds: float) -> Any:
        """The next reply, or None if the process has died. Pauses extend the wait."""
        deadline = time.monotonic() + seconds
        latest = deadline + _SET_UP
        while (left := deadline - time.monotonic()) > 0 or not self._replies.empty():
            dead = process.poll() is not None  # its own children may still hold the pipe open
            try:
                reply = self._replies.get(timeout=min(max(left, 0.0), POLL))
            except queue.Empty:
                if dead:
                    return None
                continue
            if not isinstance(reply, Paused):
                return reply
            deadline = min(deadline + reply.seconds, latest)
        raise TimeoutError

    def _stop(self) -> None:
        with self._stopping:  # so that `close` returns only once the process is gone
            process, self._process = self._process, None
            if process is not None:
                _end(process)


def _end(process: subprocess.Popen[bytes]) -> None:
    """End a worker, and every process that its jobs have started."""
    if HAS_REAPER:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_EXITING)
    end_group(process.pid)
    kill_session(process.pid)
    process.kill()
    process.wait()
    assert process.stdin is not None
    with suppress(OSError):
        process.stdin.close()


def _cause_of_death(process: subprocess.Popen[bytes]) -> str:
    try:
        status = process.wait(_EXITING)
    except subprocess.TimeoutExpired:
        return "it stopped answering"
    if HAS_REAPER and status - SIGNALLED in signal.valid_signals():
        status = SIGNALLED - status
    if status >= 0:
        return f"exit status {status}"
    hint = "; out of memory?" if -status == signal.SIGKILL else ""
    return f"signal {-status}, {signal.strsignal(-status)}{hint}"


class LocalPool:
    """Up to `capacity` workers, each started when a job first needs it."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._workers: list[WorkerProcess] = []
        self._under_way = 0
        self._jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        self._done: queue.SimpleQueue[tuple[Job, Record]] = queue.SimpleQueue()

    def submit(self, job: Job) -> None:
        self._under_way += 1
        if self._under_way > len(self._workers):
            self._workers.append(WorkerProcess())
            threading.Thread(target=self._drive, args=self._workers[-1:], daemon=True).start()
        self._jobs.put(job)

    def wait(self) -> tuple[Job, Record]:
        while True:
            with suppress(queue.Empty):
                done = self._done.get(timeout=POLL)
                self._under_way -= 1
                return done

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
            self._jobs.put(None)

    def _drive(self, worker: WorkerProcess) -> None:
        while job := self._jobs.get():
            try:
                record = worker.run(job)
            except Exception as error:  # else the campaign would wait for this job for ever
                record = Record(Failure(f"{type(error).__name__}: {error}"), machine())
            self._done.put((job, record))
