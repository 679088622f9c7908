"""Exact methods that prove Z*, and the cost-sharing algorithms."""

from kstage.solvers.exact.exporting import export
from kstage.solvers.exact.formulations import Leaf
from kstage.solvers.exact.solving import Optimum, Status, solve
from kstage.solvers.registry import register
from kstage.solvers.sharing.base import Claims, CostSharing, Solution
from kstage.solvers.sharing.cover import RisingDuals
from kstage.solvers.sharing.facility import OpeningTimes
from kstage.solvers.sharing.steiner import SpanningTree

__all__ = [
    "Claims",
    "CostSharing",
    "Leaf",
    "OpeningTimes",
    "Optimum",
    "RisingDuals",
    "Solution",
    "SpanningTree",
    "Status",
    "export",
    "register",
    "solve",
]
