"""The first bounds of a solve on one thread: on the large tier, and on a street network."""

import contextlib
import random
from functools import partial
from typing import Any

from kstage import instances, solvers

from . import library, workloads
from .workloads import Figures

_INSTANCES = {
    "steiner-tree": "st-cube256-k5-s81-high",
    "facility-location": "fl-vlsi299-k6-s243-low",
    "vertex-cover": "vc-lesmis77-k6-s243-low",
}
_BOUNDS = 12
#: Only a commit that reports fewer bounds meets this limit, in seconds.
_LIMIT = 30
#: The street network has this many corners on a side, and is solved up to this many bounds.
_CORNERS, _STREET_BOUNDS = 30, 20


class _Enough(Exception):
    pass


def _bracket(instance: instances.Instance, count: int) -> tuple[float, instances.Plan]:
    """The bound and the plan once `count` bounds have been reported."""
    bounds, plans = [0.0], []

    def report(plan: instances.Plan | None = None, lower_bound: float | None = None) -> None:
        if plan is not None:
            plans.append(plan)
        if lower_bound is not None:
            bounds.append(lower_bound)
        if len(bounds) > count:
            raise _Enough

    with contextlib.suppress(_Enough):
        solvers.solve(instance, time_limit=_LIMIT, threads=1, report=report)
    return bounds[-1], plans[-1]


def _gap(problem: str) -> float:
    """Between the last bound and the best plan known."""
    name = _INSTANCES[problem]
    return round(100 * (1 - _bracket(library.load(name), _BOUNDS)[0] / library.BEST[name]), 4)


def _streets() -> instances.Instance:
    """A lattice with gaps, and 4 × 8 scenarios that each draw from the same 80 homes."""
    rng, corners = random.Random(0), range(_CORNERS**2)
    pairs = [(v - _CORNERS, v) for v in corners[_CORNERS:]]
    pairs += [(v - 1, v) for v in corners if v < _CORNERS or (v % _CORNERS and rng.random() < 0.6)]
    edges = [(u, v, 50 + int(50 * rng.random())) for u, v in pairs if u >= 0]
    homes = {int(len(corners) * rng.random()) for _ in range(80)}

    def node(branching: list[int], **fields: Any) -> instances.Node:
        if not branching:
            return instances.Node(
                clients=[v for v in sorted(homes) if rng.random() < 0.3], **fields
            )
        step = {"probability": 1 / branching[0], "inflation": 1.5}
        children = [node(branching[1:], **step) for _ in range(branching[0])]
        return instances.Node(children=children, **fields)

    root = (len(corners) + _CORNERS) // 2
    return instances.Instance(instances.SteinerTree(root, edges), node([4, 8]))


class Streets:
    version = workloads.version(__file__)

    @workloads.titled("Gap on a street network", unit="%")
    def track_gap(self) -> float:
        instance = _streets()
        bound, plan = _bracket(instance, _STREET_BOUNDS)
        return round(100 * (1 - bound / instances.check(instance, plan).cost), 4)


class FirstPlan:
    version = workloads.version(__file__)
    params = (workloads.PROBLEMS,)
    param_names = ("problem",)

    @workloads.titled("Excess of the plan at the first bound", unit="% above the best plan")
    def track_excess(self, problem: str) -> float:
        instance = library.load(_INSTANCES[problem])
        cost = instances.check(instance, _bracket(instance, 1)[1]).cost
        return round(100 * (cost / library.BEST[_INSTANCES[problem]] - 1), 4)


class FirstPhase:
    version = workloads.version(__file__)
    params = (workloads.PROBLEMS,)
    param_names = ("problem",)
    number, repeat, warmup_time = 1, 2, 0

    def setup_cache(self) -> Figures:
        """This also compiles the kernels, in a process of its own."""
        return Figures({problem: partial(_gap, problem) for problem in _INSTANCES})

    @workloads.titled("Gap left by the first bounds", unit="% below the best plan")
    def track_gap(self, figures: Figures, problem: str) -> float:
        return figures[problem]

    @workloads.titled("Time to the first bounds")
    def time_bounds(self, figures: Figures, problem: str) -> None:
        _gap(problem)

    @workloads.titled("Peak memory up to the first bounds")
    def peakmem_bounds(self, figures: Figures, problem: str) -> None:
        _gap(problem)
