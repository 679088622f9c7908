"""The local search on a whole instance, by effort or by time."""

import contextlib

from kstage.instances.instance import Instance
from kstage.instances.plan import Plan
from kstage.solvers.anytime.narrowing import Narrowing, narrowing_pays
from kstage.solvers.core import thresholds
from kstage.solvers.core.incumbent import InstanceSearch, Purchases, Report, TableSearch
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.search import Clock, Stopped
from kstage.solvers.local.search import LocalSearch

_GREATEST_EFFORT = 1e6
#: On a large instance, the bound takes this many rounds to choose the core.
_ROUNDS = 6


def polish(
    instance: Instance,
    start: Plan,
    effort: float = 1.0,
    seed: int = 0,
    clock: Clock | None = None,
    report: Report | None = None,
) -> Plan:
    """A plan that costs no more than the feasible plan `start`.

    With a `clock`, searches of doubling effort follow each other until its time is up.
    `report(plan=...)` hears of `start` and of each better plan.
    """

    def report_plans(plan: Plan | None = None, lower_bound: float | None = None) -> None:
        if report is not None and plan is not None:
            report(plan=plan)

    search = InstanceSearch(instance, clock or Clock(), report=report_plans if report else None)
    search.offer(Purchases.of(start.masks(instance)))
    with contextlib.suppress(Stopped):
        table = _table(search)
        local = LocalSearch(table.priced, table.plan, table.report, seed)
        local.polish(effort)
        while clock is not None and search.upper:
            effort = min(2 * effort or 1.0, _GREATEST_EFFORT)
            local.polish(effort)
    assert search.incumbent is not None
    return search.incumbent.plan(len(instance.tree))


def _table(search: InstanceSearch) -> TableSearch:
    """All elements, or on a large instance the core that a fractional solution suggests."""
    instance = search.instance
    is_large = len(instance.tree) * len(instance.problem.costs) >= thresholds.POLISHED_TABLE
    if not (is_large and search.upper and narrowing_pays(instance)):
        return TableSearch(search, PricedTree.of(instance))
    narrowing = Narrowing(search)
    for _ in range(_ROUNDS):
        narrowing.advance()
    return narrowing.core_search()[0]
