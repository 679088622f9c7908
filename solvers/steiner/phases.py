"""The exact phases of Steiner tree. Each acts only on the instances that it suits.

They mostly close the gap. Branch and cut gets what they leave, and all small instances. The flow LP
is imported only where it is used, since that takes longer than a tiny solve.
"""

import contextlib

import numpy as np

from kstage.instances import LimitError, SteinerTree
from kstage.instances.problems.adjacency import Graph, first_of_trees
from kstage.instances.support.arrays import Mask
from kstage.solvers.core.mappings import TableSearch
from kstage.solvers.steiner import dreyfus_wagner
from kstage.solvers.steiner.dual_ascent import ascend, packed_cuts, useful_edges
from kstage.solvers.steiner.packings import cut_names, packing

#: The dynamic program's tables have at most this many entries.
_PROGRAM_ENTRIES = 50_000_000


def one_stage_dual_ascent(search: TableSearch) -> None:
    """Bound by dual ascent, and rule out each edge whose reduced prices exceed the gap."""
    if len(search.priced.tree) > 1:
        return
    graph, prices, clients = _graph(search), search.priced.price[0], search.priced.tree.clients[0]
    if search.proof is None:
        bound, reduced = ascend(graph, prices, clients, search.parameters.large_graph)
        search.raise_bound(bound)
        if not search.closed:
            _rule_out(search, ~useful_edges(graph, reduced, clients, search.cutoff - bound))
    elif len(prices) < search.parameters.large_graph:
        # The verifier has a rule for an edge's own reduced price, but none for paths through it.
        sets, weights, reduced = packed_cuts(graph, prices, clients)
        bound = float(weights.sum())
        search.raise_bound(bound)
        is_expensive = reduced.reshape(-1, 2).min(axis=1) > search.cutoff - bound
        withdrawn = is_expensive & np.isfinite(prices) & ~search.plan[0] & (not search.closed)
        rule = packing(0, zip(cut_names(sets), weights.tolist(), strict=True))
        search.proof.root.bound([(rule, 1.0)], withdrawn[None])
        _rule_out(search, withdrawn)


def one_stage_dynamic_program(search: TableSearch) -> None:
    """With few clients, solve what is left by the method of Dreyfus and Wagner."""
    if len(search.priced.tree) > 1 or search.proof is not None:
        return
    graph, prices, parameters = _graph(search), search.presolved.price[0], search.parameters
    # Clients that free edges join count as one.
    is_free = prices == 0
    clients = np.setdiff1d(first_of_trees(graph, is_free)[search.priced.tree.clients[0]], [0])
    vertices = len(np.unique(graph.tail[np.repeat(np.isfinite(prices), 2)]))
    fits = (
        len(clients) <= parameters.program_clients and vertices << len(clients) <= _PROGRAM_ENTRIES
    )
    is_quick = dreyfus_wagner.steps(len(clients), vertices) <= parameters.program_steps
    if len(clients) and (fits or is_quick):
        use, cost = dreyfus_wagner.best_tree(graph, prices, clients, search.clock)
        search.offer((use | is_free)[None])
        search.raise_bound(cost)


def one_stage_flow_bound(search: TableSearch) -> None:
    """On a large graph, bound by the flow LP, and rule out more edges by its reduced prices."""
    if len(search.priced.tree) > 1 or search.proof is not None:
        return
    if np.isfinite(search.presolved.price).sum() >= search.parameters.large_graph:
        from kstage.solvers.steiner.flow.one_stage import needless_edges

        with contextlib.suppress(LimitError):
            _rule_out(search, needless_edges(search, _graph(search)))


def flow_branch_and_bound(search: TableSearch) -> None:
    """With several stages, branch and bound on the flow LP."""
    (nodes, edges), parameters = search.priced.price.shape, search.parameters
    if nodes > 1 and nodes * edges > parameters.small_table and edges > parameters.tiny_graph:
        from kstage.solvers.steiner.flow.branching import branch_and_bound

        with contextlib.suppress(LimitError):
            branch_and_bound(search, _graph(search))


def _graph(search: TableSearch) -> Graph:
    assert isinstance(search.priced.problem, SteinerTree)
    return search.priced.problem.graph


def _rule_out(search: TableSearch, edges: Mask) -> None:
    search.presolved = search.priced.repriced(np.where(edges, np.inf, search.presolved.price))
