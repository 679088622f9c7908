"""What closes a subproblem to nine digits: exact solves of the root's subtrees, or branch and cut.

Once the root has bought B, the best plan costs  price(B) + Σ over subtrees of Z*(subtree | B).
"""

import copy
import math
import threading
from typing import NamedTuple

import numpy as np

from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Mask
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.proof import ProofLog, Rule, encoded
from kstage.solvers.core.scaling import scale_exponent
from kstage.solvers.core.search import GAP, Clock, Search
from kstage.solvers.core.threads import in_parallel
from kstage.solvers.exact import decomposition
from kstage.solvers.steiner.flow.bound import Bound
from kstage.solvers.steiner.flow.subproblem import ActiveSubproblem, Spelling
from kstage.solvers.steiner.packings import forest
from kstage.solvers.steiner.reductions import useful_edges

#: A subtree is proved to this fraction of the outer search's tolerance, to allow for rounding.
_TIGHTER = 0.99


class Outcome(NamedTuple):
    """A lower bound on a subproblem, and in a certifying run the dual solution that proves it."""

    bound: float
    dual: list[tuple[Rule, float]]


def solve_subtrees(
    search: Search, graph: Graph, plan: Mask, duals: Bound | None, rules: Spelling, threads: int
) -> Outcome:
    """Find the best plan that buys at the root what `plan` does, if that beats the search's.

    The root's subtrees are then independent. `duals` bound each, and reduce the leaves among them.
    In a certifying run, they have the `rules`, and reduce nothing.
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

    def solve(index: int, room: float) -> None:
        child, nodes = children[index], spans[index]
        price = np.minimum(priced.price[nodes], search.upper)
        price[0, plan[0]] = 0.0
        start = plan[nodes].copy()
        start[0] |= plan[0]
        if duals is not None and len(price) == 1 and search.proof is None:
            reduced = duals.reduced_prices(index, plan[0], price[0])
            slack = costs[index] * (1 + GAP) - bounds[index]
            price[0, ~(useful_edges(graph, reduced, tree.clients[child], slack) | start[0])] = (
                np.inf
            )
        subtree = PricedTree(priced.problem, tree.subtree(child), price)
        inner = _Subtree(search, subtree, start, bounds[index] + room + GAP * search.upper)
        if not inner.closed:
            decomposition.prove(inner)
        search.clock.check()
        with lock:
            plan[nodes] = inner.plan & ~plan[0]
            bound = math.ldexp(inner.lower, -inner.exponent)
            if search.proof and inner.proof and bound > bounds[index]:
                search.proof.version = max(search.proof.version, inner.proof.version)
                rule = "subproof", child, price[0].tolist(), inner.proof.document()
                subproofs[index] = encoded(rule)
            bounds[index] = max(bounds[index], bound)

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


class _Subtree(Search):
    """A search in prices that are scaled as for any proof. A bound of `limit` closes it too."""

    def __init__(self, outer: Search, priced: PricedTree, start: Mask, limit: float) -> None:
        cost = min(priced.cost(start), outer.upper)
        self.exponent = scale_exponent(cost or 1.0)
        price = np.minimum(priced.price, np.where(np.isinf(priced.price), np.inf, 2 * cost))
        super().__init__(priced.repriced(np.ldexp(price, self.exponent)), outer.clock)
        self.proof = None if outer.proof is None else ProofLog(self.exponent)
        self.tolerance = _TIGHTER * outer.tolerance
        self._limit = math.ldexp(limit, self.exponent)
        self.best, self.upper = start, self.priced.cost(start)

    @property
    def cutoff(self) -> float:
        return min(super().cutoff, self._limit)


def solve_restriction(search: Search, active: ActiveSubproblem, threads: int) -> Outcome:
    """Search the plans of `active` by branch and cut, which adds to its proof itself."""
    inner = _Restriction(search, active.sold, active.forced, threads)
    if search.proof is not None and active.proof is not None:
        inner.proof = copy.copy(search.proof)
        inner.proof.root = active.proof
    decomposition.branch_and_cut(inner, inner.priced)
    return Outcome(math.inf if inner.closed else inner.paid + inner.lower, [])


class _Restriction(Search):
    """What is `forced` is paid for in advance.

    Only plans that beat the outer incumbent are sought, and they are reported there.
    """

    def __init__(self, outer: Search, sold: Mask, forced: Mask, threads: int) -> None:
        priced, leaves = outer.priced, outer.priced.tree.leaves
        self._outer = outer
        self.paid = float(priced.price[forced].sum())
        price = np.where(sold, priced.price, np.inf)
        price[leaves] = np.minimum(priced.price[leaves], 2 * outer.upper)
        price[forced] = 0.0
        super().__init__(priced.repriced(price), Clock(parent=outer.clock), threads)
        start = outer.plan & np.isfinite(price)
        start |= forced
        start[leaves] |= (priced.owned(outer.plan) & ~priced.owned(start))[leaves]
        self.offer(start)

    @property
    def cutoff(self) -> float:
        return self._outer.cutoff - self.paid

    def offer(self, bought: Mask) -> None:
        super().offer(bought)
        self._outer.offer(bought)
