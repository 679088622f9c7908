"""Each policy's cost over Z*. It is exact or seeded, and so free of noise."""

import statistics
from functools import cache, partial
from itertools import product

from . import library, workloads
from .workloads import Figures

_STAGES = [2, 3, 4]
_EXACT_POLICIES = ["boosted", "boosted-floor", "boosted-mean"]
#: The runs of each policy on the medium tier, and one in how many instances it is run on.
_SAMPLES = {
    "boosted": (20, 2),
    "defer": (1, 2),
    "upfront": (1, 2),
    "lp-round": (1, 7),
    "rolling": (1, 11),
}
#: Some moves of the local search pay only where the root has many children.
_MANY_SCENARIOS = "st-regular200-k2-s60-frac"


@cache
def _pinned_optimum(problem: str, stages: int) -> float:
    return workloads.optimum(workloads.pinned(problem, f"k{stages}")).lower_bound


def _exact_ratio(problem: str, stages: int, policy: str) -> float:
    # Their inflation is 2.5: a fraction sets the boosted policies apart.
    instance = workloads.pinned(problem, f"k{stages}")
    return workloads.cost(instance, policy, runs=None) / _pinned_optimum(problem, stages)


def _medium_ratios(problem: str, policy: str, runs: int = 1, period: int = 1) -> list[float]:
    names = library.medium(problem)[::period]
    return [workloads.cost(library.load(name), policy, runs) / library.BEST[name] for name in names]


def _mean_ratio(problem: str, policy: str) -> float:
    return statistics.geometric_mean(_medium_ratios(problem, policy, *_SAMPLES[policy]))


def _mean_excess(problem: str) -> float:
    return round(100 * (statistics.fmean(_medium_ratios(problem, "polished")) - 1), 6)


class Exact:
    """The boosted policies, on instances small enough for their exact expected cost."""

    version = workloads.version(__file__)
    unit = "cost / Z*"

    def setup_cache(self) -> Figures:
        cases = [*product(workloads.PROBLEMS, _STAGES, _EXACT_POLICIES)]
        cases += product(workloads.PROBLEMS, [2], ["boosted-exact"])
        return Figures({case: partial(_exact_ratio, *case) for case in cases})

    @workloads.titled(
        "Ratio: boosted sampling, exact",
        params=(workloads.PROBLEMS, _STAGES, _EXACT_POLICIES),
        param_names=("problem", "k", "policy"),
    )
    def track_boosted(self, figures: Figures, problem: str, k: int, policy: str) -> float:
        return figures[problem, k, policy]

    @workloads.titled(
        "Ratio: boosted-exact, k = 2", params=(workloads.PROBLEMS,), param_names=("problem",)
    )
    def track_boosted_exact(self, figures: Figures, problem: str) -> float:
        return figures[problem, 2, "boosted-exact"]


class Medium:
    version = workloads.version(__file__)
    unit = "cost / Z*"
    params = (workloads.PROBLEMS, list(_SAMPLES))
    param_names = ("problem", "policy")

    def setup_cache(self) -> Figures:
        return Figures({case: partial(_mean_ratio, *case) for case in product(*self.params)})

    @workloads.titled("Ratio on the medium tier")
    def track_ratio(self, figures: Figures, problem: str, policy: str) -> float:
        return figures[problem, policy]


class Polished:
    """Its ratio is so near 1 that only the excess shows a loss."""

    version = workloads.version(__file__)
    unit = "% above Z*"

    @workloads.titled(
        "Mean excess of polished on the medium tier",
        params=(workloads.PROBLEMS,),
        param_names=("problem",),
    )
    def track_excess(self, problem: str) -> float:
        return _mean_excess(problem)

    @workloads.titled("Excess of polished over the best plan known, with many scenarios")
    def track_many_scenarios(self) -> float:
        cost = workloads.cost(library.load(_MANY_SCENARIOS), "polished", runs=1)
        return round(100 * (cost / library.BEST[_MANY_SCENARIOS] - 1), 6)
