"""A policy whose first stage is fixed in advance."""

from collections.abc import Iterator

import numpy as np

from kstage.frameworks.custom.stepwise import Stepwise
from kstage.frameworks.custom.whole_plans import PlanFolder
from kstage.frameworks.policy import Guarantee, TreePolicy
from kstage.instances.errors import NotApplicableError
from kstage.instances.instance import Instance
from kstage.instances.owned import residual_instance
from kstage.instances.plan import Plan, check
from kstage.instances.support.arrays import Floats, Mask


def require_replanning(policy: TreePolicy) -> None:
    if isinstance(policy, PlanFolder):
        raise NotApplicableError(
            f"{policy.name}: finished plans cannot plan again; "
            "to price the first stage of one, give its file as --today"
        )


class Committed(TreePolicy):
    """Buys exactly `today` at the root, and leaves each subtree below it to `policy`."""

    def __init__(self, policy: TreePolicy, today: Mask) -> None:
        require_replanning(policy)
        self.policy = policy
        self.today = today
        self.name = policy.name
        self.sees = policy.sees
        self.deterministic = policy.deterministic

    def guarantee(self, instance: Instance) -> Guarantee:
        self.policy.guarantee(instance)  # it may not be for this instance
        if instance.stages == 1:
            raise NotApplicableError("today: the instance has one stage, so nothing is left to do")
        return Guarantee(None, "today's purchases are fixed, and a bound needs the policy's own")

    def default_runs(self, instance: Instance) -> int:
        return self.policy.default_runs(instance)

    def purchases(self, instance: Instance, runs: int, rng: np.random.Generator) -> Iterator[Mask]:
        if isinstance(self.policy, Stepwise):
            yield from self.policy.purchases(instance, runs, rng, self.today)
            return
        yield np.tile(self.today, (runs, 1))
        for child in instance.tree.children(0):
            rest = residual_instance(instance, child, self.today)
            yield from (bought & ~self.today for bought in self.policy.purchases(rest, runs, rng))

    def expectation(self, instance: Instance, work: float) -> Floats:
        if self.deterministic or isinstance(self.policy, Stepwise):
            return super().expectation(instance, work)
        tree = instance.tree
        today = Plan((tuple(np.flatnonzero(self.today).tolist()), *[()] * (len(tree) - 1)))
        stages = np.array(check(instance, today).stage_costs)
        children = tree.children(0)
        for child in children:
            rest = residual_instance(instance, child, self.today)
            later = self.policy.expectation(rest, work / len(children))
            stages[1 : 1 + len(later)] += tree.probability[child] * later
        return stages
