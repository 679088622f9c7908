"""What an audit reports, and the file that holds it."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any, Literal

import msgspec

from kstage.instances.errors import InputError
from kstage.instances.formats.text import read_text
from kstage.instances.output import write_atomically

Names = tuple[Any, ...]


class Coverage(StrEnum):
    EXHAUSTIVE = "exhaustive"
    SAMPLED = "sampled"
    REPLAYED = "replayed"


@dataclass(frozen=True, kw_only=True)
class Witness:
    """One case of a claim, in which the inequality reads `left` ≤ limit × `right`."""

    claim: str
    #: The client sets that were served before, in order. They make the residual prices.
    earlier: tuple[Names, ...] = ()
    #: The paper's S and T.
    first: Names = ()
    second: Names = ()
    #: For a lemma: the tree node, in preorder, and the seed if the two sides are sample means.
    node: int | None = None
    seed: int | None = None
    left: float = 0.0
    right: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Finding:
    """The worst that was seen of one claim. It `holds` if `worst` is at most `limit`."""

    name: str
    #: Infinite, and null in JSON, if the right side is 0. Of sample means, what they prove.
    worst: float
    limit: float
    holds: bool
    claimed: bool
    #: Why it is not claimed, if it is not.
    reason: str | None
    #: What `worst` is the greatest value of.
    quantity: str
    coverage: Coverage
    cases: int
    #: None if there was no case to try.
    witness: Witness | None
    note: str | None = None

    @property
    def fails(self) -> bool:
        return self.claimed and not self.holds


@dataclass(frozen=True, kw_only=True)
class Audit:
    """It has `passed` if everything that is claimed holds. `audit[name]` gives one claim."""

    format: str = "kstage-audit/1"
    instance: str
    algorithm: str
    passed: bool
    claims: tuple[Finding, ...]

    def __getitem__(self, name: str) -> Finding:
        return {finding.name: finding for finding in self.claims}[name]

    def save(self, path: str | Path) -> None:
        """Write the JSON that `replay` reads, atomically."""
        write_atomically(path, msgspec.json.format(msgspec.json.encode(self), indent=1) + b"\n")


@dataclass(frozen=True)
class _SavedClaim:
    witness: Witness | None


@dataclass(frozen=True)
class _SavedAudit:
    format: Literal["kstage-audit/1"]
    algorithm: str
    claims: list[_SavedClaim]


def load_witnesses(path: str | Path) -> tuple[str, list[Witness]]:
    """The name of the algorithm and the witnesses in a saved audit."""
    try:
        saved = msgspec.json.decode(read_text(path), type=_SavedAudit)
    except msgspec.MsgspecError as error:
        raise InputError(
            f"{path}: expected what `kstage audit --out` or `--json` writes: {error}"
        ) from None
    return saved.algorithm, [claim.witness for claim in saved.claims if claim.witness]
