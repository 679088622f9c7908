"""Measured inequalities: their two sides, and what a sample proves of the ratio of those."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from kstage.bench.auditing.subject import Clients, Served
from kstage.instances.support.arrays import Floats
from kstage.solvers import Optimum

#: The chance that one call of `proved_ratio` returns more than the true ratio.
FALSE_ALARM = 1e-8

#: `proved_ratio` averages the wealth of four bets, which stake these fractions of it.
_STAKES = np.array([0.02, 0.1, 0.4, 0.95])
#: The ratio is found by bisection between these, on a logarithmic scale.
_LEAST_RATIO = 1e-9
_MOST_RATIO = 1e18
_BISECTIONS = 40


@dataclass(frozen=True)
class Case:
    """The client sets S and T, at the prices that `history` leaves."""

    history: Served = ()
    first: Clients = frozenset()
    second: Clients = frozenset()

    @property
    def both(self) -> Clients:
        return self.first | self.second

    @property
    def after_first(self) -> Served:
        return *self.history, (None, self.first)


@dataclass(frozen=True)
class Sides:
    """The two sides of `left` ≤ limit × `right`."""

    left: float
    right: float
    #: The size of a rounding error in either.
    noise: float = 0.0

    def ratio(self, limit: float) -> float:
        """`left` over `right`. It is past `limit` only if rounding cannot explain that."""
        if self.left <= self.noise:
            return 0.0
        ratio = self.left / self.right if self.right > 0 else math.inf
        within = self.left <= limit * self.right + (1 + limit) * self.noise
        return min(ratio, limit) if within else ratio


@dataclass(frozen=True)
class Comparison:
    """The sides of a claim on one `case`, which for a lemma is at a `node`."""

    sides: Sides
    node: int | None = None
    case: Case = Case()
    #: The seed of the random choices behind the sides, if there were any.
    seed: int | None = None
    #: Where the sides are sample means, the `proved_ratio` of the samples.
    proved: float = math.inf

    def ratio(self, limit: float) -> float:
        return min(self.sides.ratio(limit), self.proved)


@dataclass(frozen=True)
class Evidence:
    """What was measured of one claim."""

    comparisons: Sequence[Comparison]
    #: What else a reader of the worst ratio should know.
    note: str | None = None
    #: Whether the claim has cases that were not compared.
    partial: bool = False
    #: How many cases were tried, if `comparisons` has only the worst.
    cases: int | None = None


@dataclass(frozen=True)
class Inequality:
    """A claim about the instance as a whole: no ratio that `measure(seed)` finds passes `limit`."""

    quantity: str
    limit: float
    measure: Callable[[int], Evidence]
    #: Why it is not claimed on this instance, if it is not.
    unclaimed: str | None = None


def against_optimum(optimum: Optimum, compare: Callable[[float], Comparison]) -> Evidence:
    """Call `compare` with Z*. If that is not proved, a plan's cost makes a weaker test."""
    if optimum.objective is None:
        return Evidence([], "Z* was not proved, and no plan was found")
    note = "Z* was not proved, and the best plan's cost stands in for it"
    return Evidence([compare(optimum.objective)], None if optimum.proved else note)


def proved_ratio(left: Floats, right: Floats, ceiling: float, risk: float = FALSE_ALARM) -> float:
    """A lower confidence bound on E[left] / E[right], for left ≥ 0 and 0 ≤ right ≤ `ceiling`.

    If the ratio is at most r, then Z = (left / r + ceiling − right) / ceiling is not negative and
    has a mean of at most 1. So has the wealth of one who stakes a fixed part of it on each Z in
    turn, and by Markov's inequality that reaches 1 / `risk` with a chance of at most `risk`.
    """
    if not left.any():
        return 0.0

    def refuted(ratio: float) -> bool:
        payoffs = (left / ratio - right) / ceiling
        wealth = np.log1p(np.outer(_STAKES, payoffs)).sum(axis=1)
        return bool(logsumexp(wealth) >= math.log(len(_STAKES) / risk))

    low, high = _LEAST_RATIO, _MOST_RATIO
    if not refuted(low):
        return 0.0
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if refuted(middle) else (low, middle)
    return low
