"""The LP relaxation of the extensive form, solved by the fast method where there is one."""

import math
from dataclasses import dataclass

import numpy as np

from kstage.instances.support.arrays import Floats
from kstage.solvers.core.first_plans import served_at
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.scaling import TARGET, scale_exponent
from kstage.solvers.core.search import GAP, Clock
from kstage.solvers.core.toolkit import toolkit_for
from kstage.solvers.exact.linear import LinearProgram, Unsolved
from kstage.solvers.exact.supervision import supervised

#: Prices are capped at this many times a plan's cost. The value stays a lower bound.
_PRICE_CAP = 1e3
#: How far the centre of in-out separation moves towards each new solution.
_CENTRE_STEP = 0.25


@dataclass(frozen=True)
class Relaxed:
    """The LP's value, and `owned`: how much of each element a node owns, or a leaf uses."""

    value: float
    owned: Floats


def relax(priced: PricedTree, clock: Clock, tolerance: float = 1e-8) -> Relaxed:
    """Solve the LP to a relative `tolerance`. Raises `Stopped` when the time is up."""
    return supervised(lambda: _relax(priced, clock, tolerance), clock)


def _relax(priced: PricedTree, clock: Clock, tolerance: float) -> Relaxed:
    plan = min((served_at(priced, stage) for stage in {0, priced.tree.stages - 1}), key=priced.cost)
    if not priced.cost(plan):
        return Relaxed(0.0, priced.owned(plan).astype(float))
    exponent = scale_exponent(priced.cost(plan))
    price = np.ldexp(np.minimum(priced.price, _PRICE_CAP * priced.cost(plan)), exponent)
    scaled = priced.repriced(np.where(np.isfinite(priced.price), price, np.inf))
    solved = _by_cuts(scaled, clock, tolerance) or _by_pulp(scaled, clock)
    return Relaxed(max(0.0, math.ldexp(solved.value, -exponent)), solved.owned)


def _by_cuts(priced: PricedTree, clock: Clock, tolerance: float) -> Relaxed | None:
    factory = toolkit_for(priced.problem).relaxation
    if factory is None:
        return None
    relaxation = factory(priced, 10 * _PRICE_CAP * TARGET, clock, None)
    try:
        lp = LinearProgram(relaxation.cost, relaxation.upper, clock)
        lp.add(relaxation.first_rows(), permanent=True)
        lp.add(relaxation.first_cuts())
        centre = np.zeros(len(relaxation.cost))
        before = -math.inf
        previous = None
        while True:
            solution = lp.solve()
            progress = solution.bound - before
            before = solution.bound
            if progress > GAP * solution.bound:
                lp.shed()
                centre += _CENTRE_STEP * (solution.values - centre)
                cuts = relaxation.rough_cuts(centre) if relaxation.smooth else None
                if cuts is not None and lp.add_violated(cuts, solution.values):
                    continue
            # Where cuts estimate cost, their violation is all that the value may yet rise.
            violation = lp.add_violated(relaxation.cuts(solution.values), solution.values)
            stuck = previous is not None and np.array_equal(previous, solution.values)
            previous = solution.values
            if stuck or violation <= (tolerance * solution.bound if relaxation.smooth else 0.0):
                at_leaves = priced.tree.is_leaf[:, None]
                usage = relaxation.usage(solution.values)
                owned = np.where(at_leaves, usage, relaxation.ownership(solution.values))
                return Relaxed(solution.bound, owned)
    except Unsolved:
        return None


def _by_pulp(priced: PricedTree, clock: Clock) -> Relaxed:
    from kstage.solvers.exact.extensive import relaxed_purchases

    owned = relaxed_purchases(priced, clock)
    value = float((priced.price[owned > 0] * owned[owned > 0]).sum())
    for node in range(1, len(owned)):
        owned[node] += owned[priced.tree.parent[node]]
    return Relaxed(value, owned)
