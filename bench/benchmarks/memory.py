"""The peak memory of the whole process, its libraries included."""

import contextlib
from collections.abc import Callable
from functools import partial

from . import workloads

_WORK: dict[str, Callable[[str], workloads.Work]] = {
    "model": workloads.model,
    "proof": partial(workloads.proof, method="auto"),
    "boosted": partial(workloads.policy, name="boosted"),
    "expectation": workloads.expectation,
}


class Memory:
    version = workloads.version(__file__)
    params = (workloads.PROBLEMS, list(_WORK))
    param_names = ("problem", "work")

    def setup_cache(self) -> None:
        """Compile the kernels, in a process of its own, so that the compiler is not weighed."""
        for problem in workloads.PROBLEMS:
            for work in _WORK.values():
                with contextlib.suppress(Exception):  # the benchmark itself will report it
                    work(problem)()

    @workloads.titled("Peak memory on a scenario tree")
    def peakmem_work(self, problem: str, work: str) -> None:
        _WORK[work](problem)()


class BlackBox:
    version = workloads.version(__file__)

    def setup_cache(self) -> None:
        workloads.black_box(runs=1)()

    @workloads.titled("Peak memory on a black box")
    def peakmem_simulate(self) -> None:
        workloads.black_box(runs=10)()
