"""Inside a worker process: take jobs from standard input, and answer each one."""

from __future__ import annotations

import os
import pickle
import queue
import sys
import threading
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Any

from kstage.bench.campaign.workers.orphans import fork_under_reaper

if TYPE_CHECKING:
    from kstage.bench.campaign.jobs import Job
    from kstage.bench.campaign.store.outcomes import Outcome, Record

#: Seconds between two reports of the time that went into compiling and importing.
_REPORT_EVERY = 0.1
#: Seconds that a solver's thread gets to end after its job.
_SOLVER_GRACE = 0.1
#: After a job of this many seconds, a new worker is cheap, and gives the job's memory back.
_LONG_JOB = 8.0


@dataclass(frozen=True)
class Started:
    """The worker has the job, whose timeout runs from now."""


@dataclass(frozen=True)
class Paused:
    """So many more `seconds` went into compiling and importing. They extend the job's timeout."""

    seconds: float


@dataclass(frozen=True)
class Finished:
    """A worker that is not `reusable` for another job is replaced."""

    record: Record
    reusable: bool


def read_messages(stream: IO[bytes], messages: queue.SimpleQueue[Any]) -> None:
    """Pass on what the other process sends, and then None."""
    with suppress(Exception), stream:
        while True:
            messages.put(pickle.load(stream))
    messages.put(None)


def send(stream: IO[bytes], message: object) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def serve() -> None:
    fork_under_reaper()
    requests, replies = _take_standard_streams()
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    sending = threading.Lock()

    from kstage.bench.campaign.store.environment import code_digest, machine
    from kstage.bench.campaign.store.outcomes import Failure, Record
    from kstage.frameworks.anytime.stopwatch import Stopwatch, paused_seconds, time_imports

    def reply(message: Started | Paused | Finished) -> None:
        with sending, suppress(OSError):
            send(replies, message)

    def listen() -> None:
        read_messages(requests, jobs)
        os._exit(0)  # the campaign is gone

    def report_pauses() -> None:
        reported = 0.0
        while True:
            time.sleep(_REPORT_EVERY)
            if (total := paused_seconds()) > reported:
                reply(Paused(total - reported))
                reported = total

    code, here = code_digest(), machine()
    time_imports()
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    threading.Thread(target=listen, daemon=True).start()
    threading.Thread(target=report_pauses, daemon=True).start()
    while job := jobs.get():
        if job.code != code:
            reason = "the worker's kstage differs from the campaign's; was it changed meanwhile?"
            reply(Finished(Record(Failure(reason), here), reusable=False))
            continue
        reply(Started())
        stopwatch = Stopwatch()
        record = Record(_perform(job), here)
        was_long = stopwatch.seconds > _LONG_JOB
        reply(Finished(record, reusable=not was_long and not _solver_lingers()))


def _take_standard_streams() -> tuple[IO[bytes], IO[bytes]]:
    """Keep the two pipes for messages. Whatever a job prints goes to standard error."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return requests, replies


def _solver_lingers() -> bool:
    """A solver that was left behind at its time limit would slow the next job down."""
    solvers = [each for each in threading.enumerate() if each.name.startswith("kstage-solver")]
    for solver in solvers:
        solver.join(_SOLVER_GRACE)
    return any(solver.is_alive() for solver in solvers)


def _perform(job: Job) -> Outcome:
    from kstage.bench.campaign.packing.payloads import unpack_instance
    from kstage.bench.campaign.packing.sources import served
    from kstage.bench.campaign.store.outcomes import Failure, Skipped
    from kstage.instances import KstageError, LimitError, NotApplicableError

    try:
        with served(job.sources):
            return job.perform(unpack_instance(job.instance))
    except NotApplicableError as error:
        return Skipped(str(error))
    except LimitError as error:
        return Skipped(str(error), lasting=False)
    except KstageError as error:
        return Failure(str(error))
    except BaseException as error:
        return Failure(f"{type(error).__name__}: {error}")
