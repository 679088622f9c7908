"""Two policies over the same instances: their differences, and a paired test."""

import math

import numpy as np

from kstage.bench.results.contest import relative_difference
from kstage.bench.results.rows import Row
from kstage.solvers.core.parameters import GAP

#: The exact p-value of n differences takes n³ steps. Past this n, the normal limit stands in.
_MOST_EXACT = 500


def differences(first: list[Row], second: list[Row]) -> list[float]:
    """The relative differences in cost between two policies' rows of `over_seeds`.

    There is one for each instance on which both have a cost: a copy of an instance is no new
    evidence. They have the same signs and ranks as the logarithms of the cost ratios.
    """
    ours, theirs = (
        {row.digest or row.instance: row.mean for row in rows if row.mean is not None}
        for rows in (first, second)
    )
    return [relative_difference(ours[key], theirs[key]) for key in ours if key in theirs]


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
