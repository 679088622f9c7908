"""Worker processes on this machine. One that dies or hangs costs its own job and no other."""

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

from kstage.bench.campaign.environment import machine
from kstage.bench.campaign.jobs import Job
from kstage.bench.campaign.outcomes import Failure, Record
from kstage.bench.campaign.serving import Finished, Started, read_messages, send

# Unlike multiprocessing's children, this never imports the user's main script.
_START = (
    "import sys; sys.path[:] = sys.argv[1:]; "
    "from kstage.bench.campaign.serving import serve; serve()"
)
#: One core each, and one order of sets, so that figures do not depend on the worker.
_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "PYTHONHASHSEED": "0",
}
#: Seconds to start and to compile kernels, which no job's own timeout includes.
_WARM_UP = 1800.0


class Pool(Protocol):
    @property
    def capacity(self) -> int:
        """How many jobs to keep under way."""

    def submit(self, job: Job) -> None: ...

    def wait(self) -> tuple[Job, Record]:
        """The next job to end."""

    def close(self) -> None: ...


class Worker:
    """Runs one job at a time in a child process, which it starts and replaces as needed."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._closed = False

    def run(self, job: Job) -> Record:
        try:
            process = self._running()
        except OSError as error:
            return Record(Failure(f"no worker could be started: {error}"), machine())
        assert process.stdin is not None
        with suppress(OSError):
            send(process.stdin, job)
        try:
            reply = self._receive(process, _WARM_UP)
            if isinstance(reply, Started):
                reply = self._receive(process, job.timeout + job.effort)
            reason = None if reply else f"its worker died ({_cause_of_death(process)})"
        except TimeoutError:
            reply, reason = (
                None,
                f"it timed out after {job.timeout + job.effort:g} s; raise --timeout",
            )
        if not (isinstance(reply, Finished) and reply.fit):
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
        """The next reply, or None if the process has died."""
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            dead = process.poll() is not None  # its own children may still hold the pipe open
            with suppress(queue.Empty):
                return self._replies.get(timeout=min(left, 0.5))
            if dead:
                return None
        raise TimeoutError

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process is None:
            return
        with suppress(OSError):
            if hasattr(os, "killpg"):
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait()
        assert process.stdin is not None
        with suppress(OSError):
            process.stdin.close()


def _cause_of_death(process: subprocess.Popen[bytes]) -> str:
    try:
        status = process.wait(5)
    except subprocess.TimeoutExpired:
        return "it stopped answering"
    if status >= 0:
        return f"exit status {status}"
    hint = "; out of memory?" if -status == signal.SIGKILL else ""
    return f"signal {-status}, {signal.strsignal(-status)}{hint}"


class LocalPool:
    """Up to `capacity` workers, each started when a job first needs it."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._workers: list[Worker] = []
        self._under_way = 0
        self._jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        self._done: queue.SimpleQueue[tuple[Job, Record]] = queue.SimpleQueue()

    def submit(self, job: Job) -> None:
        self._under_way += 1
        if self._under_way > len(self._workers):
            self._workers.append(Worker())
            threading.Thread(target=self._drive, args=self._workers[-1:], daemon=True).start()
        self._jobs.put(job)

    def wait(self) -> tuple[Job, Record]:
        while True:
            # A wait without end would not wake for Ctrl-C on every system.
            with suppress(queue.Empty):
                done = self._done.get(timeout=0.2)
                self._under_way -= 1
                return done

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
            self._jobs.put(None)

    def _drive(self, worker: Worker) -> None:
        while job := self._jobs.get():
            try:
                record = worker.run(job)
            except Exception as error:  # else the campaign would wait for this job for ever
                record = Record(Failure(f"{type(error).__name__}: {error}"), machine())
            self._done.put((job, record))
