"""What a primal-dual algorithm for a whole scenario tree returns, and what its proof claims."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from kstage.instances import Instance, Plan
from kstage.instances.support.arrays import Floats
from kstage.instances.support.limits import TABLE_SIZE


@dataclass(frozen=True)
class DualProof:
    """The two inequalities that bound a plan's cost by way of the algorithm's dual value D.

    Write cost(s) for a plan's cost with the prices of the listed elements (facilities, vertices)
    multiplied by s. The algorithm's plan has cost(`plan_scale`) ≤ `factor` × D, and every feasible
    plan has D ≤ cost(`dual_scale`).
    """

    #: The result that proves them, as the manual names it.
    result: str
    factor: float
    plan_scale: float = 1.0
    dual_scale: float = 1.0
    #: Why the result does not hold on this tree, if it does not.
    caveat: str | None = None

    @property
    def bound(self) -> float:
        """The most that the plan can cost, as a multiple of Z*."""
        return max(self.factor, self.factor * self.dual_scale)


class PrimalDual(Protocol):
    """A problem's module `primal_dual`."""

    def primal_dual(self, instance: Instance) -> tuple[Plan, float]:
        """A feasible plan for any instance of the problem, and the dual value."""

    def proof(self, instance: Instance) -> DualProof:
        """What is proved of the two, unless the problem's cost-sharing algorithm has a caveat."""


def listed_prices(instance: Instance) -> Floats:
    """What each listed element adds to the expected cost at each node (nodes × elements)."""
    problem, tree = instance.problem, instance.tree
    TABLE_SIZE.enforce(len(tree) * problem.listed, "the prices at each tree node")
    weights = tree.reach * tree.total_inflation
    prices = np.outer(weights, problem.costs[: problem.listed])
    for node, costs in tree.costs.items():
        prices[node] = weights[node] * costs
    return prices
