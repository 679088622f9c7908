"""Which relaxation suits an instance."""

from kstage.instances.problems.cover import VertexCover
from kstage.instances.problems.facility import FacilityLocation
from kstage.instances.problems.steiner import SteinerTree
from kstage.solvers.exact.search import Clock
from kstage.solvers.priced_tree import PricedTree
from kstage.solvers.relaxations.base import Relaxation
from kstage.solvers.relaxations.cover import CoverCycles
from kstage.solvers.relaxations.facility import FacilityCuts
from kstage.solvers.relaxations.steiner_benders import LeafSolver, SteinerBenders
from kstage.solvers.relaxations.steiner_cuts import SteinerCuts

#: The leaves' simplex keeps dense matrices, which do not pay on larger graphs.
DENSE_EDGES = 1000


def has_relaxation(priced: PricedTree) -> bool:
    """A subclass may serve its clients in another way, so it does not count."""
    return type(priced.problem) in (SteinerTree, FacilityLocation, VertexCover)


def relaxation_for(
    priced: PricedTree, ceiling: float, clock: Clock, exactly: LeafSolver | None
) -> Relaxation:
    """No plan worth finding costs `ceiling`.

    Without a way to solve a leaf `exactly`, the result has the value of the textbook LP.
    """
    if isinstance(priced.problem, VertexCover):
        return CoverCycles(priced, strong=exactly is not None)
    if isinstance(priced.problem, FacilityLocation):
        return FacilityCuts(priced, ceiling)
    if priced.tree.stages == 1 or priced.price.shape[1] > DENSE_EDGES:
        return SteinerCuts(priced, strong=exactly is not None)
    return SteinerBenders(priced, ceiling, clock, exactly)
