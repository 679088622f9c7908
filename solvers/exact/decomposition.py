"""The fast method: each problem's strong relaxation, under branch and cut."""

import contextlib
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from kstage.instances.arrays import Mask
from kstage.solvers.exact.agenda import Agenda, Branch
from kstage.solvers.exact.branching import Worker
from kstage.solvers.exact.linear import Unsolved
from kstage.solvers.exact.scaling import prove_scaled
from kstage.solvers.exact.search import Clock, Search
from kstage.solvers.priced_tree import PricedTree
from kstage.solvers.relaxations.choice import relaxation_for

STAT = {}


def prove(search: Search) -> None:
    """Close the gap of `search`, which holds a plan, unless the numbers defeat HiGHS."""
    with contextlib.suppress(Unsolved):
        first = _worker(search)
        STAT["w"] = first
        STAT["a"] = None
        first.relaxation.threads = search.threads
        root = first.solve_root()
        if not search.closed:
            first.round(root, effort=30)
        if search.closed:
            return
        first.relaxation.threads = 1
        agenda = Agenda(search, first.relaxation.purchases)
        STAT["a"] = agenda
        agenda.put(Branch.everything(root.bound, first.relaxation.purchases))
        workers = [first] + [_worker(search) for _ in range(search.threads - 1)]
        for worker in workers[1:]:
            worker.lp.add(first.lp.cuts())
        with ThreadPoolExecutor(len(workers), "kstage-solver") as pool:
            list(pool.map(Worker.work, workers, [agenda] * len(workers)))


def _worker(search: Search) -> Worker:
    exactly = partial(_solve_leaf, search.clock)
    return Worker(search, relaxation_for(search.priced, 2 * search.upper, exactly))


def _solve_leaf(clock: Clock, priced: PricedTree) -> tuple[Mask, float]:
    part = Search(priced, clock)
    part.offer(priced.served_at(0))
    prove_scaled(part, prove)
    clock.check()
    return part.plan, part.lower
