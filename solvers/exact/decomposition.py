"""The fast method: each problem's strong relaxation, under branch and cut."""

import contextlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from kstage.instances.arrays import Mask
from kstage.instances.problems.steiner import SteinerTree
from kstage.solvers.exact.agenda import Agenda, Branch
from kstage.solvers.exact.branching import Worker
from kstage.solvers.exact.linear import Unsolved
from kstage.solvers.exact.scaling import prove_scaled
from kstage.solvers.exact.search import Clock, Search
from kstage.solvers.priced_tree import PricedTree
from kstage.solvers.relaxations.ascent import reduce_steiner, shared_bounds
from kstage.solvers.relaxations.choice import DENSE_EDGES, relaxation_for


def prove(search: Search, interlude: Callable[[Search, int], None] | None = None) -> None:
    """Close the gap of `search`, which holds a plan, unless the numbers defeat HiGHS.

    One worker calls `interlude` between branches, with the number that all have visited.
    """
    priced = _ascend(search) if isinstance(search.priced.problem, SteinerTree) else search.priced
    if search.closed:
        return
    with contextlib.suppress(Unsolved):
        first = _worker(search, priced, 1)
        first.relaxation.threads = search.threads
        root = first.solve_root()
        if not search.closed:
            first.round(root, effort=30)
        if search.closed:
            return
        first.relaxation.threads = 1
        size = first.relaxation.purchases
        agenda = Agenda(search, size)
        agenda.put(Branch.within(root.bound, np.zeros(size), np.ones(size)))
        workers = [first] + [_worker(search, priced, 1 + seed) for seed in range(1, search.threads)]
        for worker in workers[1:]:
            worker.lp.copy_rows(first.lp)
        with ThreadPoolExecutor(len(workers), "kstage-solver") as pool:
            jobs = [pool.submit(w.work, agenda, interlude if w is first else None) for w in workers]
        for job in jobs:
            job.result()


def _ascend(search: Search) -> PricedTree:
    """Bound a Steiner instance without an LP, where that pays. Returns what is left to search."""
    priced = search.priced
    if len(priced.tree) == 1:
        priced, bound = reduce_steiner(priced, search.cutoff)
        search.raise_bound(bound)
    elif priced.price.shape[1] > DENSE_EDGES // 2:
        for bound in shared_bounds(priced, 2 * search.upper, rounds=30):
            search.raise_bound(bound)
            search.clock.check()
    return priced


def _worker(search: Search, priced: PricedTree, seed: int) -> Worker:
    exactly = partial(_solve_leaf, search.clock)
    return Worker(search, relaxation_for(priced, 2 * search.upper, search.clock, exactly), seed)


def _solve_leaf(clock: Clock, priced: PricedTree) -> tuple[Mask, float]:
    part = Search(priced, clock)
    part.offer(priced.served_at(0))
    prove_scaled(part, prove)
    clock.check()
    return part.plan, part.lower
