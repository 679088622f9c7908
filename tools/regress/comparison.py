"""What counts as a regression, and how noise is told from one."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from enum import Enum

#: A time or a peak of memory fails at this many times the base's.
SLOWER = 1.5
#: A ratio to Z* fails at this many times the base's.
WORSE = 1.005
#: A count of work, a gap or an excess over Z* fails at this many times the base's.
MORE = 1.1
#: A noisy base can hide a slowdown, so a time of this many times the base's is measured again.
SUSPECT = 1.2
#: Such a time, or one that seems better, is measured again at most this often.
RECHECKS = 3
#: A time that fails is measured again at most this often: a shared core can be slow for a minute.
RETRIES = 15


class Kind(Enum):
    TIME = "time"
    MEMORY = "peakmemory"
    RATIO = "ratio"
    COUNT = "count"

    @staticmethod
    def of(benchmark: Mapping[str, str]) -> "Kind":
        """The kind of one of asv's benchmarks. A tracked value's unit tells its kind."""
        if benchmark["type"] != "track":
            return Kind(benchmark["type"])
        return Kind.COUNT if benchmark["unit"] in _COUNT_UNITS else Kind.RATIO


_COUNT_UNITS = "count", "summed gap", "% above Z*", "% below the best plan"
#: The kinds that have no noise, and their limits.
_STEADY = {Kind.RATIO: WORSE, Kind.COUNT: MORE}


@dataclass(frozen=True)
class Reading:
    """One benchmark at one choice of parameters. Less is better; a failure is NaN."""

    kind: Kind
    value: float

    @property
    def failed(self) -> bool:
        return not math.isfinite(self.value)


Readings = dict[str, Reading]
#: Runs the benchmarks of these names, or all, on one side of the comparison.
Measure = Callable[[Collection[str] | None], Readings]


class Outcome(Enum):
    SAME = "same"
    BETTER = "better"
    NEW = "new"
    REGRESSED = "REGRESSED"
    BROKEN = "NOW FAILS"
    UNMEASURED = "FAILS ON BOTH"


class SetupError(Exception):
    """The comparison could not be made, which says nothing about the code's speed or quality."""


@dataclass(frozen=True)
class Change:
    name: str
    base: Reading
    head: Reading

    def grew(self, factor: float) -> bool:
        return _exceeds(self.head.value, self.base.value, factor)

    def doubtful(self, early: bool) -> bool:
        if self.head.kind in _STEADY:
            return False
        return self.grew(SUSPECT) or self.outcome is Outcome.BETTER if early else self.grew(SLOWER)

    @property
    def outcome(self) -> Outcome:
        if self.head.failed:
            return Outcome.UNMEASURED if self.base.failed else Outcome.BROKEN
        if self.base.failed:
            return Outcome.NEW
        limit = _STEADY.get(self.head.kind, SLOWER)
        if self.grew(limit):
            return Outcome.REGRESSED
        return Outcome.BETTER if _exceeds(self.base.value, self.head.value, limit) else Outcome.SAME


def _exceeds(value: float, other: float, factor: float) -> bool:
    """Either may be negative, as the excess of a plan that beats the best known is."""
    return value > other and value >= other + (factor - 1) * abs(other)


def compare(measure_base: Measure, measure_head: Measure) -> list[Change]:
    """Measure both sides, and then the suspects again, in turns.

    Noise only ever adds, so the least reading of each side stands.
    """
    base = measure_base(None)
    if all(reading.failed for reading in base.values()):
        raise SetupError("no benchmark runs on the base; choose a newer one")
    head = measure_head(None)
    for retry in range(RETRIES):
        changes = (Change(name, base[name], head[name]) for name in head)
        suspects = [change.name for change in changes if change.doubtful(retry < RECHECKS)]
        if not suspects:
            break
        for side, measure in (head, measure_head), (base, measure_base):
            for name, again in measure(suspects).items():
                if again.value < side[name].value:
                    side[name] = again
    return [Change(name, base[name], head[name]) for name in head]


def exit_status(changes: Collection[Change]) -> int:
    """1 for a regression; 2 if there is none, but something could not be compared."""
    outcomes = {change.outcome for change in changes}
    if outcomes & {Outcome.REGRESSED, Outcome.BROKEN}:
        return 1
    return 2 if Outcome.UNMEASURED in outcomes else 0
