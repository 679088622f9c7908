"""Which exact method a Steiner instance gets first. `core.thresholds` has the sizes.

One stage goes to dual ascent and the dynamic program, and a tree to branch and bound on the flow
LP. These mostly close the gap. Branch and cut gets what they leave, and all small instances.
"""

import contextlib

import numpy as np

from kstage.instances.errors import LimitError
from kstage.instances.problems.adjacency import Graph, first_of_trees
from kstage.instances.problems.steiner import SteinerTree
from kstage.solvers.core import thresholds
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.relaxation import undominated
from kstage.solvers.core.search import Search
from kstage.solvers.steiner import dreyfus_wagner
from kstage.solvers.steiner.packings import cut_names, packing
from kstage.solvers.steiner.reductions import ascend, packed_cuts, useful_edges


def first_method(search: Search) -> PricedTree:
    """Close `search`, or return what is left to search."""
    priced = search.priced
    assert isinstance(priced.problem, SteinerTree)
    graph, edges = priced.problem.graph, priced.price.shape[1]
    few_edges = thresholds.SMALL_GRAPH if priced.tree.stages == 2 else thresholds.TINY_GRAPH
    # The first-order method is imported only where it is used, since that takes a while.
    if len(priced.tree) == 1:
        if search.proof is not None:  # the verifier has no rules for the other reductions
            return _certified_ascent(search, graph) if edges < thresholds.LARGE_GRAPH else priced
        priced = _one_stage(search, graph)
        if not search.closed and np.isfinite(priced.price).sum() >= thresholds.LARGE_GRAPH:
            from kstage.solvers.steiner.flow.one_stage import reduce_one_stage

            with contextlib.suppress(LimitError):
                return reduce_one_stage(search, graph, priced)
    elif priced.price.size > thresholds.SMALL_TREE and edges > few_edges:
        from kstage.solvers.steiner.flow.branching import branch_and_bound

        needy = np.array([clients.any() for clients in priced.tree.clients])
        useful = np.broadcast_to(needy[:, None], priced.price.shape)
        sold = np.isfinite(priced.price) if search.proof else undominated(priced, useful)
        with contextlib.suppress(LimitError):
            branch_and_bound(search, graph, sold)
    return priced


def _certified_ascent(search: Search, graph: Graph) -> PricedTree:
    """Bound by dual ascent, and withdraw each edge whose reduced price alone closes the gap."""
    assert search.proof is not None
    priced = search.priced
    prices = priced.price[0]
    sets, weights, reduced = packed_cuts(graph, prices, priced.tree.clients[0])
    bound = float(weights.sum())
    search.raise_bound(bound)
    is_dear = reduced.reshape(-1, 2).min(axis=1) > search.cutoff - bound
    withdrawn = is_dear & np.isfinite(prices) & ~search.plan[0] & (not search.closed)
    rule = packing(0, zip(cut_names(sets), weights.tolist(), strict=True))
    search.proof.root.bound([(rule, 1.0)], withdrawn[None])
    return priced.repriced(np.where(withdrawn, np.inf, prices)[None])


def _one_stage(search: Search, graph: Graph) -> PricedTree:
    """Bound and reduce by dual ascent, and finish by dynamic programming if the clients are few."""
    priced = search.priced
    prices, clients = priced.price[0], priced.tree.clients[0]
    bound, reduced = ascend(graph, prices, clients)
    search.raise_bound(bound)
    if search.closed:
        return priced
    prices = np.where(useful_edges(graph, reduced, clients, search.cutoff - bound), prices, np.inf)
    # Clients that free edges join count as one.
    is_free = prices == 0
    apart = np.setdiff1d(first_of_trees(graph, is_free)[clients], [0])
    vertices = len(np.unique(graph.tail[np.repeat(np.isfinite(prices), 2)]))
    is_few = (
        len(apart) <= thresholds.FEW_CLIENTS
        and vertices << len(apart) <= thresholds.PROGRAM_ENTRIES
    )
    if len(apart) and (
        is_few or dreyfus_wagner.steps(len(apart), vertices) <= thresholds.CHEAP_PROGRAM
    ):
        use, cost = dreyfus_wagner.best_tree(graph, prices, apart, search.clock)
        search.offer((use | is_free)[None])
        search.raise_bound(cost)
    return priced.repriced(prices[None])
