"""The LP relaxation of the extensive form, solved by cuts where the problem has them."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from kstage.instances.support.arrays import Floats
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.mappings import TARGET, scale_exponent
from kstage.solvers.core.parameters import GAP
from kstage.solvers.core.plans import served_at
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.threads import supervised
from kstage.solvers.core.toolkit import toolkit_for
from kstage.solvers.exact.cut_loop import CutLoop, Stall
from kstage.solvers.exact.highs import Unsolved

#: Prices are capped at this many times a plan's cost. The value stays a lower bound.
_PRICE_CAP = 1e3
#: How far the centre of in-out separation moves towards each new solution.
_CENTRE_STEP = 0.25
#: After a round that gained nothing, cuts are sought at the LP's own solution.
_CENTRE_STALL = Stall(1, GAP)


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
    """None if the problem has no relaxation, or if HiGHS fails on it."""
    factory = toolkit_for(priced.problem).relaxation
    if factory is None:
        return None
    relaxation = factory(priced, 10 * _PRICE_CAP * TARGET, clock, None)
    loop = CutLoop(relaxation, clock, lambda: 2 * TARGET)
    # Where cuts estimate cost, their violation is all that the value may yet rise by.
    tolerance = tolerance if relaxation.smooth else 0.0
    try:
        loop.lp.add(relaxation.first_rows(), permanent=True)
        loop.lp.add(relaxation.first_cuts())
        rounds = loop.rounds(_CENTRE_STEP, _CENTRE_STALL, sheds=True, tolerance=tolerance)
        (solution,) = deque(rounds, maxlen=1)
    except Unsolved:
        return None
    usage, ownership = relaxation.usage(solution.values), relaxation.ownership(solution.values)
    return Relaxed(solution.bound, np.where(priced.tree.is_leaf[:, None], usage, ownership))


def _by_pulp(priced: PricedTree, clock: Clock) -> Relaxed:
    from kstage.solvers.exact.extensive import relaxed_purchases

    owned = relaxed_purchases(priced, clock)
    value = float((priced.price[owned > 0] * owned[owned > 0]).sum())
    for node in range(1, len(owned)):
        owned[node] += owned[priced.tree.parent[node]]
    return Relaxed(value, owned)
