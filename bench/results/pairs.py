"""Each pair of policies: wins, ties and losses over the instances, and a paired test."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from kstage.bench.results.contest import excess
from kstage.bench.results.scores import ScoreRow
from kstage.solvers.core.search import GAP

#: A corrected p-value below this is marked.
LEVEL = 0.05
#: The exact p-value of n differences takes n³ steps. Past this n, the normal limit stands in.
_MOST_EXACT = 500


@dataclass(frozen=True)
class Pair:
    """On how many instances `first` costs less than `second`, the same, and more."""

    first: str
    second: str
    wins: int
    ties: int
    losses: int
    #: Of Wilcoxon's two-sided signed-rank test, with Holm's correction for all the pairs.
    p_value: float


def pairs(rows: list[ScoreRow], labels: list[str]) -> list[Pair]:
    """The pairs that have a score on some common instance."""
    common = {
        (first, second): differences
        for first, second in combinations(labels, 2)
        if (differences := _differences(rows, first, second))
    }
    p_values = holm([signed_rank_test(differences) for differences in common.values()])
    return [
        Pair(
            first,
            second,
            wins=sum(each < 0 for each in differences),
            ties=differences.count(0.0),
            losses=sum(each > 0 for each in differences),
            p_value=p_value,
        )
        for ((first, second), differences), p_value in zip(common.items(), p_values, strict=True)
    ]


def holm(p_values: list[float]) -> list[float]:
    """Holm's step-down correction, which bounds the chance of any false finding."""
    corrected = [1.0] * len(p_values)
    highest = 0.0
    for rank, index in enumerate(sorted(range(len(p_values)), key=p_values.__getitem__)):
        highest = max(highest, (len(p_values) - rank) * p_values[index])
        corrected[index] = min(highest, 1.0)
    return corrected


def _differences(rows: list[ScoreRow], first: str, second: str) -> list[float]:
    """One for each instance: neither a further seed nor a copy of an instance is new evidence.

    Relative differences have the same signs and ranks as the logarithms of the cost ratios.
    """
    by_content = {
        row.instance.digest or row.name: excess(row.scores[first].cost, row.scores[second].cost)
        for row in rows
        if first in row.scores and second in row.scores
    }
    return list(by_content.values())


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
