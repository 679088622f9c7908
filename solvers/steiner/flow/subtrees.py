"""Exact solves of the root's subtrees, which close a subproblem of the flow LP to nine digits.

Once the root has bought B, the best plan costs  price(B) + Σ over subtrees of Z*(subtree | B).
"""

import threading
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Mask
from kstage.solvers.core.mappings import TableSearch
from kstage.solvers.core.parameters import GAP
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.proof import Rule, encoded
from kstage.solvers.core.search import Search
from kstage.solvers.core.threads import in_parallel
from kstage.solvers.exact.proving import for_subproblem, prove
from kstage.solvers.steiner.dual_ascent import useful_edges
from kstage.solvers.steiner.flow.lagrangian import Bound
from kstage.solvers.steiner.flow.subproblem import Rules
from kstage.solvers.steiner.packings import forest

#: A subtree is proved to this fraction of the outer search's tolerance, to allow for rounding.
_TIGHTER = 0.99


class Outcome(NamedTuple):
    """A lower bound on a subproblem, and in a certifying run the dual solution that proves it."""

    bound: float
    dual: list[tuple[Rule, float]]


def solve_subtrees(
    search: TableSearch, graph: Graph, plan: Mask, duals: Bound | None, rules: Rules, threads: int
) -> Outcome:
    """Find the best plan that buys at the root what `plan` does, if that beats the search's.

    The root's subtrees are then independent. `duals` bound each of them, and rule out edges in
    those that are leaves. In a certifying run they rule out nothing, and `rules` justify them.
    """
    priced, tree = search.priced, search.priced.tree
    plan, children = plan.copy(), tree.children(0).tolist()
    spans = [slice(child, tree.end[child]) for child in children]
    paid = float(priced.price[0, plan[0]].sum())
    costs = np.array([priced.price[nodes][plan[nodes]].sum() for nodes in spans])
    bounds = np.zeros(len(children)) if duals is None else duals.of_subtrees(plan[0], graph)
    # The widest brackets come first, as they are the likeliest to rule this choice out.
    waiting = np.argsort(costs - bounds).tolist()
    subproofs: dict[int, Rule] = {}
    lock = threading.Lock()
    parameters = for_subproblem(search.parameters)
    parameters = replace(parameters, tolerance=_TIGHTER * parameters.tolerance)

    def solve(index: int, room: float) -> None:
        child, nodes = children[index], spans[index]
        price = np.minimum(priced.price[nodes], search.upper)
        price[0, plan[0]] = 0.0
        start = plan[nodes].copy()
        start[0] |= plan[0]
        if duals is not None and len(price) == 1 and search.proof is None:
            reduced = duals.reduced_prices(index, plan[0], price[0])
            slack = costs[index] * (1 + GAP) - bounds[index]
            is_useful = useful_edges(graph, reduced, tree.clients[child], slack) | start[0]
            price[0, ~is_useful] = np.inf
        subtree = PricedTree(priced.problem, tree.subtree(child), price)
        limit = bounds[index] + room + GAP * search.upper
        inner = Search(subtree, search.clock, parameters, start, limit)
        inner.step = search.step
        prove(inner)
        search.clock.check()
        with lock:
            plan[nodes] = inner.plan & ~plan[0]
            if search.proof and inner.proof and inner.lower > bounds[index]:
                search.proof.version = max(search.proof.version, inner.proof.version)
                rule = "subproof", child, price[0].tolist(), inner.proof.document()
                subproofs[index] = encoded(rule)
            bounds[index] = max(bounds[index], inner.lower)

    def work() -> None:
        while True:
            with lock:
                room = search.cutoff - paid - float(bounds.sum())
                if not waiting or room <= 0:
                    return
                index = waiting.pop()
            solve(index, room)

    try:
        in_parallel([work] * min(threads, len(children)))
    finally:
        search.offer(plan)
    dual = [(rule, 1.0) for rule in subproofs.values()]
    is_unsolved = ~np.isin(np.arange(len(children)), list(subproofs))
    if search.proof is not None and duals is not None and is_unsolved.any():
        dual.append((forest(0, plan[0], duals.degrees(is_unsolved)), 1.0))
        dual += [rule for index in np.flatnonzero(is_unsolved) for rule in rules()[spans[index]]]
    return Outcome(paid + float(bounds.sum()), dual)
