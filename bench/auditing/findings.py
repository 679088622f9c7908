"""What an audit reports, and the file that holds it."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any, Literal

import msgspec

from kstage.instances import InputError
from kstage.instances.formats.text import read_text
from kstage.instances.support.display import Described, Fields
from kstage.instances.support.output import write_atomically

Names = tuple[Any, ...]


class Coverage(StrEnum):
    EXHAUSTIVE = "exhaustive"
    SAMPLED = "sampled"
    REPLAYED = "replayed"


@dataclass(frozen=True, kw_only=True)
class Witness:
    """One case of a claim, in which the inequality reads `left` ≤ limit × `right`.

    Parameters
    ----------
    claim : str
        The claim's name, such as "strictness".
    earlier : tuple of tuples of names
        The client sets that were served before, in order. They make the residual prices.
    first, second : tuple of names
        The paper's client sets S and T.
    node : int, optional
        For a lemma, the tree node, in preorder.
    seed : int, optional
        For a lemma whose two sides are sample means, their seed.
    left, right : float
        The two sides, as they were measured.
    digest : str, optional
        The `Instance.digest` of the instance that it was found on. `replay` refuses any other.

    Examples
    --------
    >>> from kstage.bench import Witness, replay
    >>> from kstage.instances import Instance, Node, SteinerTree
    >>> instance = Instance(SteinerTree("r", [("r", "a", 4)]), Node(clients=["a"]))
    >>> replay(instance, Witness(claim="approximation", first=("a",))).claims[0].worst
    2.0
    """

    claim: str
    earlier: tuple[Names, ...] = ()
    first: Names = ()
    second: Names = ()
    node: int | None = None
    seed: int | None = None
    left: float = 0.0
    right: float = 0.0
    digest: str | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True, kw_only=True, repr=False)
class Finding(Described):
    """The worst that an audit saw of one claim.

    Attributes
    ----------
    name : str
        The claim's name.
    worst : float
        The greatest value of `quantity`. It is infinite, and null in JSON, if the right side is 0.
        Where the sides are sample means, it is a lower confidence bound.
    limit : float
        The most that the claim allows.
    holds : bool
        Whether `worst` is at most `limit`.
    claimed : bool
        Whether the algorithm claims it on this instance.
    reason : str or None
        Why it does not, if it does not.
    quantity : str
        What was measured, as a formula.
    coverage : "exhaustive", "sampled" or "replayed"
        Which cases were tried.
    cases : int
        How many.
    witness : Witness or None
        The worst case. None if there was no case to try.
    note : str or None
        What else a reader of `worst` should know.

    Examples
    --------
    >>> from kstage.bench import audit
    >>> from kstage.instances import Instance, Node, SteinerTree
    >>> instance = Instance(SteinerTree("r", [("r", "a", 4)]), Node(clients=["a"]))
    >>> audit(instance)["approximation"]
    <Finding name: approximation, worst: 2, limit: 2, holds: True, claimed: True>
    """

    name: str
    worst: float
    limit: float
    holds: bool
    claimed: bool
    reason: str | None
    quantity: str
    coverage: Coverage
    cases: int
    witness: Witness | None
    note: str | None = None

    @property
    def fails(self) -> bool:
        """Whether it is claimed and does not hold."""
        return self.claimed and not self.holds

    def _summary(self) -> Fields:
        return [(key, getattr(self, key)) for key in ("name", "worst", "limit", "holds", "claimed")]


@dataclass(frozen=True, kw_only=True, repr=False)
class Audit(Described):
    """The findings on one algorithm and one instance. ``audit[name]`` gives one claim's.

    Attributes
    ----------
    format : str
        The format of its file.
    instance, algorithm : str
        Their names.
    passed : bool
        Whether everything that is claimed holds.
    claims : tuple of Finding
        One for each claim.

    Examples
    --------
    >>> from kstage.bench import audit
    >>> from kstage.instances import Instance, Node, SteinerTree
    >>> audit(Instance(SteinerTree("r", [("r", "a", 4)]), Node(clients=["a"]), "edge"))
    <Audit instance: edge, algorithm: SpanningTree, passed: True, claims: 19>
    """

    format: str = "kstage-audit/1"
    instance: str
    algorithm: str
    passed: bool
    claims: tuple[Finding, ...]

    def __getitem__(self, name: str) -> Finding:
        return {finding.name: finding for finding in self.claims}[name]

    def save(self, path: str | Path) -> None:
        """Write to `path` the JSON that `replay` reads, atomically, or raise `InputError`."""
        write_atomically(path, msgspec.json.format(msgspec.json.encode(self), indent=1) + b"\n")

    def _summary(self) -> Fields:
        failed = ", ".join(finding.name for finding in self.claims if finding.fails)
        return [
            ("instance", self.instance),
            ("algorithm", self.algorithm),
            ("passed", self.passed),
            ("failed", failed) if failed else ("claims", len(self.claims)),
        ]


@dataclass(frozen=True)
class _SavedClaim:
    witness: Witness | None


@dataclass(frozen=True)
class _SavedAudit:
    format: Literal["kstage-audit/1"]
    algorithm: str
    claims: list[_SavedClaim]
    instance: str = ""


def load_witnesses(path: str | Path) -> tuple[str, str, list[Witness]]:
    """The names of a saved audit's instance and algorithm, and its witnesses."""
    try:
        saved = msgspec.json.decode(read_text(path), type=_SavedAudit)
    except msgspec.MsgspecError as error:
        raise InputError(
            f"{path}: expected what `kstage audit --out` or `--json` writes: {error}"
        ) from None
    witnesses = [claim.witness for claim in saved.claims if claim.witness]
    return saved.instance, saved.algorithm, witnesses
