"""A policy under observation: what its runs show beyond their mean cost."""

from collections.abc import Iterator

import numpy as np

from kstage.frameworks.anytime.plan_policy import PlanPolicy
from kstage.frameworks.anytime.trace import Trace
from kstage.frameworks.policy import TreePolicy
from kstage.instances.instance import Instance
from kstage.instances.plan import Plan
from kstage.instances.support.arrays import Floats, Indices, Mask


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
        self._policy = policy
        self._keeps_plan = keeps_plan
        #: For each node of the latest batch, the runs and the elements of all purchases.
        self._bought: list[tuple[Indices, ...]] = []

    def purchases(self, instance: Instance, runs: int, rng: np.random.Generator) -> Iterator[Mask]:
        self._bought = []
        if isinstance(self._policy, PlanPolicy):
            purchases = self._policy.purchases(instance, runs, rng, self._recorded)
        else:
            purchases = self._policy.purchases(instance, runs, rng)
        for bought in purchases:
            if self._keeps_plan:
                self._bought.append(np.nonzero(bought))
            yield bought

    def costs(self, instance: Instance, runs: int, rng: np.random.Generator) -> Floats:
        costs = super().costs(instance, runs, rng)
        totals = costs.sum(axis=1)
        if self._keeps_plan and totals.min() < min(self.run_costs, default=np.inf):
            chosen = (elements[run == totals.argmin()].tolist() for run, elements in self._bought)
            self.cheapest = Plan(tuple(map(tuple, chosen)))
        self.run_costs += totals.tolist()
        return costs

    def expectation(self, instance: Instance, work: float) -> Floats:
        if self.deterministic:
            return super().expectation(instance, work)
        return self._policy.expectation(instance, work)

    def default_runs(self, instance: Instance) -> int:
        return self._policy.default_runs(instance)

    def chance_to_buy(self, instance: Instance) -> Floats:
        return self._policy.chance_to_buy(instance)

    def _recorded(self, instance: Instance, seed: int) -> Plan:
        assert isinstance(self._policy, PlanPolicy)
        run = self._policy.record(instance, seed)
        self.traces.append(run.trace)
        return self._policy.plan_of(run)
