"""Statistical tests: whether means have changed, and whether one policy beats another.

A change is δ = (new − old) / ((new + old) / 2), which is close to the logarithm of their ratio.
Two rounds of one-sided t-tests judge it, each with Holm's correction:

1. Each result alone: by the paired test where the runs share their seeds, and else by Welch's.
2. For each policy, the mean δ of the results that the first round did not find changed.

A change must also pass its tolerance. The degrees of freedom are Satterthwaite's.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from kstage.instances.support.arrays import Floats
from kstage.solvers.core.parameters import GAP

#: The verdict for each sign of a change.
_DIRECTIONS = {1: "regressed", -1: "improved"}
#: For each round, the chance that it finds any loss in a table that has none.
_FALSE_ALARM = 0.01
#: A result is unchanged if the interval for δ with this confidence lies within its tolerance.
_CONFIDENCE = 0.95
#: The exact p-value of n differences takes n³ steps. Past this n, the normal limit stands in.
_MOST_EXACT = 500


@dataclass(frozen=True)
class Sample:
    """A mean over `runs` runs, which is None if it is exact. `values` are those of the runs."""

    mean: float
    runs: int | None = None
    deviation: float | None = None
    values: Sequence[float] | None = None


@dataclass(frozen=True)
class _Noise:
    """One term of the variance of a δ. The `values` of one `stream` come from the same seeds."""

    variance: float
    degrees: float
    stream: Hashable = None
    values: Floats | None = None


class Change:
    """A `measure` of one result, from `old` to `new`. It counts only past a `factor`.

    A change in a time must also exceed `min_seconds`. Those two thresholds allow for the noise of a
    single timing, so one that stays within them is unchanged.
    """

    def __init__(
        self,
        measure: str,
        seed: int,
        old: Sample,
        new: Sample,
        factor: float,
        min_seconds: float | None = None,
    ) -> None:
        self.measure = measure
        self.means = old.mean, new.mean
        self.verdict = "inconclusive"  # until `judge` finds more
        #: If the second round gave the verdict: over how many results, and their mean new / old.
        self.together: tuple[int, float] | None = None
        self._is_time = min_seconds is not None
        scale = (old.mean + new.mean) / 2 or 1.0
        self.delta = (new.mean - old.mean) / scale
        self.tolerance = max(2 - 4 / (factor + 1), (min_seconds or 0.0) / scale) + GAP
        #: The runs of both sides. An exact side counts for as many as the other has.
        self.runs = (old.runs or new.runs or 0) + (new.runs or old.runs or 0)
        #: The terms of the variance of δ. None if a side has a single run, which shows none.
        self.noise: list[_Noise] | None = None
        deviations = old.deviation or 0.0, new.deviation or 0.0
        same_spread = abs(deviations[0] - deviations[1]) <= GAP * scale
        #: The same seeds gave the same runs.
        self.repeated = old.runs == new.runs and abs(self.delta) <= GAP and same_spread
        if 1 in (old.runs, new.runs):
            return
        if old.values and new.values and len(old.values) == len(new.values):
            self.noise = [_noise_of(np.subtract(new.values, old.values) / scale, seed)]
            return
        self.noise = []
        for side, sample in enumerate((old, new)):
            if sample.values:
                self.noise.append(_noise_of(np.divide(sample.values, scale), (seed, side)))
            elif sample.runs:
                variance = (deviations[side] / scale) ** 2 / sample.runs
                self.noise.append(_Noise(variance, sample.runs - 1))

    def passes_tolerance(self, sign: int) -> bool:
        return sign * self.delta > self.tolerance

    @property
    def is_within_tolerance(self) -> bool:
        if self.repeated or self.tolerance >= 2:  # no δ is greater
            return True
        if self.noise is None:
            return self._is_time and abs(self.delta) <= self.tolerance
        error, degrees = _standard_error(self.noise)
        margin = float(stdtrit(degrees, (1 + _CONFIDENCE) / 2)) * error
        return abs(self.delta) + margin <= self.tolerance


def judge(by_policy: Collection[list[Change]]) -> None:
    """Give a verdict to all the changes of one measure. A rise is a regression."""
    changes = [each for group in by_policy for each in group]
    sampled = [each for each in changes if each.runs and not each.repeated]
    for change in changes:
        if change.is_within_tolerance:
            change.verdict = "unchanged"
    for sign, verdict in _DIRECTIONS.items():
        p_values = dict(zip(sampled, holm([_p_value([c], sign) for c in sampled]), strict=True))
        for change in changes:
            if change.passes_tolerance(sign) and p_values.get(change, 0.0) <= _FALSE_ALARM:
                change.verdict = verdict
    groups = [[c for c in group if c.verdict not in _DIRECTIONS.values()] for group in by_policy]
    groups = [group for group in groups if len(group) > 1 and {*group} & {*sampled}]
    for sign, verdict in _DIRECTIONS.items():
        for group, p_value in zip(groups, holm([_p_value(g, sign) for g in groups]), strict=True):
            mean = float(np.mean([each.delta for each in group]))
            if p_value <= _FALSE_ALARM and sign * mean > min(each.tolerance for each in group):
                for change in (each for each in group if each.passes_tolerance(sign)):
                    change.verdict = verdict
                    change.together = len(group), (2 + mean) / max(2 - mean, GAP)


def _p_value(changes: list[Change], sign: int) -> float:
    """How often chance alone would move the sum of their δ so far in the direction of `sign`."""
    noise = [term for each in changes for term in each.noise or ()]
    total = sum(each.delta for each in changes if each.noise is not None)
    single = [each.delta for each in changes if each.noise is None]
    if len(single) > 1:  # the spread among single runs shows their noise
        noise.append(_Noise(len(single) * float(np.var(single, ddof=1)), len(single) - 1))
        total += sum(single)
    if sign * total <= 0:
        return 1.0
    error, degrees = _standard_error(noise)
    if error > GAP:
        return float(stdtr(degrees, -sign * total / error))
    # The runs show no spread. This is the chance that a fair coin between two costs would give one
    # of them in all old runs, and the other in all new ones.
    return 0.5 ** max(sum(each.runs for each in changes if not each.repeated), 1)


def _noise_of(values: Floats, seeds: Hashable) -> _Noise:
    runs = len(values)
    return _Noise(float(values.var(ddof=1)) / runs, runs - 1, (seeds, runs), values)


def _standard_error(noise: list[_Noise]) -> tuple[float, float]:
    """Of a sum with these terms of noise, and its degrees of freedom.

    All instances get the same seeds, so their runs may rise and fall together. Where the runs show
    that, their covariance is one more term.
    """
    streams: dict[Hashable, list[_Noise]] = defaultdict(list)
    for term in noise:
        if term.values is not None:
            streams[term.stream].append(term)
    terms = [(term.variance, term.degrees) for term in noise]
    for shared in streams.values():
        joint = _noise_of(np.array([term.values for term in shared]).sum(axis=0), None)
        covariance = joint.variance - sum(term.variance for term in shared)
        terms.append((max(covariance, 0.0), joint.degrees))
    variance = sum(each for each, _ in terms)
    spread = sum(each**2 / degrees for each, degrees in terms)
    return math.sqrt(variance), variance**2 / spread if spread else 1.0


def holm(p_values: list[float]) -> list[float]:
    """Holm's step-down correction, which bounds the chance of any false finding."""
    corrected = [1.0] * len(p_values)
    highest = 0.0
    for rank, index in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        highest = max(highest, (len(p_values) - rank) * p_values[index])
        corrected[index] = min(highest, 1.0)
    return corrected


def signed_rank_test(differences: list[float]) -> float:
    """Wilcoxon's two-sided p-value: how often fair signs on these ranks are at least so lopsided.

    Zeros are left out, and sizes that tie share their mean rank.
    """
    signed = np.array(sorted(filter(None, differences), key=abs))
    if not len(signed):
        return 1.0
    is_first_of_tie = np.diff(np.abs(signed), prepend=-np.inf) > GAP
    starts = np.flatnonzero(is_first_of_tie)
    ends = np.append(starts[1:], len(signed))
    ranks = np.repeat(starts + ends + 1, ends - starts)  # doubled, so that they are integers
    ranks //= np.gcd.reduce(ranks)
    smaller_sum = int(min(ranks[signed > 0].sum(), ranks[signed < 0].sum()))
    if len(ranks) > _MOST_EXACT:
        distance = ranks.sum() / 2 - (smaller_sum + 0.5)
        return min(math.erfc(distance / math.sqrt(np.square(ranks, dtype=float).sum() / 2)), 1.0)
    chances = np.zeros(smaller_sum + 1)  # of each sum of the ranks that get a plus
    chances[0] = 1.0
    for rank in ranks:
        chances[rank:] += chances[: max(len(chances) - rank, 0)].copy()
        chances /= 2
    return min(2 * float(chances.sum()), 1.0)
