"""Which of the two Steiner relaxations suits an instance."""

from kstage.solvers.core import thresholds
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.relaxation import Relaxation
from kstage.solvers.core.search import Clock
from kstage.solvers.core.toolkit import LeafSolver
from kstage.solvers.steiner.benders import SteinerBenders
from kstage.solvers.steiner.directed_cuts import SteinerCuts


def steiner_relaxation(
    priced: PricedTree, ceiling: float, clock: Clock, exactly: LeafSolver | None
) -> Relaxation:
    if priced.tree.stages == 1 or priced.price.shape[1] > thresholds.DENSE_EDGES:
        return SteinerCuts(priced, strong=exactly is not None)
    return SteinerBenders(priced, ceiling, clock, exactly)
