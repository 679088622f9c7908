"""The same jobs on a Dask cluster.

Each Dask thread hands its jobs to a `WorkerProcess` of its own. So timeouts hold as they do
locally, and a job that crashes is not tried again on one node after another.
"""

import logging
import threading
import time
import warnings
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from kstage.bench.campaign.environment import code_digest, versions
from kstage.bench.campaign.jobs import Job
from kstage.bench.campaign.store import Record
from kstage.bench.campaign.workers import POLL, WorkerProcess
from kstage.instances import InputError, InputWarning

#: Seconds to wait for the scheduler.
_CONNECTING = 5
#: Seconds to wait for a worker: for the first one, and again whenever the last one has left.
_JOINING = 30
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
        self._address, self._jobs = address, jobs
        self._has_begun = False
        self._client: Any = None
        # Dask logs a traceback for each fault that is reported here as one line.
        self._logger = logging.getLogger("distributed.client")
        self._level = self._logger.level
        self._logger.setLevel(logging.CRITICAL)
        try:
            self._client = self._connect(distributed.Client)
            self._check_workers(code)
        except BaseException:
            self.close()
            raise

    def capacity(self) -> int:
        """Twice the cluster's threads, so that none waits for a job. Raises if it is lost."""
        threads = self._threads() or self._wait_for_worker()
        return self._jobs or 2 * threads

    def submit(self, job: Job) -> Future[Record]:
        self._has_begun = True
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.get_executor(pure=False).submit(_run, job)

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=1)
        self._logger.setLevel(self._level)

    def _connect(self, client: Any) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # versions that matter are checked below
                return client(self._address, timeout=_CONNECTING, set_as_default=False)
        except Exception as error:
            raise InputError(
                f"scheduler: cannot reach {self._address} ({error}); start one with "
                "`dask scheduler`, and give the address that it prints"
            ) from None

    def _threads(self) -> int:
        with suppress(Exception):
            if self._client.status == "running":
                return sum(self._client.nthreads().values())
        raise InputError(
            f"scheduler: the connection to {self._address} was lost; run again to go on"
        )

    def _wait_for_worker(self) -> int:
        """The threads of the first workers that join."""
        state = "has lost its last worker" if self._has_begun else "has no worker yet"
        message = f"scheduler: {self._address} {state}; waiting {_JOINING} s for one"
        warnings.warn(message, InputWarning, stacklevel=2)
        deadline = time.monotonic() + _JOINING
        while not (threads := self._threads()):
            if time.monotonic() > deadline:
                raise InputError(
                    f"scheduler: no worker joined {self._address} in {_JOINING} s; "
                    f"start some with `dask worker {self._address}`, and run again to go on"
                )
            time.sleep(POLL)
        return threads

    def _check_workers(self, code: str) -> None:
        self.capacity()
        try:
            found = self._client.run(_installation)
        except Exception as error:
            raise InputError(f"scheduler: a worker cannot run kstage ({error}); {_SAME}") from None
        for address, (digest, theirs) in found.items():
            if digest != code:
                others = [f"{name} {it}" for name, it in theirs.items() - versions().items()]
                difference = ", ".join(sorted(others)) or "other source code of kstage"
                raise InputError(f"scheduler: the worker {address} has {difference}; {_SAME}")
