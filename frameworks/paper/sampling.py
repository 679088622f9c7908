"""Recur-Sample (Figure 3) on an explicit tree, and the rules for how often it draws."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from kstage.frameworks.bitsets import pack, unions, unpack
from kstage.frameworks.schedules import Schedule, stage_bounds
from kstage.instances import InputError, Instance, NotApplicableError, Problem
from kstage.instances.support.arrays import Bits, Floats, Indices, Mask

#: From the children's probabilities and inflations: the number of draws, and the chance
#: that each child is kept when it is drawn.
SamplingRule = Callable[[Floats, Floats], tuple[int, Floats]]

#: Past this many trials, a count is taken to be Poisson, or else equal to its mean. The error of
#: either is below a float's precision or the noise of any feasible number of runs.
_MANY = 1e15
#: An integer mean must not lose a draw to the rounding of its sum.
_ROUNDING = 1e-9
#: By default a mean is taken over this many samples.
_SAMPLES = 1000
#: A large problem gets _SAMPLE_WORK / elements: half a minute on 30,000 edges and 100 scenarios.
_SAMPLE_WORK = 3_000_000
#: It never gets fewer than this, at which the allowance for an unseen sample is 3.6%.
_LEAST_SAMPLES = 100


def samples_for(problem: Problem, most: int = _SAMPLES) -> int:
    """The default runs of boosted sampling, and the samples behind Lemma 1's bound."""
    return min(most, max(_SAMPLE_WORK // max(len(problem.costs), 1), _LEAST_SAMPLES))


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
    """The random client set D that boosted sampling serves at each node, as a row of bits."""

    def __init__(
        self,
        instance: Instance,
        rule: SamplingRule = rejection_rule,
        schedule: Schedule | None = None,
    ) -> None:
        self.tree = tree = instance.tree
        self.clients = len(instance.problem.clients)
        schedule = schedule or Schedule(stage_bounds(instance))
        #: At an inner node, the number of draws: 0 at a stage that is merged into a later one.
        self.draws: dict[int, int] = {}
        #: Where a draw may end: at a child, or further down if stages are merged.
        self.successors: dict[int, Indices] = {}
        #: The chance that a draw ends at each successor and is kept, and last that of rejection.
        self.chances: dict[int, Floats] = {}
        #: The mean number of stages that a draw passes.
        self._steps: dict[int, float] = {}
        growth = instance.price_growth()
        for node in np.flatnonzero(~tree.is_leaf).tolist():
            if tree.depth[node] not in schedule.legs:
                self.draws[node], self.chances[node] = 0, np.ones(1)
                self.successors[node] = np.empty(0, np.int64)
                continue
            ends, probability, inflation = schedule.successors(tree, growth, node)
            try:
                self.draws[node], kept = rule(probability, inflation)
            except InputError as error:
                raise type(error)(f"{tree.place(node)}: {error}") from None
            chances = np.append(probability * kept, probability @ (1 - kept))
            self.successors[node], self.chances[node] = ends, chances / chances.sum()
            self._steps[node] = np.average(tree.depth[ends] - tree.depth[node], weights=probability)
        self._first_depth = min(schedule.legs, default=0)
        self._leaf_sets: Bits = np.concatenate([self._bits(leaf) for leaf in tree.leaves])

    def _bits(self, leaf: int) -> Bits:
        mask = np.zeros((1, self.clients), np.bool_)
        mask[0, self.tree.clients[leaf]] = True
        return pack(mask)

    def _rows_below(self, node: int) -> slice:
        """Where the leaves below `node` stand among all leaves."""
        return slice(*np.searchsorted(self.tree.leaves, (node, self.tree.end[node])))

    def of_leaf(self, leaf: int) -> Bits:
        """The sample at a leaf: one row, with its clients."""
        return self._leaf_sets[self._rows_below(leaf)]

    def join(self, first: Bits, second: Bits) -> Bits:
        """The samples that result if those in `second` are drawn after those in `first`."""
        return first | second

    def demand(self, samples: Bits) -> Mask:
        """`samples` as the algorithm's `augment` takes them."""
        return unpack(samples, self.clients)

    def mean_draws(self) -> float:
        """How often the first decision would call a black box, in expectation."""
        tree = self.tree
        calls = np.zeros(len(tree))
        for node in reversed(self._steps):
            below = self.chances[node][:-1] @ calls[self.successors[node]]
            calls[node] = float(self.draws[node]) * (self._steps[node] + below)
        mean = (tree.reach * calls)[tree.depth == self._first_depth].sum()
        return float(f"{mean:.12g}")  # so that a whole number is shown as one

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
            counts[self.successors[inner] - node] = _split(trials, self.chances[inner], rng).T[:-1]
        reached = np.ascontiguousarray((counts[tree.leaves_below(node) - node] > 0).T)
        return unions(reached, self._leaf_sets[self._rows_below(node)])

    def chance_of_new_scenario(self) -> Floats:
        """For each node, a bound on the chance that it draws a leaf which no ancestor drew.

        It is the expected number of such leaves, or 1 if that is less. A leaf with no clients does
        not count. A node that draws none has nothing to buy.
        """
        tree = self.tree
        # For each leaf below a node, the chances that the node's sample has it and lacks it.
        hit: dict[int, Floats] = {}
        miss: dict[int, Floats] = {}
        for node in range(len(tree) - 1, -1, -1):
            if tree.is_leaf[node]:
                hit[node] = np.array([float(len(tree.clients[node]) > 0)])
                continue
            if not self.draws[node]:
                hit[node] = np.zeros(len(tree.leaves_below(node)))
                miss[node] = 1 - hit[node]
                continue
            below = zip(self.chances[node], self.successors[node], strict=False)
            once = np.concatenate([chance * hit[child] for chance, child in below])
            with np.errstate(divide="ignore"):
                log_miss = float(self.draws[node]) * np.log1p(-once)
            hit[node] = -np.expm1(log_miss)
            miss[node] = np.exp(log_miss)
        missed = np.ones(len(tree.leaves))
        chance = np.empty(len(tree))
        for node in range(len(tree)):
            leaves = self._rows_below(node)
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


class MeanOrders:
    """Quantities, which the paper lacks: a sampled client orders its mean where it comes."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._total = np.zeros(len(problem.clients))
        self._chance = np.zeros(len(problem.clients))

    def add(self, clients: Indices, quantities: ArrayLike, chance: float = 1.0) -> None:
        self._total[clients] += chance * np.asarray(quantities)
        self._chance[clients] += chance

    def weigh(self, prices: Floats) -> None:
        """Multiply the prices of serving each client by its mean, in place."""
        seen = np.flatnonzero(self._chance)
        self._problem._weigh(prices, seen, self._total[seen] / self._chance[seen])
