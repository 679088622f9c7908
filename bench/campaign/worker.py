"""Inside a worker process: take jobs from a pipe, and answer each one.

While a job runs, the worker keeps sending the seconds that are left of its timeout, since the clock
stands still for compiling. Then it sends `Finished`.
"""

import ctypes
import importlib
import os
import pickle
import pkgutil
import queue
import random
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from kstage.bench.campaign.environment import code_digest, machine
from kstage.bench.campaign.jobs import Job
from kstage.bench.campaign.outcomes import Failure, Outcome, Record, Skipped
from kstage.bench.campaign.payloads import unpack_instance
from kstage.bench.campaign.sources import importable
from kstage.frameworks.anytime.recorder import threads_left_since
from kstage.instances import KstageError, LimitError, NotApplicableError
from kstage.instances.compiling.stopwatch import Stopwatch
from kstage.instances.support.child_process import kill_descendants, process_tree, take_pipes

HAS_REAPER = sys.platform == "linux"
#: The reaper exits with this plus the number of the signal that killed the worker, as shells do.
SIGNALLED = 128
_PR_SET_PDEATHSIG = 1
_PR_SET_CHILD_SUBREAPER = 36
#: Seconds between two messages about the time that is left.
_COUNTDOWN_STEP = 0.1
#: After a job of this many seconds, a new worker is cheap, and gives the job's memory back.
_LONG_JOB = 8.0
#: These load some of their modules on first use. A worker loads all, so that no job pays for it.
_PRELOADED = ("kstage.solvers", "kstage.instances.problems")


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
    """If the other process is gone, `read_messages` tells."""
    with suppress(OSError):
        stream.write(pickle.dumps(message))
        stream.flush()


def serve() -> None:
    root = _fork_under_reaper() if HAS_REAPER else os.getpid()
    requests, replies = take_pipes()
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()

    def listen() -> None:
        read_messages(requests, jobs)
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
            send(replies, Finished(Record(Failure(reason), machine()), reusable=False))
            continue
        watch = Stopwatch()
        with _countdown(watch, job.timeout, lambda seconds: send(replies, seconds)):
            outcome, imported = _perform(job)
        # The next job must neither share its core with what this one left running, nor be spared
        # an import that this one paid for.
        is_spent = (
            watch.seconds > _LONG_JOB
            or (job.in_contest and imported)
            or threads_left_since(threads)
            or (job.is_users and set(process_tree(root)) - processes)
        )
        send(replies, Finished(Record(outcome, machine()), reusable=not is_spent))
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
def _countdown(watch: Stopwatch, seconds: float, tell: Callable[[float], None]) -> Iterator[None]:
    ended = threading.Event()

    def count() -> None:
        while not ended.wait(_COUNTDOWN_STEP):
            tell(seconds - watch.seconds)

    tell(seconds)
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
    os._exit(code if code >= 0 else SIGNALLED - code)
