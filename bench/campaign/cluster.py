"""The same jobs on a Dask cluster.

Each Dask thread hands its jobs to a `Worker` of its own. So timeouts hold as they do locally, and
a job that crashes is not tried again on one node after another.
"""

import logging
import queue
import threading
import uuid
import warnings
from contextlib import suppress
from typing import Any

from kstage.bench.campaign.environment import code_digest, versions
from kstage.bench.campaign.jobs import Job
from kstage.bench.campaign.outcomes import Failure, Record
from kstage.bench.campaign.workers import Worker
from kstage.instances.errors import InputError

#: Seconds to wait for the scheduler, and then for its first worker.
_CONNECTING, _STAFFING = 5, 30
_SAME = "install the same kstage and libraries on the scheduler and on every worker"

_thread = threading.local()


def _run(job: Job) -> Record:
    if not hasattr(_thread, "worker"):
        _thread.worker = Worker()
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
        self._client = self._connect()
        try:
            self._check_workers(code)
        except BaseException:
            self.close()
            raise

    @property
    def capacity(self) -> int:
        """Twice the threads that the cluster has now, so that none waits for its next job."""
        try:
            return self._jobs or max(2 * sum(self._client.nthreads().values()), 1)
        except Exception:
            raise self._lost() from None

    def submit(self, job: Job) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(_run, job, key=f"kstage-{uuid.uuid4().hex}")
        self._under_way[future] = job
        future.add_done_callback(self._done.put)

    def wait(self) -> tuple[Job, Record]:
        future = None
        while future is None:
            with suppress(queue.Empty):
                future = self._done.get(timeout=0.2)
            if self._client.status != "running":
                raise self._lost()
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

    def _connect(self) -> Any:
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # versions that matter are checked below
                return self._dask.Client(self._address, timeout=_CONNECTING, set_as_default=False)
        except Exception as error:
            raise InputError(
                f"scheduler: cannot reach {self._address} ({error}); start one with "
                "`dask scheduler`, and give the address that it prints"
            ) from None

    def _check_workers(self, code: str) -> None:
        try:
            self._client.wait_for_workers(1, timeout=_STAFFING)
        except TimeoutError:
            raise InputError(
                f"scheduler: no worker joined {self._address} in {_STAFFING} s; "
                f"start some with `dask worker {self._address}`"
            ) from None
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
