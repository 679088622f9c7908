"""The one place that names the three problems. Importing `kstage.solvers` registers them."""

from kstage.instances.problems.cover import VertexCover
from kstage.instances.problems.facility import FacilityLocation
from kstage.instances.problems.steiner import SteinerTree
from kstage.solvers.anytime.bounding import BOUNDINGS
from kstage.solvers.core.toolkit import register, register_primal_dual
from kstage.solvers.cover import formulation as cover_model
from kstage.solvers.cover import leaf_heuristic as cover_leaves
from kstage.solvers.cover import primal_dual as cover_duals
from kstage.solvers.cover.cost_sharing import RisingDuals
from kstage.solvers.cover.relaxation import CoverCycles
from kstage.solvers.cover.rounding import ThresholdRounding
from kstage.solvers.cover.sparse_lp import CoverLp
from kstage.solvers.facility import formulation as facility_model
from kstage.solvers.facility import leaf_heuristic as facility_leaves
from kstage.solvers.facility import primal_dual as facility_duals
from kstage.solvers.facility.cost_sharing import OpeningTimes
from kstage.solvers.facility.relaxation import FacilityCuts
from kstage.solvers.facility.sparse_lp import AssignmentLp
from kstage.solvers.steiner import formulation as steiner_model
from kstage.solvers.steiner import leaf_heuristic as steiner_leaves
from kstage.solvers.steiner.cost_sharing import SpanningTree
from kstage.solvers.steiner.methods import first_method
from kstage.solvers.steiner.relaxation import steiner_relaxation
from kstage.solvers.steiner.split_prices import SplitPrices

__all__ = ["OpeningTimes", "RisingDuals", "SpanningTree"]

register(
    SteinerTree,
    algorithm=SpanningTree,
    formulation=steiner_model.constrain_leaf,
    leaf_heuristic=steiner_leaves.HEURISTIC,
    relaxation=steiner_relaxation,
    presolve=first_method,
    leaf_variables=steiner_model.flow_variables,
)
register(
    FacilityLocation,
    algorithm=OpeningTimes,
    formulation=facility_model.constrain_leaf,
    leaf_heuristic=facility_leaves.HEURISTIC,
    relaxation=lambda priced, ceiling, clock, exactly: FacilityCuts(priced, ceiling),
)
register(
    VertexCover,
    algorithm=RisingDuals,
    formulation=cover_model.constrain_leaf,
    leaf_heuristic=cover_leaves.HEURISTIC,
    relaxation=lambda priced, ceiling, clock, exactly: CoverCycles(priced, exactly is not None),
    rounding=ThresholdRounding(),
    suits_extensive=cover_model.suits_extensive,
)
register_primal_dual(FacilityLocation, facility_duals)
register_primal_dual(VertexCover, cover_duals)
BOUNDINGS.update({SteinerTree: SplitPrices, FacilityLocation: AssignmentLp, VertexCover: CoverLp})
