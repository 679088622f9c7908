"""A policy whose first stage is fixed in advance."""

from collections.abc import Callable, Iterator

import numpy as np

from kstage.frameworks.custom.stepwise import Stepwise
from kstage.frameworks.custom.whole_plans import PlanFolder
from kstage.frameworks.paper.boosted import Boosted
from kstage.frameworks.policy import Checker, Guarantee, TreePolicy
from kstage.instances import Instance, NotApplicableError
from kstage.instances.owned import residual_instance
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

    def costs(
        self,
        instance: Instance,
        runs: int,
        rng: np.random.Generator,
        checker: Checker | None = None,
    ) -> Floats:
        if not isinstance(self.policy, Boosted):  # no other policy has a coin to average
            return super().costs(instance, runs, rng, checker)
        return self._by_subtree(instance, runs, lambda rest: self.policy.costs(rest, runs, rng))

    def expectation(self, instance: Instance, work: float) -> Floats:
        if self.deterministic or isinstance(self.policy, Stepwise):
            return super().expectation(instance, work)
        work /= len(instance.tree.children(0))
        return self._by_subtree(instance, 1, lambda rest: self.policy.expectation(rest, work))[0]

    def _by_subtree(
        self, instance: Instance, runs: int, costs_of: Callable[[Instance], Floats]
    ) -> Floats:
        """The costs (runs × stages), from those of each subtree below the root."""
        costs = np.zeros((runs, instance.stages))
        costs[:, 0] = instance.prices(0)[self.today].sum()
        for child in instance.tree.children(0):
            rest = residual_instance(instance, child, self.today)
            costs[:, 1 : 1 + rest.stages] += instance.tree.probability[child] * costs_of(rest)
        return costs
