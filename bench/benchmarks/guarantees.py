"""The ratio and the time of the policies that have guarantees beyond the paper's."""

import statistics
from functools import partial

from . import library, workloads
from .speed import _Timed
from .workloads import Figures

#: By label: the problem, the policy, and its runs on one instance.
_CASES = {
    "primal-dual, facility location": ("facility-location", "primal-dual", 1),
    "primal-dual, vertex cover": ("vertex-cover", "primal-dual", 1),
    "boosted-ordered": ("vertex-cover", "boosted-ordered", 20),
    "boosted, 12 draws": ("steiner-tree", "boosted[draws=12]", 20),
    "boosted, merged within 2": ("steiner-tree", "boosted[merge=2]", 20),
}
#: The ratio is the mean over every so many instances of the medium tier.
_PERIOD = 3
#: The instances of the library that are timed.
_TIMED = {
    "facility-location": "fl-vlsi299-k6-s243-low",
    "vertex-cover": "vc-lesmis77-k6-s243-low",
    "steiner-tree": "st-regular200-k2-s60-frac",
}


def _mean_ratio(problem: str, policy: str, runs: int) -> float:
    return statistics.geometric_mean(
        workloads.cost(library.load(name), policy, runs) / library.BEST[name]
        for name in library.medium(problem)[::_PERIOD]
    )


class Ratio:
    version = workloads.version(__file__)
    unit = "cost / Z*"
    params = (list(_CASES),)
    param_names = ("policy",)

    def setup_cache(self) -> Figures:
        return Figures({label: partial(_mean_ratio, *case) for label, case in _CASES.items()})

    @workloads.titled("Ratio on the medium tier: policies beyond the paper")
    def track_ratio(self, figures: Figures, label: str) -> float:
        return figures[label]


class Time(_Timed):
    version = workloads.version(__file__)
    params = (list(_CASES),)
    param_names = ("policy",)

    def setup(self, label: str) -> None:
        problem, policy, runs = _CASES[label]
        self.work = partial(workloads.cost, library.load(_TIMED[problem]), policy, runs)

    @workloads.titled("Time to run a policy beyond the paper")
    def time_run(self, label: str) -> None:
        self.work()
