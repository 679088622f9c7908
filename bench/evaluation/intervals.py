"""95% intervals that do not collapse when a rare event goes unseen."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from kstage.bench.text import span
from kstage.instances.support.arrays import Floats, Indices
from kstage.instances.support.display import Described, Fields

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
    return max(0.0, mean * (1 - unseen) - noise), mean + noise + float(min(unseen * excess, cap))


def low_end(samples: Floats) -> float:
    """A lower bound on the expectation of non-negative `samples`, at 97.5% confidence."""
    return interval(samples, ceiling=0.0)[0]


@dataclass(frozen=True, repr=False)
class Estimate(Described):
    """A sampled mean, and how far it may be from the expectation.

    Attributes
    ----------
    mean : float
    margin : float
        The half-width of Student's 95% interval. It covers the noise of the paths and of the
        policies, but not a rare future or a rare decision that went unseen.
    ci : (float, float)
        That interval, widened for such an event: the one to quote.

    Examples
    --------
    >>> Estimate(10.0, 0.5, (9.4, 11.2))
    <Estimate mean: 10, ci: [9.4, 11.2]>
    """

    mean: float
    margin: float
    ci: tuple[float, float]

    def _summary(self) -> Fields:
        return [("mean", f"{self.mean:.6g}"), ("ci", span(*self.ci))]


def estimate(
    values: Floats,
    weights: Floats,
    replications: Indices,
    least: float,
    most: float,
    swing: tuple[float, float] = (0.0, 0.0),
) -> Estimate:
    """The mean of `values` under `weights`, which sum to 1.

    Values of one replication share its decisions, so only whole replications are independent. The
    variance is the jackknife's, leaving out one at a time; with equal weights that is the method
    of batch means.

    The interval is widened for the worse of two rare events. A future that no path has shown has a
    value from `least` to `most`. A decision that no replication has made, and which can be far more
    likely, has an expected value from `swing[0]` below the mean to `swing[1]` above it.
    """
    mean = float(values[0] + weights @ (values - values[0]))  # exact if all values are equal
    shares = np.bincount(replications, weights)
    residuals = np.bincount(replications, weights * (values - mean))
    count = len(shares)
    if count == 1:
        return Estimate(mean, math.inf, (0.0 if least >= 0 else -math.inf, math.inf))
    others = np.maximum(1 - shares, np.finfo(float).eps)
    error = math.sqrt((count - 1) / count * float(np.sum((residuals / others) ** 2)))
    independent = _effective_size(shares.astype(float))
    margin = student_quantile(max(1.0, independent - 1)) * error
    least = min(least, float(values.min()))
    most = max(most, float(values.max()))
    future, decision = unseen_chance(_effective_size(weights)), unseen_chance(independent)
    low = mean - margin - max(future * (mean - least), decision * swing[0])
    high = mean + margin + max(future * (most - mean), decision * swing[1])
    return Estimate(mean, margin, (max(0.0, low) if least >= 0 else low, high))


def _effective_size(weights: Floats) -> float:
    """Kish's effective sample size: how many equal weights would give the same variance."""
    return 1 / float(weights @ weights)
