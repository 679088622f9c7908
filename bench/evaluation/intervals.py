"""95% intervals that do not collapse when a rare event goes unseen."""

import math

from scipy.special import stdtrit

from kstage.instances.support.arrays import Floats

#: The probability in each tail of a 95% interval.
_TAIL = 0.025


def student_quantile(degrees: float) -> float:
    """The standard errors from the mean to an end of a 95% interval."""
    return float(stdtrit(degrees, 1 - _TAIL))


def unseen_chance(samples: float) -> float:
    """The probability of an event that `samples` draws all miss one time in 40."""
    return 1 - math.pow(_TAIL, 1 / samples)


def interval(samples: Floats, ceiling: float, cap: float = math.inf) -> tuple[float, float]:
    """Student's interval for the mean of non-negative `samples`, widened for what they missed.

    An unseen event may have cost 0, or `ceiling`. `cap` is a known limit on how much it can add.
    """
    count = len(samples)
    mean = float(samples.mean())
    noise = 0.0
    if count > 1:
        noise = student_quantile(count - 1) * float(samples.std(ddof=1)) / math.sqrt(count)
    unseen = unseen_chance(count)
    excess = max(ceiling, float(samples.max())) - mean
    return max(0.0, mean * (1 - unseen) - noise), mean + noise + min(unseen * excess, cap)


def low_end(samples: Floats) -> float:
    """A lower bound on the expectation of non-negative `samples`, at 97.5% confidence."""
    return interval(samples, ceiling=0.0)[0]
