"""Proofs at any scale of costs.

A solver's tolerances are absolute. Prices are therefore scaled, by a power of two, until a known
plan costs about `TARGET`. A purchase that costs more than that plan is not optimal, and is
withdrawn. One too cheap for the solver to see is made free, which keeps every lower bound valid.
"""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from kstage.instances.support.arrays import Floats, Mask
from kstage.solvers.core.proof import ProofLog
from kstage.solvers.core.search import Clock, Search, Stopped, rounded_up

TARGET = 2.0**18
#: In a first-order method, no scaled price counts for more than this.
CEILING = 4 * TARGET
#: A scaled price below this is lost in HiGHS's tolerances.
_INVISIBLE = 1e-6
#: A bound counts only while the best plan costs at least this, in scaled prices.
_TRUSTED = TARGET / 64
#: A smaller common divisor of the scaled prices is within the solver's noise.
_LEAST_STEP = 0.01
_TOO_WIDE = "the range of costs is too wide for the solver's tolerances"


def scale_exponent(cost: float) -> int:
    """The power of two that brings `cost` to about `TARGET`."""
    return math.frexp(TARGET)[1] - math.frexp(cost)[1]


def _common_divisor(price: Floats) -> float:
    """The greatest integer that divides every price, or 0."""
    finite = price[np.isfinite(price)]
    if finite.max(initial=0.0) >= 2**53 or (finite != finite.round()).any():
        return 0.0
    return float(np.gcd.reduce(finite.astype(np.int64)))


class _Scaled(Search):
    """A search in scaled prices that reports to the one in true prices."""

    def __init__(self, true: Search) -> None:
        self._true = true
        self._exponent = scale_exponent(true.upper)
        withdrawn = true.priced.price > true.upper
        price = np.where(withdrawn, np.inf, true.priced.price)
        np.ldexp(price, self._exponent, out=price)
        price[price < _INVISIBLE] = 0.0
        super().__init__(true.priced.repriced(price), Clock(parent=true.clock), true.threads)
        self._divisor = _common_divisor(true.priced.price)
        step = math.ldexp(self._divisor, self._exponent)
        self.step = step if step >= _LEAST_STEP else 0.0
        self.method = true.method
        self.tolerance = true.tolerance
        if true.proof is not None:
            self.proof = true.proof = ProofLog(self._exponent, step)
            self.proof.root.bound([], withdrawn & np.isfinite(true.priced.price))
        self.best = true.best
        self.upper = self.priced.cost(true.best) if true.best is not None else math.inf

    def offer(self, bought: Mask) -> None:
        super().offer(bought)
        self._true.offer(bought)
        if self.upper < _TRUSTED:
            self.clock.stop()
            self._true.forget_bound()

    def raise_bound(self, bound: float) -> None:
        super().raise_bound(bound)
        if self.upper >= _TRUSTED:
            bound = math.ldexp(self.lower, -self._exponent)
            if self._divisor and not self.closed:
                bound = rounded_up(bound, self._divisor)
            self._true.raise_bound(bound)


def prove_scaled(search: Search, method: Callable[[Search], None]) -> None:
    """Run `method` on `search`, which holds a plan, and again if the scale proves far off."""
    while not search.closed:
        search.clock.check()
        scaled = _Scaled(search)
        with contextlib.suppress(Stopped):
            method(scaled)
        search.method = scaled.method
        search.obstacle = _TOO_WIDE if scaled.closed else scaled.obstacle
        if scaled.upper >= _TRUSTED:
            return
