"""The pieces of work that are timed and weighed. Each function sets one up, and returns it."""

import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numba

from kstage import bench, instances, solvers

#: asv sees an edit to a benchmark's own code only. Raise this when a workload or an instance
#: changes, so that results from before are not drawn on the same curve.
VERSION = "1"

PROBLEMS = ["steiner-tree", "facility-location", "vertex-cover"]

Work = Callable[[], object]

# Numba sets itself up at its first compilation. Done here, every forked benchmark inherits that.
numba.njit(lambda: 0)()


@cache
def model(problem: str) -> Work:
    instance = instances.generate(problem, size=120 if problem == "vertex-cover" else 20)

    def write() -> None:
        with tempfile.TemporaryDirectory() as folder:
            solvers.export(instance, Path(folder) / "model.mps")

    return write


@cache
def proof(problem: str, method: str) -> Work:
    size = {"steiner-tree": 12, "facility-location": 20, "vertex-cover": 30}[problem]
    return partial(optimum, instances.generate(problem, size=size), method)


def optimum(instance: instances.Instance, method: str = "auto") -> solvers.Optimum:
    found = solvers.solve(instance, method, threads=1)
    if not found.proved:
        raise RuntimeError(f"{instance.name}: Z* was not proved: {found.reason}")
    return found


@cache
def policy(problem: str, name: str) -> Work:
    boosted = name == "boosted"
    size, stages = (40, 4) if boosted else (14, 3)
    instance = instances.generate(problem, size=size, stages=stages)
    return partial(cost, instance, name, runs=300 if boosted else 2)


@cache
def expectation(problem: str) -> Work:
    return partial(cost, instances.generate(problem, size=30), "boosted", runs=None)


def cost(instance: instances.Instance, name: str, runs: int | None) -> float:
    """A policy's expected cost, exact if `runs` is None, with no time spent on bounding Z*."""
    given = solvers.Optimum(solvers.Status.OPTIMAL, 1.0, 1.0, None, 0.0, "none")
    return bench.evaluate(instance, name, runs=runs, exact=runs is None, optimum=given).mean


@cache
def black_box(runs: int) -> Work:
    """Steiner tree on 10,000 vertices, with five stages and some 100 clients on each path."""
    graph = instances.generate("steiner-tree", family="geometric", size=10_000, stages=1)
    process = instances.IndependentDemand(graph.problem, 0.01, stages=5, inflation=2)
    return partial(bench.simulate, process, runs=runs)
