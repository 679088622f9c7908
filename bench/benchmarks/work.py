"""The solver's work on one thread, which shows a weaker method even on a noisy machine."""

import math
from collections.abc import Callable
from functools import partial

from kstage import instances, solvers

from . import library, workloads
from .workloads import Figures

#: Each group takes its own path through the solver. A figure is the sum over its instances.
_GROUPS = {
    "two-stage steiner": [
        "st-cube64-k2-s31-corr",
        "st-grid80-k2-s20-two",
        "st-geometric80-k2-s20-corr",
    ],
    "deep steiner": [
        "st-street64-k3-s41-high",
        "st-grid50-k4-s27-corr",
        "st-vlsi50-k5-s16-two",
        "st-street49-k4-s27-costs",
    ],
    "small steiner": [
        "steiner-tree-k3-n20",
        "st-davis32-k2-s8-costs",
        "st-karate34-k2-s11-high",
        "st-regular20-k4-s8-low",
    ],
    "facility location": [
        "fl-street121-k4-s16-two",
        "fl-geometric100-k2-s22-two",
        "fl-cube32-k2-s8-two",
    ],
    "vertex cover": ["vc-geometric64-k3-s25-two", "vc-street81-k6-s32-frac", "vertex-cover-k3-n50"],
}
#: The one-stage group asks for all possible clients of each of these at once.
_ONE_STAGE = [
    "st-regular50-k3-s25-frac",
    "st-street81-k2-s20-low",
    "st-random80-k4-s60-low",
    "st-grid80-k2-s20-two",
]


def _proved(name: str) -> solvers.Optimum:
    found = workloads.optimum(library.load(name), "decomposition")
    if not math.isclose(found.lower_bound, library.BEST[name], rel_tol=1e-8):
        raise RuntimeError(f"{name}: Z* is {library.BEST[name]}, not {found.lower_bound}")
    return found


def _proved_at_once(name: str) -> solvers.Optimum:
    instance = library.load(name)
    clients = [instance.problem.clients[each] for each in instance.tree.possible_clients(0)]
    flat = instances.Instance(instance.problem, instances.Node(clients=clients), name)
    return workloads.optimum(flat, "decomposition")


def _totals(prove: Callable[[str], solvers.Optimum], names: list[str]) -> dict[str, float]:
    if not hasattr(solvers.Optimum, "work"):
        raise RuntimeError("this commit does not count its work")
    counts = [vars(prove(name).work) for name in names]
    return {key: round(sum(count[key] for count in counts), 6) for key in counts[0]}


def _tracker(key: str, title: str, unit: str = "count") -> Callable[[Figures, str], float]:
    @workloads.titled(f"Work: {title}", unit=unit)
    def track(figures: Figures, group: str) -> float:
        return float(figures[group][key])

    return track


class Proof:
    version = workloads.version(__file__)
    params = ([*_GROUPS, "one stage"],)
    param_names = ("group",)

    def setup_cache(self) -> Figures:
        groups = {group: partial(_totals, _proved, names) for group, names in _GROUPS.items()}
        return Figures(groups | {"one stage": partial(_totals, _proved_at_once, _ONE_STAGE)})

    track_nodes = staticmethod(_tracker("nodes", "nodes of branch and bound"))
    track_free_purchases = staticmethod(_tracker("free_purchases", "purchases left free at nodes"))
    track_lp_solves = staticmethod(_tracker("lp_solves", "LP solves"))
    track_simplex = staticmethod(_tracker("simplex_iterations", "simplex iterations"))
    track_first_order = staticmethod(_tracker("first_order_iterations", "first-order iterations"))
    track_root_gap = staticmethod(_tracker("root_gap", "gap after the root node", "summed gap"))
