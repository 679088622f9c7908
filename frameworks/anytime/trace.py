"""What one run of a policy found, and when."""

from collections.abc import Iterable
from dataclasses import dataclass

#: Pairs of the seconds since the start, and the value from then on.
Steps = tuple[tuple[float, float], ...]
#: A claimed bound within this fraction of a cost equals it. MIP solvers have such a tolerance.
BOUND_TOLERANCE = 1e-6
#: A run that had less of a core than this was slowed by a busy machine, or waited.
FAIR_SHARE = 0.75
#: What rounding may leave of a bound of 0.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Trace:
    """The checker's price for each better plan, and each better lower bound that was claimed."""

    plans: Steps
    bounds: Steps = ()
    #: How long the run took. If that is None, the times of the steps are not known either.
    seconds: float | None = None
    #: Whether its times are a plan file's own word.
    reported: bool = False
    #: The processor time over `seconds`, if the run was long and busy enough to tell.
    cores: float | None = None
    #: What went wrong without failing the run.
    notes: tuple[str, ...] = ()
    #: Whether the clock ended the run, so that the same code may find another plan next time.
    stopped: bool = False


def claimed_bound(traces: Iterable[Trace]) -> float | None:
    return max((trace.bounds[-1][1] for trace in traces if trace.bounds), default=None)


def false_claim(traces: Iterable[Trace], cost: float | None) -> str | None:
    """The error, if a plan of this `cost` refutes a bound of theirs."""
    bound = claimed_bound(traces)
    if bound is None or cost is None or bound <= cost * (1 + BOUND_TOLERANCE) + _ROUNDING:
        return None
    return f"ITS LOWER BOUND IS FALSE: it claims {bound:.12g}, but a plan costs {cost:.12g}"
