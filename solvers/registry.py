"""The three built-in problems, each with its parts and its phases."""

from kstage.instances import FacilityLocation, SteinerTree, VertexCover
from kstage.solvers.core.mappings import Purchases
from kstage.solvers.core.toolkit import TOOLKITS, Toolkit
from kstage.solvers.cover import formulation as cover_model
from kstage.solvers.cover import leaf_heuristic as cover_leaves
from kstage.solvers.cover import primal_dual as cover_duals
from kstage.solvers.cover.construction import quick_plan
from kstage.solvers.cover.cost_sharing import RisingDuals
from kstage.solvers.cover.rounding import ThresholdRounding
from kstage.solvers.cover.sparse_lp import CoverLp
from kstage.solvers.facility import formulation as facility_model
from kstage.solvers.facility import leaf_heuristic as facility_leaves
from kstage.solvers.facility import primal_dual as facility_duals
from kstage.solvers.facility.cost_sharing import OpeningTimes
from kstage.solvers.facility.sparse_lp import AssignmentLp
from kstage.solvers.steiner import directed_plans
from kstage.solvers.steiner import formulation as steiner_model
from kstage.solvers.steiner import leaf_heuristic as steiner_leaves
from kstage.solvers.steiner import phases as steiner
from kstage.solvers.steiner.bounding import SteinerBounding
from kstage.solvers.steiner.cost_sharing import SpanningTree
from kstage.solvers.steiner.graph_reduction import reduce_graph
from kstage.solvers.steiner.regions import regions

__all__ = ["OpeningTimes", "RisingDuals", "SpanningTree"]

TOOLKITS[SteinerTree] = Toolkit(
    algorithm=SpanningTree,
    formulation=steiner_model.constrain_leaf,
    leaf_variables=steiner_model.flow_variables,
    leaf_heuristic=steiner_leaves.HEURISTIC,
    regions=regions,
    reduction=reduce_graph,
    planner=directed_plans.planner,
    bounding=SteinerBounding,
    exact_phases=(
        steiner.one_stage_dual_ascent,
        steiner.one_stage_dynamic_program,
        steiner.one_stage_flow_bound,
        steiner.flow_branch_and_bound,
    ),
    relaxation=steiner_model.relaxation,
)
TOOLKITS[FacilityLocation] = Toolkit(
    algorithm=OpeningTimes,
    formulation=facility_model.constrain_leaf,
    leaf_heuristic=facility_leaves.HEURISTIC,
    primal_dual=facility_duals,
    construction=lambda instance: Purchases.of(facility_duals.primal_dual(instance)[0]),
    bounding=AssignmentLp,
    relaxation=lambda priced, ceiling, clock, exactly: facility_model.FacilityCuts(priced, ceiling),
)
TOOLKITS[VertexCover] = Toolkit(
    algorithm=RisingDuals,
    formulation=cover_model.constrain_leaf,
    suits_extensive=cover_model.suits_extensive,
    leaf_heuristic=cover_leaves.HEURISTIC,
    rounding=ThresholdRounding(),
    primal_dual=cover_duals,
    construction=quick_plan,
    bounding=CoverLp,
    relaxation=lambda priced, ceiling, clock, exactly: cover_model.CoverCuts(priced, bool(exactly)),
)
