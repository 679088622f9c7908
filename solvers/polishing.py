"""The local search on a whole instance, by effort or by time, for the policy `polished`."""

import contextlib
from collections.abc import Callable
from itertools import count, islice

from kstage.instances import Instance, Plan
from kstage.solvers.bounding_phase import FIRST_PLANS, BoundingPhase, planned_plans
from kstage.solvers.core.clock import Clock, Stopped
from kstage.solvers.core.mappings import InstanceSearch, PricedInstance, Purchases, TableSearch
from kstage.solvers.core.parameters import Parameters
from kstage.solvers.core.search import Search
from kstage.solvers.local.regional import RegionalSearch
from kstage.solvers.local.search import LocalSearch
from kstage.solvers.solving import reduce, whole_table

#: Under a time limit, the effort of a search doubles until it is this great.
_GREATEST_EFFORT = 1e6
#: On a large instance, the bounding phase takes this many rounds to choose the core.
_ROUNDS = 6
#: Each unit of effort also buys this many regional passes.
_PASSES = 2


def polish(
    instance: Instance,
    start: Plan,
    effort: float = 1.0,
    seed: int = 0,
    clock: Clock | None = None,
    report: Callable[[Plan], None] | None = None,
    parameters: Parameters | None = None,
) -> Plan:
    """A plan that costs no more than the feasible plan `start`.

    With a `clock`, searches of doubling effort follow each other until its time is up.
    `report` hears of `start` and of each better plan.
    """
    nodes, priced = len(instance.tree), PricedInstance(instance)
    search: InstanceSearch = Search(priced, clock or Clock(), parameters or Parameters())
    if report is not None:
        search.on_plan = lambda purchases: report(purchases.plan(nodes))
    search.offer(Purchases.of(start))
    with contextlib.suppress(Stopped):
        smaller = reduce(search)
        for plan in islice(planned_plans(smaller), FIRST_PLANS):
            smaller.offer(plan)
        table, regional = _table(smaller), RegionalSearch(seed)
        for turn in count():
            LocalSearch(table.priced, table.plan, table.report, seed + turn).polish(effort)
            for _ in range(round(_PASSES * effort) if regional.applies(table) else 0):
                regional.improve(table)
            if clock is None or not search.upper:
                break
            effort = min(2 * effort or 1.0, _GREATEST_EFFORT)
    return search.plan.plan(nodes)


def _table(search: InstanceSearch) -> TableSearch:
    """All elements, or on a large instance the core that a fractional solution suggests."""
    instance = search.priced.instance
    is_large = len(instance.tree) * len(instance.problem.costs) >= search.parameters.polished_table
    bounding = BoundingPhase.if_it_pays(search) if is_large else None
    if bounding is None:
        return whole_table(search)
    for _ in range(_ROUNDS):
        bounding.advance()
    return bounding.core_search(search.clock)[0]
