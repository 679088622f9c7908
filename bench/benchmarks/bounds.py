"""The first phase of a solve on one thread, up to its twelfth bound, on the large tier."""

import contextlib
from functools import partial

from kstage import solvers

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


class _Enough(Exception):
    pass


def _gap(problem: str) -> float:
    """Between the last bound and the best plan known."""
    name, bounds = _INSTANCES[problem], [0.0]

    def report(plan: object = None, lower_bound: float | None = None) -> None:
        if lower_bound is not None:
            bounds.append(lower_bound)
        if len(bounds) > _BOUNDS:
            raise _Enough

    with contextlib.suppress(_Enough):
        solvers.solve(library.load(name), time_limit=_LIMIT, threads=1, report=report)
    return round(100 * (1 - bounds[-1] / library.BEST[name]), 4)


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
