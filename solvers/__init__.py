"""Exact methods that prove Z*, and the cost-sharing algorithms."""

from kstage.solvers.core.cost_sharing import Claims, CostSharing, Solution
from kstage.solvers.core.relaxation import Relaxation, Rows
from kstage.solvers.core.toolkit import Leaf, register
from kstage.solvers.exact.exporting import export
from kstage.solvers.optimum import Optimum, Status
from kstage.solvers.registry import OpeningTimes, RisingDuals, SpanningTree
from kstage.solvers.solving import solve

__version__ = "0.4.0"
__all__ = [
    "Claims",
    "CostSharing",
    "Leaf",
    "OpeningTimes",
    "Optimum",
    "Relaxation",
    "RisingDuals",
    "Rows",
    "Solution",
    "SpanningTree",
    "Status",
    "export",
    "register",
    "solve",
]
