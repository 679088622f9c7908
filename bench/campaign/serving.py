"""Inside a worker process: take jobs from standard input, and answer each one."""

from __future__ import annotations

import ctypes
import os
import pickle
import queue
import signal
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kstage.bench.campaign.jobs import Job
    from kstage.bench.campaign.outcomes import Outcome, Record

_PR_SET_PDEATHSIG = 1


@dataclass(frozen=True)
class Started:
    """The warm-up is over, and the job's timeout runs from now."""


@dataclass(frozen=True)
class Finished:
    """A worker that is not `fit` for another job is replaced."""

    record: Record
    fit: bool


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
    requests, replies = _take_standard_streams()
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    if sys.platform == "linux":  # this also ends a job that never lets go of the GIL
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    from kstage.bench.campaign.environment import code_digest, machine
    from kstage.bench.campaign.outcomes import Failure, Record

    def listen() -> None:
        read_messages(requests, jobs)
        os._exit(0)  # the campaign is gone

    code, here = code_digest(), machine()
    threading.Thread(target=listen, daemon=True).start()
    rehearsed: set[tuple[str, str]] = set()
    while job := jobs.get():
        if job.code != code:
            reason = "the worker's kstage differs from the campaign's; was it changed meanwhile?"
            send(replies, Finished(Record(Failure(reason), here), fit=False))
            continue
        if (job.problem, job.task) not in rehearsed:
            rehearsed.add((job.problem, job.task))
            _rehearse(job)
        send(replies, Started())
        record = Record(_perform(job), here)
        send(replies, Finished(record, fit=not _solver_lingers()))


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
        solver.join(0.1)
    return any(solver.is_alive() for solver in solvers)


def _rehearse(job: Job) -> None:
    from kstage.instances import generate
    from kstage.instances.generators.graphs import KINDS

    problem = job.problem if job.problem in KINDS else "vertex-cover"
    for stages in 2, 3:
        with suppress(Exception):  # if it matters, the job itself will meet it and report it
            job.rehearse(generate(problem, size=10, stages=stages, branching=2))


def _perform(job: Job) -> Outcome:
    from kstage.bench.campaign.outcomes import Failure, Skipped
    from kstage.bench.campaign.parcels import unpack_instance
    from kstage.bench.campaign.sources import served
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
