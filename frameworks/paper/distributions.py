"""The exact distribution of the client set that Recur-Sample returns."""

from typing import NamedTuple

import numpy as np

from kstage.frameworks.bitsets import distinct
from kstage.frameworks.paper.sampling import Sampler
from kstage.instances import LimitError
from kstage.instances.support.arrays import Bits, Floats
from kstage.instances.support.limits import EXACT_WORK

#: The most memory that one array of an exact computation may take.
_BYTES = 400_000_000
#: The steps of a union of two sets, beside its words: for its probability and its hash.
_PAIR_STEPS = 2
#: The bytes that these two take.
_PAIR_BYTES = 32


class StepBudget:
    """The steps that an exact computation may take. They are booked before they are taken."""

    def __init__(self, steps: float) -> None:
        self._left = steps

    def book(self, steps: float, memory: float = 0) -> None:
        self._left -= steps
        if self._left < 0 or memory > _BYTES:
            advice = f", or set {EXACT_WORK.variable} higher" if memory <= _BYTES else ""
            raise LimitError(
                "the exact expected cost has too many states to visit; "
                f"sample it with --runs N{advice}"
            )


class SetDistribution(NamedTuple):
    """A distribution over samples, each a row in the form of its `Sampler`."""

    sets: Bits
    chances: Floats


def _merged(sets: Bits, chances: Floats) -> SetDistribution:
    """The distribution in which equal `sets` stand once, and impossible ones not at all."""
    possible = chances > 0
    first, group = distinct(sets[possible])
    total = np.bincount(group, chances[possible])
    return SetDistribution(sets[possible][first], total / total.sum())


def sample_distributions(
    sampler: Sampler, budget: StepBudget, set_work: float = 0
) -> list[SetDistribution]:
    """The distribution of the sample at each node. Each set that appears books `set_work` steps."""

    def union(first: SetDistribution, second: SetDistribution) -> SetDistribution:
        """The distribution of the union of independent draws from both."""
        pairs = len(first.sets) * len(second.sets)
        words = first.sets.shape[1]
        memory = pairs * (_PAIR_BYTES + words * first.sets.itemsize)
        budget.book(pairs * (_PAIR_STEPS + words), memory)
        sets = sampler.join(first.sets[:, None], second.sets[None]).reshape(pairs, words)
        return _merged(sets, np.outer(first.chances, second.chances).ravel())

    tree = sampler.tree
    nothing = SetDistribution(np.zeros_like(sampler.of_leaf(len(tree) - 1)), np.ones(1))
    distributions = [nothing] * len(tree)
    for node in range(len(tree) - 1, -1, -1):
        if tree.is_leaf[node]:
            distributions[node] = SetDistribution(sampler.of_leaf(node), np.ones(1))
            budget.book(set_work)
            continue
        outcomes = [distributions[child] for child in sampler.successors[node]] + [nothing]
        weighted = zip(sampler.chances[node], outcomes, strict=True)
        one_draw = _merged(
            np.concatenate([each.sets for each in outcomes]),
            np.concatenate([chance * each.chances for chance, each in weighted]),
        )
        # The union of all draws, by repeated squaring.
        drawn = one_draw if sampler.draws[node] else nothing
        for bit in bin(sampler.draws[node])[3:]:
            drawn = union(drawn, drawn)
            if bit == "1":
                drawn = union(drawn, one_draw)
        distributions[node] = drawn
        budget.book(set_work * len(drawn.sets))
    return distributions
