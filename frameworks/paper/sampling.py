"""Recur-Sample (Figure 3) on an explicit tree, and the rules for how often it draws."""

import math
from collections.abc import Callable

import numpy as np

from kstage.frameworks.bitsets import pack, unions
from kstage.instances.errors import InputError, NotApplicableError
from kstage.instances.instance import Instance
from kstage.instances.support.arrays import Bits, Floats

#: From the children's probabilities and inflations: the number of draws, and the chance
#: that each child is kept when it is drawn.
Rule = Callable[[Floats, Floats], tuple[int, Floats]]

#: Past this many trials, a count is taken to be Poisson, or else equal to its mean. The error of
#: either is below a float's precision or the noise of any feasible number of runs.
_MANY = 1e15
#: An integer mean must not lose a draw to the rounding of its sum.
_ROUNDING = 1e-9


def rejection_rule(probability: Floats, inflation: Floats) -> tuple[int, Floats]:
    """Figure 5, at every stage: M = ⌈the greatest σ⌉ draws, each kept with chance σ/M."""
    draws = math.ceil(inflation.max())
    return draws, inflation / float(draws)


def floor_rule(probability: Floats, inflation: Floats) -> tuple[int, Floats]:
    """Figure 3 to the letter: ⌊σ⌋ draws."""
    if inflation.min() != inflation.max():
        raise NotApplicableError(
            f"its children's prices grow by {inflation.min():g} to {inflation.max():g}, "
            "and boosted-floor needs one inflation among siblings; use boosted"
        )
    return math.floor(inflation[0]), np.ones(len(inflation))


def mean_rule(probability: Floats, inflation: Floats) -> tuple[int, Floats]:
    """⌊E[σ]⌋ draws, which Section 4 warns of."""
    return math.floor(probability @ inflation + _ROUNDING), np.ones(len(inflation))


class Sampler:
    """The random client set D that boosted sampling serves at each node."""

    def __init__(self, instance: Instance, rule: Rule = rejection_rule) -> None:
        self.tree = tree = instance.tree
        self.clients = len(instance.problem.clients)
        #: At an inner node: the number of draws, and the chance of each child and of rejection.
        self.draws: dict[int, int] = {}
        self.chances: dict[int, Floats] = {}
        growth = instance.price_growth()
        for node in np.flatnonzero(~tree.is_leaf).tolist():
            probability = tree.probability[tree.children(node)]
            try:
                self.draws[node], kept = rule(probability, growth[tree.children(node)])
            except InputError as error:
                raise type(error)(f"{tree.place(node)}: {error}") from None
            chances = np.append(probability * kept, probability @ (1 - kept))
            self.chances[node] = chances / chances.sum()
        self.leaf_sets: Bits = np.concatenate([self._bits(leaf) for leaf in tree.leaves])

    def _bits(self, leaf: int) -> Bits:
        mask = np.zeros((1, self.clients), np.bool_)
        mask[0, self.tree.clients[leaf]] = True
        return pack(mask)

    def sets_below(self, node: int) -> Bits:
        """The client sets of the leaves below `node`."""
        first, last = np.searchsorted(self.tree.leaves, (node, self.tree.end[node]))
        return self.leaf_sets[first:last]

    def draw(self, node: int, runs: int, rng: np.random.Generator) -> Bits:
        """One sample of D at `node` for each run.

        Counts of draws are passed down instead of single draws: the same distribution, in time
        linear in the tree rather than in the product of the inflations.
        """
        tree = self.tree
        counts = np.zeros((tree.end[node] - node, runs))
        counts[0] = 1
        for inner in (node + np.flatnonzero(~tree.is_leaf[node : tree.end[node]])).tolist():
            trials = counts[inner - node] * float(self.draws[inner])
            counts[tree.children(inner) - node] = _split(trials, self.chances[inner], rng).T[:-1]
        reached = np.ascontiguousarray((counts[tree.leaves_below(node) - node] > 0).T)
        return unions(reached, self.sets_below(node))

    def chance_of_new_scenario(self) -> Floats:
        """For each node, a bound on the probability that it draws a leaf which no ancestor drew.

        It is the expected number of such leaves, or 1 if that is less. A leaf with no clients does
        not count. A node that draws none has nothing to buy.
        """
        tree = self.tree
        # For each leaf below a node, the probability that the node's sample has it, or has it not.
        hit: dict[int, Floats] = {}
        miss: dict[int, Floats] = {}
        for node in range(len(tree) - 1, -1, -1):
            if tree.is_leaf[node]:
                hit[node] = np.array([float(len(tree.clients[node]) > 0)])
                continue
            below = zip(self.chances[node], tree.children(node), strict=False)
            once = np.concatenate([chance * hit[child] for chance, child in below])
            with np.errstate(divide="ignore"):
                log_miss = float(self.draws[node]) * np.log1p(-once)
            hit[node] = -np.expm1(log_miss)
            miss[node] = np.exp(log_miss)
        missed = np.ones(len(tree.leaves))
        chance = np.empty(len(tree))
        for node in range(len(tree)):
            leaves = slice(*np.searchsorted(tree.leaves, (node, tree.end[node])))
            chance[node] = min(1.0, float(hit[node] @ missed[leaves]))
            missed[leaves] *= miss.get(node, 0.0)
        return chance


def _split(trials: Floats, chances: Floats, rng: np.random.Generator) -> Floats:
    """Multinomial counts (runs × outcomes), for any number of trials."""
    counts = rng.multinomial(np.minimum(trials, _MANY).astype(np.int64), chances).astype(float)
    many = trials > _MANY
    if many.any():
        means = np.outer(trials[many], chances)
        counts[many] = np.where(means > _MANY, means, rng.poisson(np.minimum(means, _MANY)))
    return counts
