"""The record of a proof, from which a certificate is written.

All numbers are in the prices of the search that holds the record. docs/concepts/certificates.md has
the format.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from kstage.instances.support.arrays import Mask

#: A valid inequality as the certificate spells it, such as ("edge", node, edge); or `encoded`.
Rule = Any
#: A dual solution: rules, each with its multiplier.
Dual = Iterable[tuple[Rule, float]]
#: Rules by their name and length.
_SINCE_VERSION_2 = ("moats", 4), ("forest", 4), ("packing", 6), ("clique", 4)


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
        """Keep the best of many dual solutions, and spell out only that one, at `settle`."""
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
