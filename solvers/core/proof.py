"""The record of a proof, and the certificate that is written from it.

All numbers are in the prices of the search that holds the record. docs/concepts/certificates.md has
the format.
"""

from __future__ import annotations

import contextlib
import gzip
import os
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from kstage.instances import InputError, Plan
from kstage.instances.support.arrays import Mask
from kstage.instances.support.output import atomic_path, check_ending
from kstage.instances.support.values import brief

#: A valid inequality as the certificate has it, such as ("edge", node, edge). It may be `encoded`.
Rule = Any
#: A dual solution: rules, each with its multiplier.
Dual = Iterable[tuple[Rule, float]]
#: The rules that need version 2 of the format, each by its name and its number of fields.
_SINCE_VERSION_2 = ("moats", 4), ("forest", 4), ("packing", 6), ("clique", 4)
#: The version of the format that has reductions of the instance.
_VERSION_WITH_REDUCTIONS = 3
#: gzip's level. Higher ones take several times as long, and save little on digits.
_COMPRESSION = 3


def encoded(value: object) -> Any:
    """`value` as JSON, which takes less memory and is copied into the certificate as it is."""
    import msgspec

    return msgspec.Raw(msgspec.json.encode(value))


class ProofLog:
    """The branch-and-bound tree, and the rules that its dual solutions use.

    The prices are the instance's times 2 ** `exponent`. If `step` is positive, it divides them all.
    """

    def __init__(self, exponent: int = 0, step: float = 0.0) -> None:
        self.exponent = exponent
        self.step = step
        self.root = ProofNode(self)
        #: The oldest version of the format that has all the rules so far.
        self.version = 1
        self._positions: dict[bytes, int] = {}
        self._lock = threading.Lock()

    def position(self, rule: Rule) -> int:
        """Where `rule` stands in the certificate. Equal rules are written once."""
        text = bytes(encoded(rule))
        if isinstance(rule, tuple) and (rule[0], len(rule)) in _SINCE_VERSION_2:
            self.version = 2
        with self._lock:
            return self._positions.setdefault(text, len(self._positions))

    def document(self) -> dict[str, Any]:
        """The proof as it stands. Other threads may go on adding to it."""
        import msgspec

        steps: list[Rule] = []
        pending = [self.root]
        while pending:
            node = pending.pop()
            branching = node.branching
            node.settle()
            steps += node.steps
            if branching is None:
                steps.append(("end",))
            else:
                purchase, without, with_it = branching
                steps.append(("branch", *purchase))
                pending += with_it, without
        with self._lock:
            rules = [msgspec.Raw(text) for text in self._positions]
        return {"exponent": self.exponent, "step": self.step, "rules": rules, "steps": steps}


class ProofNode:
    """A node of the branch-and-bound tree. One thread works on it at a time."""

    def __init__(self, log: ProofLog) -> None:
        self._log = log
        self.steps: list[Rule] = []
        self.branching: tuple[tuple[int, int], ProofNode, ProofNode] | None = None
        self._provisional: tuple[float, Callable[[], Dual]] | None = None

    def bound(self, dual: Dual, excluded: Mask | None = None) -> None:
        """Record a dual solution, and the purchases (nodes × elements) that it rules out.

        The verifier works out what a plan with such a purchase costs at least, and proves no more
        than that. A presolve calls this on `search.proof.root` for each bound and each fixing.
        """
        multipliers: dict[int, float] = {}
        for rule, multiplier in dual:
            position = self._log.position(rule)
            multipliers[position] = multipliers.get(position, 0.0) + float(multiplier)
        elements = {}
        if excluded is not None:
            for node in np.flatnonzero(excluded.any(axis=1)).tolist():
                elements[node] = np.flatnonzero(excluded[node]).tolist()
        self.steps.append(encoded(("bound", multipliers, elements)))

    def propose(self, bound: float, dual: Callable[[], Dual]) -> None:
        """Keep the best of many dual solutions. Only that one is serialised, by `settle`."""
        best = self._provisional
        if best is None or bound >= best[0]:
            self._provisional = bound, dual

    def settle(self) -> None:
        best = self._provisional
        if best is not None:
            self.bound(best[1]())
            self._provisional = None

    def branch(self, node: int, element: int) -> tuple[ProofNode, ProofNode]:
        """The children: the plans that do not buy `element` at `node`, and those that do."""
        children = ProofNode(self._log), ProofNode(self._log)
        self.branching = (node, element), *children
        return children

    def require(self, node: int, elements: list[int], dual: Dual) -> ProofNode:
        """The plans that buy all `elements` at `node`. `dual` closes each branch that lacks one."""
        closing, current = ProofNode(self._log), self
        closing.bound(dual)
        for element in elements:
            without, current = current.branch(node, element)
            without.steps += closing.steps
        return current


def certificate_file(path: str | Path | None) -> contextlib.AbstractContextManager[Path | None]:
    """Open this around a solve, so that a path which cannot be written is refused at once."""
    if path is None:
        return contextlib.nullcontext()
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"certificate: expected the path of a file to write, not {brief(path)}")
    check_ending(path, "a certificate", ".json")
    return atomic_path(path)


def write_certificate(
    file: Path,
    name: str,
    bracket: tuple[float, float | None],
    plan: Plan | None,
    reductions: list[Any],
    proof: ProofLog,
) -> None:
    """`plan` is one of the instance `name`, and `proof` is of what the `reductions` leave of it."""
    body = proof.document()
    version = max(proof.version, _VERSION_WITH_REDUCTIONS if reductions else 1)
    document = {
        "format": f"kstage-certificate/{version}",
        "instance": name.encode(errors="replace").decode(),
        "lower_bound": float(bracket[0]),
        "upper_bound": bracket[1],
        "plan": None if plan is None else plan.purchases,
        **({"reductions": reductions} if reductions else {}),
        "proof": body,
    }
    data = bytes(encoded(document)) + b"\n"
    if file.suffix.lower() == ".gz":
        data = gzip.compress(data, _COMPRESSION, mtime=0)
    file.write_bytes(data)
