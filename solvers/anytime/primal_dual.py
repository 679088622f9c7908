"""The primal-dual hybrid gradient method (PDHG) on an LP whose columns are slots.

For  min c·x  with  A x ≥ b  and  0 ≤ x ≤ 1,  one step T from z = (x, y) is

    x⁺ = clip(x − ω τ (c − Aᵀ y), 0, 1),      y⁺ = max(0, y + σ / ω (b − A (2 x⁺ − x))).

The steps τ and σ are diagonal (Pock and Chambolle 2011), and the primal weight ω balances the two
sides (Applegate et al. 2021). Step k after a restart at z₀ is reflected and anchored, as in
Lu and Yang 2024:  z ← (1 − a) (2 T z − z) + a z₀,  with a = 1 / (k + 1).

A row may name what is *owned* at a slot, the sum of the purchases on the way there. One pass down
the forest gives all those sums, and one pass up gives Aᵀ y. So a step takes time linear in the
slots and the rows' entries, at any number of stages. The iterate is in single precision, and no
bound rests on it: a bound is computed from the duals in double precision, and holds for any duals.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kstage.instances.kernels import kernel, unsigned
from kstage.instances.support.arrays import Floats, Indices
from kstage.solvers.anytime.bounding import Bounding, DualBound

Singles = NDArray[np.float32]
Positions = NDArray[np.uint32]

#: A kernel returns to look at the clock after updating about this many numbers.
_SLICE = 20_000_000
#: The limits of the primal weight.
_LEAST_WEIGHT, _GREATEST_WEIGHT = 1e-3, 10.0
#: A value below this becomes 0, before it turns into a slow subnormal number.
_FLUSH = np.float32(1e-15)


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


class SparseLp(Bounding):
    """A subclass sets `point` and `steps`, and may change both in `refine`."""

    point: Point
    #: τ and σ for each entry of `point`.
    steps: Point
    #: The primal weight ω.
    weight = 1.0
    _last_run = 0

    @abstractmethod
    def iterate(self, anchor: Point, anchoring: Floats) -> None:
        """Take one step for each of `anchoring`, the a of the update rule."""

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
        self._run(iterations)
        return self.bound()

    def _run(self, iterations: int) -> None:
        """Restart from the present iterate."""
        self.clock.work.first_order_iterations += iterations
        point = self.point
        anchor = Point(point.primal.copy(), point.dual.copy())
        # A step that keeps the point sets the claims. Half a reflected step is a plain one.
        self.iterate(anchor, np.ones(1))
        anchoring = 1 / np.arange(2.0, iterations + 1)
        at_once = max(1, _SLICE // (1 + len(point.primal) + len(point.dual)))
        for first in range(0, len(anchoring), at_once):
            self.clock.check()
            self.iterate(anchor, anchoring[first : first + at_once])
        self.iterate(point, np.array([0.5]))
        for values in point:
            values[np.abs(values) < _FLUSH] = 0
        primal, dual = map(_distance, point, anchor, self.steps)
        if primal and dual:
            weight = math.sqrt(self.weight * primal / dual)
            self.weight = min(max(weight, _LEAST_WEIGHT), _GREATEST_WEIGHT)


def _distance(values: Singles, anchor: Singles, steps: Singles) -> float:
    """In the norm in which PDHG contracts. It overwrites `anchor`."""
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
