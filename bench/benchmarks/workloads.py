"""The pieces of work that are timed and weighed. Each function sets one up, and returns it.

No instance comes from the generators of the commit that is measured: a change to those would
pass for one in speed or quality.
"""

import hashlib
import tempfile
import traceback
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numba

from kstage import bench, instances, solvers

PROBLEMS = ["steiner-tree", "facility-location", "vertex-cover"]

_PINNED = Path(__file__).with_name("pinned")
#: Seconds after which a proof fails, so that an old or a broken commit costs little time.
_PROOF_LIMIT = 30

Work = Callable[[], object]
Benchmark = TypeVar("Benchmark", bound=Callable[..., Any])

# Numba sets itself up at its first compilation. Done here, every forked benchmark inherits that.
numba.njit(lambda: 0)()


class Figures:
    """Figures that are computed in one process, for asv's `setup_cache`. Each fails by itself."""

    def __init__(self, tasks: Mapping[Any, Callable[[], Any]]) -> None:
        self._values = {}
        self._errors = {}
        for key, task in tasks.items():
            try:
                self._values[key] = task()
            except Exception:
                self._errors[key] = traceback.format_exc()

    def __getitem__(self, key: object) -> Any:
        if key in self._errors:
            raise RuntimeError(self._errors[key])
        return self._values[key]


def version(module: str) -> str:
    """Changes with `module`, a workload or an instance, so that one curve shows one measurement.

    asv by itself sees only an edit to a benchmark's own lines. The library is frozen.
    """
    files = Path(module), Path(__file__), *sorted(_PINNED.glob("*.json"))
    return hashlib.sha256("".join(file.read_text("utf-8") for file in files).encode()).hexdigest()


def titled(title: str, **attributes: object) -> Callable[[Benchmark], Benchmark]:
    """Name a benchmark on asv's site, and set other attributes that asv reads."""

    def mark(benchmark: Benchmark) -> Benchmark:
        vars(benchmark).update(attributes, pretty_name=title)
        return benchmark

    return mark


def pinned(problem: str, which: str) -> instances.Instance:
    return instances.load(_PINNED / f"{problem}-{which}.json")


@cache
def model(problem: str) -> Work:
    instance = pinned(problem, {"vertex-cover": "large"}.get(problem, "medium"))

    def write() -> None:
        with tempfile.TemporaryDirectory() as folder:
            solvers.export(instance, Path(folder) / "model.mps")

    return write


@cache
def proof(problem: str, method: str) -> Work:
    return partial(optimum, pinned(problem, "medium"), method)


def optimum(instance: instances.Instance, method: str = "auto") -> solvers.Optimum:
    found = solvers.solve(instance, method, time_limit=_PROOF_LIMIT, threads=1)
    if not found.proved:
        raise RuntimeError(f"{instance.name}: Z* was not proved: {found.reason}")
    return found


@cache
def policy(problem: str, name: str) -> Work:
    which, runs = {"boosted": ("large", 300), "polished": ("large", 2)}.get(name, ("k3", 2))
    return partial(cost, pinned(problem, which), name, runs)


@cache
def expectation(problem: str) -> Work:
    return partial(cost, pinned(problem, "medium"), "boosted", runs=None)


def cost(instance: instances.Instance, name: str, runs: int | None) -> float:
    """A policy's expected cost, exact if `runs` is None, with no time spent on bounding Z*."""
    given = solvers.Optimum(solvers.Status.OPTIMAL, 1.0, 1.0, None, 0.0, "none")
    return bench.evaluate(instance, name, runs=runs, exact=runs is None, optimum=given).mean


@cache
def black_box(runs: int) -> Work:
    """Steiner tree on a 100 × 100 grid, with five stages and some 100 clients on each path."""
    pairs = [(v, v + 1) for v in range(10_000) if (v + 1) % 100]
    pairs += [(v, v + 100) for v in range(9_900)]
    grid = instances.SteinerTree(0, [(u, v, 1 + u * v % 19) for u, v in pairs])
    process = instances.IndependentDemand(grid, 0.01, stages=5, inflation=2)
    return partial(bench.simulate, process, runs=runs)
