"""The same jobs on a Dask cluster.

Each Dask thread hands its jobs to a `WorkerProcess` of its own. So timeouts hold as they do
locally, and a job that crashes is not tried again on one node after another.
"""

import logging
import queue
import threading
import time
import uuid
import warnings
from contextlib import suppress
from typing import Any

from kstage.bench.campaign.environment import code_digest, versions
from kstage.bench.campaign.jobs import Job
from kstage.bench.campaign.outcomes import Failure, Record
from kstage.bench.campaign.pool import POLL, WorkerProcess
from kstage.instances.errors import InputError, InputWarning

#: Seconds to wait for the scheduler.
_CONNECTING = 5
#: Seconds to wait for a worker: for the first one, and again whenever the last one has left.
_JOINING = 30
#: Seconds between two counts of the workers, while no job ends.
_COUNT_EVERY = 1.0
_SAME = "install the same kstage and libraries on the scheduler and on every worker"

_thread = threading.local()


def _run(job: Job) -> Record:
    if not hasattr(_thread, "worker"):
        _thread.worker = WorkerProcess()
    return _thread.worker.run(job)


def _installation() -> tuple[str, dict[str, str]]:
    return code_digest(), versions()


class DaskPool:
    """Refuses a cluster whose workers would not run the code that results are keyed by."""

    def __init__(self, address: str, code: str, jobs: int | None) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                'scheduler: Dask is not installed; in kstage\'s folder, pip install ".[cluster]"'
            ) from None
        self._dask: Any = distributed
        self._address, self._jobs = address, jobs
        self._under_way: dict[Any, Job] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._client: Any = None
        # Dask logs a traceback for each fault that is reported here as one line.
        self._logger = logging.getLogger("distributed.client")
        self._level = self._logger.level
        self._logger.setLevel(logging.CRITICAL)
        try:
            self._client = self._connect()
            self._check_workers(code)
        except BaseException:
            self.close()
            raise

    @property
    def capacity(self) -> int:
        """Twice the threads that the cluster has now, so that none waits for its next job."""
        return self._jobs or max(2 * self._threads(), 1)

    def submit(self, job: Job) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(_run, job, key=f"kstage-{uuid.uuid4().hex}")
        self._under_way[future] = job
        future.add_done_callback(self._done.put)

    def wait(self) -> tuple[Job, Record]:
        future = None
        counted = time.monotonic()
        while future is None:
            with suppress(queue.Empty):
                future = self._done.get(timeout=POLL)
            if self._client.status != "running":
                raise self._lost()
            if future is None and time.monotonic() > counted + _COUNT_EVERY:
                self._require_worker()
                counted = time.monotonic()
        job = self._under_way.pop(future)
        try:
            return job, future.result()
        except Exception as error:
            return job, Record(Failure(f"Dask: {type(error).__name__}: {error}"), self._address)
        finally:
            future.release()

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=1)
        self._logger.setLevel(self._level)

    def _connect(self) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # versions that matter are checked below
                return self._dask.Client(self._address, timeout=_CONNECTING, set_as_default=False)
        except Exception as error:
            raise InputError(
                f"scheduler: cannot reach {self._address} ({error}); start one with "
                "`dask scheduler`, and give the address that it prints"
            ) from None

    def _threads(self) -> int:
        try:
            return sum(self._client.nthreads().values())
        except Exception:
            raise self._lost() from None

    def _require_worker(self) -> None:
        """Where the cluster has no worker, say so, and wait a while for one."""
        if self._threads():
            return
        state = "has lost its last worker" if self._under_way else "has no worker yet"
        message = f"scheduler: {self._address} {state}; waiting {_JOINING} s for one"
        warnings.warn(message, InputWarning, stacklevel=2)
        deadline = time.monotonic() + _JOINING
        while not self._threads():
            if time.monotonic() > deadline:
                raise InputError(
                    f"scheduler: no worker joined {self._address} in {_JOINING} s; "
                    f"start some with `dask worker {self._address}`, and run again to go on"
                )
            time.sleep(POLL)

    def _check_workers(self, code: str) -> None:
        self._require_worker()
        try:
            found = self._client.run(_installation)
        except Exception as error:
            raise InputError(f"scheduler: a worker cannot run kstage ({error}); {_SAME}") from None
        for address, (digest, theirs) in found.items():
            if digest != code:
                others = [f"{name} {it}" for name, it in theirs.items() - versions().items()]
                difference = ", ".join(sorted(others)) or "other source code of kstage"
                raise InputError(f"scheduler: the worker {address} has {difference}; {_SAME}")

    def _lost(self) -> InputError:
        return InputError(
            f"scheduler: the connection to {self._address} was lost; run again to go on"
        )
