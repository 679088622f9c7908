"""What stochastic programmers set beside Z*: the LP bound, EVPI and VSS."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from kstage.bench.evaluation.ratios import as_optimum
from kstage.instances import NotApplicableError
from kstage.instances.instance import Instance, as_instance
from kstage.instances.support.display import Described, Fields
from kstage.instances.support.values import as_time_limit
from kstage.solvers import Optimum
from kstage.solvers.core.clock import Clock, Stopped
from kstage.solvers.core.parameters import GAP
from kstage.solvers.core.priced_tree import PricedTree, least_later_prices, two_stage, unit_prices
from kstage.solvers.exact.textbook_lp import relax
from kstage.solvers.solving import minimise

#: Probabilities and prices that differ by no more than this fraction are equal but for rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, repr=False)
class Yardsticks(Described):
    """The classical figures beside Z*. Each is None unless it is proved.

    Attributes
    ----------
    lp_bound : float or None
        The value of the extensive form with fractional purchases.
    perfect_information : float or None
        The expected cost if the scenario were known at stage 1.
    evpi : float or None
        The expected value of perfect information: Z* less `perfect_information`.
    mean_value_cost : float or None
        The least cost of a plan whose first stage is the one that suits the mean scenario.
    vss : float or None
        The value of the stochastic solution: `mean_value_cost` less Z*.

    Examples
    --------
    >>> Yardsticks(9.5, 8.0, 2.0, None, None)
    <Yardsticks LP bound: 9.5, EVPI: 2, VSS: not proved>
    """

    lp_bound: float | None
    perfect_information: float | None
    evpi: float | None
    mean_value_cost: float | None
    vss: float | None

    def _summary(self) -> Fields:
        figures = [("LP bound", self.lp_bound), ("EVPI", self.evpi), ("VSS", self.vss)]
        if self.evpi is None and self.perfect_information is not None:
            figures[1] = "perfect information", self.perfect_information
        if self.vss is None and self.mean_value_cost is not None:
            figures[2] = "mean-value cost", self.mean_value_cost
        return [(label, "not proved" if value is None else value) for label, value in figures]


def yardsticks(
    instance: Instance, optimum: Optimum | None = None, time_limit: float | None = None
) -> Yardsticks:
    """Compute the LP bound, the value of perfect information and that of the stochastic solution.

    Parameters
    ----------
    instance : Instance
    optimum : Optimum, optional
        The result of `solve` for this instance; any other raises `InputError`. `evpi` and `vss`
        need it to be proved.
    time_limit : float, optional
        The seconds that the three computations share. A figure not proved by then is None.

    Examples
    --------
    >>> from kstage.instances import Instance, Node, VertexCover
    >>> from kstage.solvers import solve
    >>> problem = VertexCover({"a": 1, "b": 5}, [("a", "b")])
    >>> leaves = [Node(probability=0.5, inflation=3, clients=c) for c in ([("a", "b")], [])]
    >>> instance = Instance(problem, Node(children=leaves))
    >>> yardsticks(instance, solve(instance)).evpi
    0.5
    """
    instance = as_instance(instance)
    optimum = as_optimum(optimum, instance)
    whole = Clock(as_time_limit(time_limit))

    def attempt(compute: Callable[[Instance, Clock], float], part: float) -> float | None:
        with contextlib.suppress(Stopped, NotApplicableError):
            return compute(instance, Clock(part * whole.remaining))
        return None

    informed = attempt(_perfect_information, 1 / 2)
    lp_bound = attempt(_lp_bound, 1 / 2)
    naive = attempt(_mean_value_cost, 1)
    best = optimum.objective if optimum is not None and optimum.proved else None
    return Yardsticks(lp_bound, informed, _excess(best, informed), naive, _excess(naive, best))


def _excess(more: float | None, less: float | None) -> float | None:
    if more is None or less is None:
        return None
    return more - less if more - less > GAP * more else 0.0


def _lp_bound(instance: Instance, clock: Clock) -> float:
    return relax(PricedTree.of(instance), clock).value


def _perfect_information(instance: Instance, clock: Clock) -> float:
    """A planner who knows the leaf buys each element where it is cheapest on the way."""
    tree = instance.tree
    unit = unit_prices(instance)
    least = np.minimum(unit[0], least_later_prices(tree, unit, 0))
    alone = (
        PricedTree.single(instance.problem, tree.reach[leaf] * prices, tree.clients[leaf])
        for leaf, prices in zip(tree.leaves, least, strict=True)
    )
    return _total_optimum(alone, clock)


def _mean_value_cost(instance: Instance, clock: Clock) -> float:
    """The mean scenario has the clients of probability ½ or more, and the mean later prices."""
    priced = PricedTree.of(instance)
    tree = instance.tree
    unit = unit_prices(instance)
    if tree.stages == 1:
        return _total_optimum([priced], clock)
    chance = tree.forecast(len(instance.problem.clients))
    later = tree.reach[tree.leaves] @ least_later_prices(tree, unit, 0)
    mean = two_stage(instance.problem, unit[0], later, [np.flatnonzero(chance >= 0.5 - _ROUNDING)])
    # On a tie the mean scenario buys at once, as the deterministic problem does.
    today = minimise(mean, clock).plan.any(axis=0) & (unit[0] <= later * (1 + _ROUNDING))
    price = np.where(today, 0.0, priced.price)
    subtrees = (
        PricedTree(instance.problem, tree.subtree(child), price[child : tree.end[child]])
        for child in tree.children(0)
    )
    return float(unit[0, today].sum()) + _total_optimum(subtrees, clock)


def _total_optimum(parts: Iterable[PricedTree], clock: Clock) -> float:
    total = 0.0
    for part in parts:
        search = minimise(part, clock)
        if not search.closed:
            raise Stopped
        total += search.upper
    return total
