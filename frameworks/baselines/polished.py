"""Boosted sampling's plan, improved by local search."""

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from kstage.frameworks.anytime.observed import Observed
from kstage.frameworks.anytime.plan_policy import PlanPolicy
from kstage.frameworks.anytime.recorder import Recorder, Run
from kstage.frameworks.paper.boosted import Boosted
from kstage.frameworks.policy import Guarantee
from kstage.instances import Instance, Plan
from kstage.instances.support.values import as_count, as_number
from kstage.solvers import CostSharing
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.parameters import Parameters
from kstage.solvers.core.plans import without_free_extras
from kstage.solvers.core.toolkit import toolkit_for
from kstage.solvers.polishing import polish
from kstage.solvers.solving import quick_plan

#: How many runs of `boosted` compete to be the start. Against the clock one does, since on a large
#: instance each takes seconds.
_STARTS = 8
#: Under a limit that is the campaign's and not its own, the search ends once it has gone on for
#: this many times as long as it took to find its best plan.
_PATIENCE = 100
#: It goes on for at least this many seconds after that plan.
_SHORTEST = 1.0


class Polished(PlanPolicy):
    """Local search from the cheapest of a few runs of `boosted`.

    Without a time limit, effort is counted in steps. So an instance has one plan for each effort
    and seed, and its cost is exact.

    Parameters
    ----------
    algorithm : subclass of CostSharing, optional
        The cost-sharing algorithm of `boosted`. By default, the problem's own.
    effort : float, optional
        A multiple of the default budget, which is about a second at most.
    time_limit : float, optional
        Search for so many seconds, in rounds that begin with `effort` and double it.
    seed : int, optional
        By default 0, and with a time limit the seed of the campaign.

    Raises
    ------
    InputError
        If a parameter is negative or not a finite number.

    Examples
    --------
    >>> from kstage.frameworks import get_policy
    >>> from kstage.instances import check, generate
    >>> instance = generate("vertex-cover", size=6, stages=2)
    >>> check(instance, get_policy("polished[effort=2]").plan(instance)).feasible
    True
    """

    name = "polished"
    deterministic = True
    _ends_when_idle = False

    def __init__(
        self,
        algorithm: type[CostSharing] | None = None,
        effort: float | None = None,
        time_limit: float | None = None,
        seed: int | None = None,
    ) -> None:
        self.boosted = Boosted(algorithm)
        self._has_default_algorithm = algorithm is None
        self.effort = None if effort is None else as_number(effort, "effort", "effort")
        self.seed = None if seed is None else as_count(seed, "seed", least=0)
        if time_limit is not None:
            self.time_limit = as_number(time_limit, "time_limit", "time in seconds")

    def entered(self, seed: int, contest_limit: float | None) -> Self:
        entrant = copy.copy(self)
        if self.effort is None and self.time_limit is None:
            entrant.time_limit, entrant._ends_when_idle = contest_limit, True
        if self.seed is None and entrant.time_limit is not None:
            entrant.seed = seed
        return entrant

    def guarantee(self, instance: Instance) -> Guarantee:
        """That of `boosted`, whose plan the search never makes worse."""
        kept = self.boosted.guarantee(instance)
        return kept if kept.bound is None else replace(kept, reason=f"{kept.reason}, for its start")

    def start(self, instance: Instance, seed: int = 0) -> Plan:
        """The cheapest of a few plans of `boosted`, or with a time limit its first.

        Where even that one would take seconds, it is the solver's quick plan, provided that this
        costs no more than that of `primal-dual`, whose guarantee is the stronger one.
        """
        has_primal_dual = toolkit_for(instance.problem).primal_dual is not None
        if self.time_limit is not None and has_primal_dual and self._has_default_algorithm:
            purchases = quick_plan(instance, Parameters())
            if purchases is not None:
                return purchases.plan(len(instance.tree))
        runs = Observed(self.boosted, keeps_plan=True)
        runs.name = f"{self.name}: the start from boosted"
        starts = _STARTS if instance.stages > 1 and self.time_limit is None else 1
        runs.costs(instance, starts, np.random.default_rng(seed))
        assert runs.cheapest is not None
        return runs.cheapest

    def make_plan(self, instance: Instance, seed: int) -> Plan:
        return without_free_extras(instance, self._search(instance, seed))

    def record(self, instance: Instance, seed: int) -> Run:
        recorder = Recorder(self.name, instance, self.limit)
        return recorder.finish(self._search(instance, seed, recorder))

    def _search(self, instance: Instance, seed: int, recorder: Recorder | None = None) -> Plan:
        if self.seed is not None or self.time_limit is None:
            seed = self.seed or 0
        clock = None if self.time_limit is None else Clock(parent=Clock(self.time_limit))

        def report(plan: Plan) -> None:
            if recorder is not None:
                recorder.add(recorder.seconds, plan)
                if clock is not None and self._ends_when_idle:
                    clock.allow(max(_PATIENCE * recorder.seconds, _SHORTEST))

        effort = 1.0 if self.effort is None else self.effort
        return polish(instance, self.start(instance, seed), effort, seed, clock, report)
