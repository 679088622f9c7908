"""The textbook constraints of one leaf."""

from kstage.instances.problems.cover import VertexCover
from kstage.solvers.core.formulation import Leaf
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.thresholds import FEW_VERTICES


def constrain_leaf(problem: VertexCover, leaf: Leaf) -> None:
    for edge in leaf.clients:
        leaf.require(leaf.total(leaf.owned(end) for end in set(problem.ends[edge].tolist())) >= 1)


def suits_extensive(priced: PricedTree) -> bool:
    """HiGHS's presolve and clique cuts suit a deterministic cover, whose model is small anyway."""
    return len(priced.tree) == 1 and priced.price.size > FEW_VERTICES
