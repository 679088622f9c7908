"""Bounds and reductions by the flow LP, for a large instance with one stage."""

import numpy as np

from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Mask
from kstage.instances.tree import Tree
from kstage.solvers.core.first_order import Patience, Schedule
from kstage.solvers.core.mappings import TableSearch
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.steiner.dual_ascent import useful_edges
from kstage.solvers.steiner.flow.model import FlowModel
from kstage.solvers.steiner.flow.rounding import Rounding
from kstage.solvers.steiner.flow.solver import FlowSolver
from kstage.solvers.steiner.flow.start import warm_start

#: The patience is long, since branch and cut is slow on what a weak bound leaves.
_PATIENCE = Patience(2000, 0.02)
#: Branch and cut takes over at once when only this fraction of the edges is left.
_FEW_LEFT = 0.2


def needless_edges(search: TableSearch, graph: Graph) -> Mask:
    """Raise the bound of `search`, and return the edges that are in no better tree."""
    priced = search.priced
    clients, prices = priced.tree.clients[0], search.presolved.price[0].copy()
    # The model needs an inner node, so the clients become the leaf of a root that buys nothing.
    tree = Tree([-1, 0], [clients[:0], clients])
    nothing = np.zeros(len(prices), np.bool_)
    two_nodes = PricedTree(priced.problem, tree, np.vstack([priced.price] * 2))
    model = FlowModel(two_nodes, graph, 2 * search.upper, search.clock, search.parameters)
    solver = FlowSolver(model, search.clock)
    warm_start(model, np.vstack((nothing, search.plan)), solver.point, search.clock)
    rounding, schedule = Rounding(search, model.price[1:], seed=1), Schedule()
    few = _FEW_LEFT * np.isfinite(prices).sum()
    while not search.closed and np.isfinite(prices).sum() >= few:
        solver.restrict(np.vstack((nothing, np.isfinite(prices))), np.vstack([nothing] * 2))
        solver.run(schedule.next_run)
        bound = solver.bound()
        schedule.record(bound.value)
        search.raise_bound(bound.value)
        if rounding.is_due(schedule.done):
            rounding.improve(solver.owned()[1:], at_root=True)
        reduced = bound.reduced_prices(0, nothing, prices)
        prices[~useful_edges(graph, reduced, clients, search.cutoff - bound.value)] = np.inf
        if schedule.stalled(_PATIENCE, search.upper):
            break
    return np.isinf(prices)
