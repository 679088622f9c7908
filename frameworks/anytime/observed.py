"""A policy under observation: what its runs show beyond their mean cost."""

from collections.abc import Iterator

import numpy as np

from kstage.frameworks.anytime.plan_policy import PlanPolicy
from kstage.frameworks.anytime.trace import Trace
from kstage.frameworks.policy import Checker, TreePolicy
from kstage.instances import Instance, Plan
from kstage.instances.support.arrays import Floats, Mask


class Observed(TreePolicy):
    """Stands in for `policy` while it is measured. It keeps the cheapest plan if `keeps_plan`."""

    def __init__(self, policy: TreePolicy, keeps_plan: bool = False) -> None:
        self.name = policy.name
        self.sees = policy.sees
        self.deterministic = policy.deterministic
        #: The cost of each run so far.
        self.run_costs: list[float] = []
        #: The trace of each, if the policy makes whole plans.
        self.traces: list[Trace] = []
        self.cheapest: Plan | None = None
        self._least_cost = np.inf
        self._policy = policy
        self._keeps_plan = keeps_plan

    def purchases(self, instance: Instance, runs: int, rng: np.random.Generator) -> Iterator[Mask]:
        if isinstance(self._policy, PlanPolicy):
            return self._policy.purchases(instance, runs, rng, self.traces)
        return self._policy.purchases(instance, runs, rng)

    def costs(
        self,
        instance: Instance,
        runs: int,
        rng: np.random.Generator,
        checker: Checker | None = None,
    ) -> Floats:
        costs_of = super().costs if isinstance(self._policy, PlanPolicy) else self._policy.costs
        costs = costs_of(instance, runs, rng, self._keeping if self._keeps_plan else self.checked)
        self.run_costs += costs.sum(axis=1).tolist()
        return costs

    def _keeping(self, instance: Instance, purchases: Iterator[Mask], runs: int) -> Floats:
        """`checked`, which also keeps the cheapest plan."""
        bought = []  # for each node, the runs and the elements of all purchases

        def noted(mask: Mask) -> Mask:
            bought.append(np.nonzero(mask))
            return mask

        costs = self.checked(instance, map(noted, purchases), runs)
        totals = costs.sum(axis=1)
        if totals.min() < self._least_cost:
            chosen = (elements[run == totals.argmin()].tolist() for run, elements in bought)
            self.cheapest, self._least_cost = Plan(tuple(map(tuple, chosen))), totals.min()
        return costs

    def expectation(self, instance: Instance, work: float) -> Floats:
        if self.deterministic:
            return super().expectation(instance, work)
        return self._policy.expectation(instance, work)

    def default_runs(self, instance: Instance) -> int:
        return self._policy.default_runs(instance)

    def chance_to_buy(self, instance: Instance) -> Floats:
        return self._policy.chance_to_buy(instance)

    def mean_draws(self, instance: Instance) -> float | None:
        return self._policy.mean_draws(instance)
