"""An LP whose columns are slots, for the first-order method.

A row may name what is *owned* at a slot: the sum of the purchases on the way there. One pass down
the forest gives all those sums, and one pass up gives Aᵀ y. So a step takes time linear in the
slots and the rows' entries, at any number of stages.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kstage.instances.kernels import kernel, unsigned
from kstage.instances.support.arrays import Floats, Indices
from kstage.solvers.core.bounding import Bounding, DualBound
from kstage.solvers.core.first_order import FirstOrderLp, Singles

Positions = NDArray[np.uint32]

#: The least primal weight.
_LEAST_WEIGHT = 1e-3
#: The greatest primal weight.
_GREATEST_WEIGHT = 10.0


class Point(NamedTuple):
    """An iterate. `primal` starts with the purchases."""

    primal: Singles
    dual: Singles


class Columns(NamedTuple):
    """The S purchases. `extrapolated` and `claim` are by *symbol*.

    Symbol s is what slot s owns, S is a constant 0, and S + 1 + s is what slot s buys.
    """

    parent: Positions
    price: Singles
    step: Singles
    #: The reflected point 2 x⁺ − x.
    extrapolated: Singles
    #: The sum of the duals times the symbol's coefficients.
    claim: Singles

    @staticmethod
    def of(parent: Indices, price: Floats, step: Floats) -> Columns:
        size = len(parent)
        extrapolated, claim = np.zeros((2, 2 * size + 1), np.float32)
        above = np.where(parent < 0, size, parent).astype(np.uint32)
        return Columns(
            above, price.astype(np.float32), step.astype(np.float32), extrapolated, claim
        )


class SlotLp(Bounding, FirstOrderLp[Point]):
    """A subclass sets `point` and `steps`, and may change both in `refine`."""

    #: τ and σ for each entry of `point`.
    steps: Point
    _last_run = 0

    @abstractmethod
    def bound(self) -> DualBound:
        """The bound of the present duals."""

    @abstractmethod
    def refine(self, iterations: int) -> None:
        """Add the rows or columns that the iterate calls for, after a run of `iterations`."""

    def advance(self, iterations: int) -> DualBound:
        if self._last_run:
            self.refine(self._last_run)
        self._last_run = iterations
        self.run(iterations)
        return self.bound()

    def restart(self) -> Point:
        anchor = Point(self.point.primal.copy(), self.point.dual.copy())
        # An anchoring of 1 keeps the point, and leaves the claims that the next step needs.
        self.iterate(anchor, np.ones(1))
        return anchor

    def movement(self, anchor: Point) -> tuple[float, float]:
        primal, dual = map(_distance, self.point, anchor, self.steps)
        return primal, dual

    def balanced_weight(self, ratio: float) -> float:
        weight = math.sqrt(self.weight * ratio) if ratio else self.weight
        return min(max(weight, _LEAST_WEIGHT), _GREATEST_WEIGHT)


def _distance(values: Singles, anchor: Singles, steps: Singles) -> float:
    anchor -= values
    np.square(anchor, out=anchor)
    np.divide(anchor, steps, out=anchor, where=steps > 0)
    return math.sqrt(anchor.sum(dtype=np.float64))


@kernel(fastmath=True)
def step_purchases(
    columns: Columns, bought: Singles, anchor: Singles, weight: float, anchoring: float
) -> None:
    """The primal step. It uses up the claims, and leaves the amounts for the dual step."""
    parent, extrapolated, claim = columns.parent, columns.extrapolated, columns.claim
    size, zero, one = len(parent), np.float32(0), np.float32(1)
    scale, anchored = np.float32(weight), np.float32(anchoring)
    for slot in range(size - 1, -1, -1):
        claim[parent[unsigned(slot)]] += claim[unsigned(slot)]
    for slot in range(unsigned(size)):
        buying = unsigned(size + 1) + slot
        gradient = columns.price[slot] - claim[slot] - claim[buying]
        new = min(max(bought[slot] - scale * columns.step[slot] * gradient, zero), one)
        extrapolated[buying] = reflected = new + new - bought[slot]
        bought[slot] = reflected + anchored * (anchor[slot] - reflected)
        claim[slot] = claim[buying] = zero
    for slot in range(unsigned(size)):
        extrapolated[slot] = extrapolated[parent[slot]] + extrapolated[unsigned(size + 1) + slot]
    claim[size] = zero
