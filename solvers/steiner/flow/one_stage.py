"""First-order bounds and reductions for a large deterministic instance."""

import numpy as np

from kstage.instances.problems.adjacency import Graph
from kstage.instances.tree import Tree
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.schedule import Patience, Schedule
from kstage.solvers.core.search import Search
from kstage.solvers.steiner.flow.model import FlowModel
from kstage.solvers.steiner.flow.rounding import (
    FIRST_ROUNDING,
    ROUNDING_GROWTH,
    THOROUGH_EFFORT,
    Rounding,
)
from kstage.solvers.steiner.flow.solver import FlowSolver
from kstage.solvers.steiner.flow.start import warm_start
from kstage.solvers.steiner.reductions import useful_edges

#: The simplex method, which comes next, is slow on what a weak bound leaves.
_PATIENCE = Patience(2000, 0.02)
#: The simplex method takes over at once when this fraction of the edges is left.
_FEW_LEFT = 0.2


def reduce_one_stage(search: Search, graph: Graph, priced: PricedTree) -> PricedTree:
    """Raise the bound of `search`, and return `priced` without the edges that this rules out."""
    clients, prices = priced.tree.clients[0], priced.price[0].copy()
    # The model needs an inner node, so the clients become the leaf of a root that buys nothing.
    tree = Tree([-1, 0], [clients[:0], clients])
    nothing = np.zeros(len(prices), np.bool_)
    both = PricedTree(priced.problem, tree, np.vstack([search.priced.price] * 2))
    model = FlowModel(both, graph, 2 * search.upper, search.clock)
    solver = FlowSolver(model, search.clock)
    warm_start(model, np.vstack((nothing, search.plan)), solver.point, search.clock)
    rounding, schedule = Rounding(search, model.price[1:], seed=1), Schedule(_PATIENCE)
    next_rounding: float = FIRST_ROUNDING
    few = _FEW_LEFT * np.isfinite(prices).sum()
    while not (search.closed or schedule.stalled(search.upper) or np.isfinite(prices).sum() < few):
        solver.restrict(np.vstack((nothing, np.isfinite(prices))), np.vstack([nothing] * 2))
        solver.run(schedule.next_run)
        bound = solver.bound()
        schedule.record(bound.value)
        search.raise_bound(bound.value)
        if schedule.done >= next_rounding:
            next_rounding = ROUNDING_GROWTH * schedule.done
            rounding.improve(solver.owned()[1:], THOROUGH_EFFORT)
        reduced = bound.reduced_prices(0, nothing, prices)
        prices[~useful_edges(graph, reduced, clients, search.cutoff - bound.value)] = np.inf
    return priced.repriced(prices[None])
