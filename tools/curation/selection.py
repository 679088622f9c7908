"""The rules by which the tiers are chosen from the pool. They read the pool's table alone."""

import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

#: A tier is filled up to so many instances of each problem, beside the ladder's.
QUOTAS = {"small": 18, "medium": 20, "large": 4}
#: Before that, the medium tier takes instances until another heuristic beats `polished` on so many,
#: and until `polished` misses Z* on so many.
_BEATEN, _MISSED = 3, 15
#: A medium candidate is eligible if its proof and certificate took at most these seconds.
_QUICK = 5.0
#: Costs differ if they are further apart than this part.
TIE = 1e-8


@dataclass(frozen=True)
class Row:
    """A candidate's features and measurements. What was not measured is None."""

    name: str
    problem: str
    #: The tier that it was made for. The ladder's instances have none, and all join.
    made_for: str | None
    family: str
    stages: int
    inflation: str
    ragged: bool
    #: What the solver left of the gap within its limit, and what it took.
    gap: float
    seconds: float
    nodes: int
    #: Whether the extensive form proved Z* within its limit.
    textbook: bool | None
    #: The cost of `polished`, and the least of its rivals', over the best plan's.
    polished: float
    rival: float | None

    @property
    def quick(self) -> bool:
        return not self.gap and self.seconds <= _QUICK

    @property
    def missed(self) -> bool:
        return self.polished > 1 + TIE

    @property
    def beaten(self) -> bool:
        return self.rival is not None and self.rival < self.polished - TIE


def select(rows: Sequence[Row], kept: Mapping[str, str]) -> dict[str, str]:
    """The tier of each chosen instance, by name. Those that are `kept` stay in their tiers."""
    tiers = {row.name: _ladder_tier(row) for row in rows if row.made_for is None}
    tiers |= {row.name: kept[row.name] for row in rows if row.name in kept}
    for problem in dict.fromkeys(row.problem for row in rows):
        own = [row for row in rows if row.problem == problem]
        small = [row for row in own if row.made_for == "small" and row.textbook and not row.gap]
        medium = [row for row in own if row.made_for == "medium" and row.quick]
        large = [row for row in own if row.made_for == "large" and row.gap]
        for tier, eligible, count in (
            ("small", small, QUOTAS["small"]),
            ("medium", [row for row in medium if row.beaten], _BEATEN),
            ("medium", [row for row in medium if row.missed], _MISSED),
            ("medium", medium, QUOTAS["medium"]),
            ("large", large, QUOTAS["large"]),
        ):
            chosen = [row for row in own if row.made_for == tier and row.name in tiers]
            tiers |= {row.name: tier for row in _varied(eligible, count, chosen)}
    return tiers


def _ladder_tier(row: Row) -> str:
    if row.gap:
        return "large"
    return "small" if row.textbook else "medium"


def _varied(eligible: list[Row], count: int, chosen: list[Row]) -> list[Row]:
    """Add the row whose features are the rarest so far, until `count` eligible ones are chosen."""
    chosen = list(chosen)
    left = [row for row in eligible if row not in chosen]
    while left and len(eligible) - len(left) < count:
        seen = Counter(feature for row in chosen for feature in _features(row))
        ranks = [
            (sum(seen[feature] for feature in _features(row)), zlib.crc32(row.name.encode()))
            for row in left
        ]
        chosen.append(left.pop(ranks.index(min(ranks))))
    return chosen


def _features(row: Row) -> list[tuple[str, object]]:
    return [("family", row.family), ("stages", row.stages), ("inflation", row.inflation)]
