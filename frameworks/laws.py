"""The exact law of the client set that Recur-Sample returns."""

from dataclasses import dataclass

import numpy as np

from kstage.frameworks.rows import distinct
from kstage.frameworks.sampling import Sampler
from kstage.instances.arrays import Bits, Floats
from kstage.instances.errors import LimitError
from kstage.instances.limits import EXACT_WORK

#: The most memory that one array of an exact computation may take.
_BYTES = 400_000_000


class Budget:
    """The steps that an exact computation may take. It books them before it does them."""

    def __init__(self, steps: float) -> None:
        self._left = steps

    def book(self, steps: float, memory: float = 0) -> None:
        self._left -= steps
        if self._left < 0 or memory > _BYTES:
            way_on = f", or set {EXACT_WORK.variable} higher" if memory <= _BYTES else ""
            raise LimitError(
                "the exact expected cost has too many states to visit; "
                f"sample it with --runs N{way_on}"
            )


@dataclass(frozen=True)
class Law:
    """A distribution over sets."""

    sets: Bits
    chances: Floats

    @staticmethod
    def merged(sets: Bits, chances: Floats) -> "Law":
        possible = chances > 0
        first, group = distinct(sets[possible])
        total = np.bincount(group, chances[possible])
        return Law(sets[possible][first], total / total.sum())

    def union(self, other: "Law", budget: Budget) -> "Law":
        """The law of the union of independent draws from both."""
        pairs, words = len(self.sets) * len(other.sets), self.sets.shape[1]
        budget.book(pairs * (2 + words), memory=pairs * 8 * (4 + words))
        sets = (self.sets[:, None] | other.sets[None]).reshape(pairs, words)
        return Law.merged(sets, np.outer(self.chances, other.chances).ravel())

    def repeated(self, draws: int, budget: Budget) -> "Law":
        """The law of the union of `draws` independent draws, by repeated squaring."""
        if draws == 0:
            return Law(np.zeros_like(self.sets[:1]), np.ones(1))
        result = self
        for bit in bin(draws)[3:]:
            result = result.union(result, budget)
            if bit == "1":
                result = result.union(self, budget)
        return result


def sample_laws(sampler: Sampler, budget: Budget, set_work: float = 0) -> list[Law]:
    """The law of D at each node. `set_work` steps are booked for each set, as it appears."""
    tree = sampler.tree
    nothing = Law(np.zeros_like(sampler.leaf_sets[:1]), np.ones(1))
    laws = [nothing] * len(tree)
    for node in range(len(tree) - 1, -1, -1):
        if tree.is_leaf[node]:
            laws[node] = Law(sampler.sets_below(node), np.ones(1))
            budget.book(set_work)
            continue
        outcomes = [laws[child] for child in tree.children(node)] + [nothing]
        weighted = zip(sampler.chances[node], outcomes, strict=True)
        one_draw = Law.merged(
            np.concatenate([law.sets for law in outcomes]),
            np.concatenate([chance * law.chances for chance, law in weighted]),
        )
        laws[node] = one_draw.repeated(sampler.draws[node], budget)
        budget.book(set_work * len(laws[node].sets))
    return laws
