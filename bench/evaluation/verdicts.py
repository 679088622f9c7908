"""Judging a cost against a bound, when the cost and Z* may both be known only within limits."""

from enum import StrEnum

from kstage.solvers.core.parameters import GAP


class Verdict(StrEnum):
    """Whether a policy's expected cost is within its bound times Z*. Each member is a string.

    Attributes
    ----------
    HOLDS
        It is, wherever the cost and Z* lie within what is known of them.
    VIOLATED
        It is not, wherever they lie.
    INCONCLUSIVE
        That depends on where they lie: take more runs, or give the proof of Z* more time.
    NO_GUARANTEE
        The policy claims no bound on this instance.

    Examples
    --------
    >>> from kstage.bench import Verdict
    >>> Verdict.NO_GUARANTEE == "no-guarantee"
    True
    """

    HOLDS = "holds"
    VIOLATED = "violated"
    INCONCLUSIVE = "inconclusive"
    NO_GUARANTEE = "no-guarantee"


def verdict(
    cost: tuple[float, float], optimum: tuple[float, float], bound: float | None
) -> Verdict:
    """Each pair is (low, high). A ratio within the solver's gap of the bound meets it."""
    if bound is None:
        return Verdict.NO_GUARANTEE
    if cost[1] <= bound * optimum[0] * (1 + GAP):
        return Verdict.HOLDS
    if cost[0] > bound * optimum[1] * (1 + GAP):
        return Verdict.VIOLATED
    return Verdict.INCONCLUSIVE


def ratio(cost: float, optimum: float) -> float | None:
    """`cost` over `optimum`, where 0/0 is 1, and None stands for no finite ratio."""
    if optimum == 0:
        return 1.0 if cost == 0 else None
    return cost / optimum
