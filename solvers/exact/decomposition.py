"""The fast method: each problem's strong relaxation, under branch and cut."""

from collections.abc import Callable
from functools import partial

import numpy as np

from kstage.instances.errors import NotApplicableError
from kstage.solvers.core import thresholds
from kstage.solvers.core.first_plans import served_at
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.scaling import prove_scaled
from kstage.solvers.core.search import Clock, Search
from kstage.solvers.core.threads import in_parallel
from kstage.solvers.core.toolkit import toolkit_for
from kstage.solvers.exact.branching import BranchAndCut
from kstage.solvers.exact.linear import Unsolved
from kstage.solvers.exact.node_queue import NodeQueue, Pseudocosts, Subproblem

#: The local search's effort when it rounds the root's last solution.
_ROOT_EFFORT = 30


def prove(search: Search, interlude: Callable[[Search, int], None] | None = None) -> None:
    """Close the gap of `search`, which holds a plan, or else set its `obstacle`.

    One thread calls `interlude` between nodes, with the number that all have visited.
    """
    presolve = toolkit_for(search.priced.problem).presolve
    priced = presolve(search) if presolve else search.priced
    if not search.closed:
        branch_and_cut(search, priced, interlude)


def branch_and_cut(
    search: Search, priced: PricedTree, interlude: Callable[[Search, int], None] | None = None
) -> None:
    """`prove` after the presolve, which has left the purchases of `priced`."""
    try:
        _cut_then_branch(search, priced, interlude)
    except Unsolved:
        search.obstacle = "HiGHS failed on one of the linear programs"
    else:
        search.obstacle = "with every purchase fixed, the relaxation's bound still fell short"


def _cut_then_branch(
    search: Search, priced: PricedTree, interlude: Callable[[Search, int], None] | None
) -> None:
    first = _solver(search, priced, seed=1)
    first.relaxation.threads = search.threads
    root = first.solve_root()
    if not search.closed:
        first.round(root, _ROOT_EFFORT)
    if search.closed:
        return
    first.relaxation.threads = 1
    size = first.relaxation.purchases
    queue = NodeQueue(search)
    pseudocosts = Pseudocosts(size)
    proof = None if search.proof is None else search.proof.root
    queue.put(Subproblem.within(root.bound, np.zeros(size), np.ones(size), proof))
    tasks = [partial(first.work, queue, pseudocosts, interlude)]
    threads = min(search.threads, thresholds.COPIED_ENTRIES // (1 + len(first.lp.rows.value)))
    for seed in range(2, threads + 1):
        other = _solver(search, priced, seed)
        other.lp.copy_rows(first.lp)
        tasks.append(partial(other.work, queue, pseudocosts, None))
    in_parallel(tasks)


def _solver(search: Search, priced: PricedTree, seed: int) -> BranchAndCut:
    factory = toolkit_for(priced.problem).relaxation
    assert factory is not None
    exactly = partial(_solve_leaf, search.clock, search.proof is not None)
    relaxation = factory(priced, 2 * search.upper, search.clock, exactly)
    if search.proof is None:
        return BranchAndCut(search, relaxation, seed)
    certifying = relaxation._certifying()
    if certifying is None:
        name = type(relaxation).__name__
        raise NotApplicableError(f"certificate: the verifier has no rules for the cuts of {name}")
    return BranchAndCut(search, certifying, seed)


def _solve_leaf(clock: Clock, certify: bool, priced: PricedTree) -> Search:
    leaf = Search(priced, clock, certify=certify)
    leaf.offer(served_at(priced, 0))
    prove_scaled(leaf, prove)
    clock.check()
    return leaf
