"""The methods that come before the simplex-based branch and cut, and mostly close the gap."""

import contextlib

import numpy as np

from kstage.instances.errors import LimitError
from kstage.instances.problems.adjacency import Graph, first_of_trees
from kstage.instances.problems.steiner import SteinerTree
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.relaxation import undominated
from kstage.solvers.core.search import Search
from kstage.solvers.core.timing import fit_shares
from kstage.solvers.steiner import dreyfus_wagner
from kstage.solvers.steiner.reductions import ascend, useful_edges

#: The dynamic program runs if it takes no more steps than this, whatever an LP might take.
_CHEAP_PROGRAM = 3e7
#: With so few clients it runs on any graph for which its tables have no more entries than this.
_FEW_CLIENTS, _PROGRAM_ENTRIES = 11, 50_000_000
#: From this many edges on, the LP of one stage is too slow for the simplex method.
_LARGE_GRAPH = 1000
#: Benders decomposition is the quicker up to this many tree nodes × edges...
_SMALL_TREE = 1000
#: ...and, with two stages, up to this many edges.
_SMALL_GRAPH = 120


def presolve(search: Search) -> PricedTree:
    """Close `search`, or return what is left to search."""
    priced = search.priced
    assert isinstance(priced.problem, SteinerTree)
    graph, edges = priced.problem.graph, priced.price.shape[1]
    # The first-order method is imported only where it is used, since that takes a while.
    if len(priced.tree) == 1:
        if search.proof is not None:  # the verifier has no rules for these reductions
            return priced
        priced = _one_stage(search, graph)
        if not search.closed and np.isfinite(priced.price).sum() >= _LARGE_GRAPH:
            from kstage.solvers.steiner.flow.one_stage import reduce_one_stage

            with contextlib.suppress(LimitError):
                return reduce_one_stage(search, graph, priced)
    elif priced.price.size > _SMALL_TREE and (priced.tree.stages > 2 or edges > _SMALL_GRAPH):
        from kstage.solvers.steiner.flow.branching import branch_and_bound

        needy = np.array([clients.any() for clients in priced.tree.clients])
        useful = np.broadcast_to(needy[:, None], priced.price.shape)
        sold = np.isfinite(priced.price) if search.proof else undominated(priced, useful)
        try:
            branch_and_bound(search, graph, sold)
        except LimitError:
            if search.proof is None:
                _bound_leaves_apart(search, graph)
    return priced


def _bound_leaves_apart(search: Search, graph: Graph) -> None:
    """A weak bound in little memory: split each price among the leaves, and ascend on each."""
    tree, total = search.priced.tree, 0.0
    price = np.minimum(search.priced.price, search.upper)
    fit_shares(tree, price, shares := price.copy())
    for leaf in tree.leaves:
        search.clock.check()
        total += ascend(graph, shares[leaf], tree.clients[leaf])[0]
        search.raise_bound(total)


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
    is_few = len(apart) <= _FEW_CLIENTS and vertices << len(apart) <= _PROGRAM_ENTRIES
    if len(apart) and (is_few or dreyfus_wagner.steps(len(apart), vertices) <= _CHEAP_PROGRAM):
        use, cost = dreyfus_wagner.best_tree(graph, prices, apart, search.clock)
        search.offer((use | is_free)[None])
        search.raise_bound(cost)
    return priced.repriced(prices[None])
