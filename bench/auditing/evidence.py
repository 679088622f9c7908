"""What a sample proves of a ratio of two expectations, however skewed they are."""

import math

import numpy as np
from scipy.special import logsumexp

from kstage.instances.support.arrays import Floats

#: The chance that one call of `proved_ratio` returns more than the true ratio.
FALSE_ALARM = 1e-8

#: The parts of their wealth that the bettors stake. Their wealth is averaged.
_STAKES = np.array([0.02, 0.1, 0.4, 0.95])
#: The ratio is found by bisection between these, on a logarithmic scale.
_LEAST_RATIO = 1e-9
_MOST_RATIO = 1e18
_BISECTIONS = 40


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
