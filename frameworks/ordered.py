"""Result 1, `boosted-ordered`: vertex cover within 2k, by serving a sample in the order drawn.

A sample is the list of its draws' edges, and a leaf lists its edges by index. An edge pays nothing
the second time, so only its first place in the list is kept.
"""

import math

import numpy as np

from kstage.frameworks.paper.boosted import Augment, Boosted
from kstage.frameworks.paper.figures import is_accepted
from kstage.frameworks.paper.sampling import Sampler
from kstage.frameworks.policy import Guarantee
from kstage.instances import NotApplicableError, Problem
from kstage.instances.processes.base import History, Process, pick
from kstage.instances.support.arrays import Bits, Floats, Indices, Mask
from kstage.solvers import CostSharing
from kstage.solvers.core.toolkit import algorithm_for, toolkit_for


def ordered_sample(process: Process, history: History, rng: np.random.Generator) -> list[int]:
    """Result 1's sample: as Recur-Sample, but the draws' lists are joined in the order drawn."""
    draws = math.ceil(process.inflation_bound(history))
    listed: dict[int, None] = {}
    for _ in range(draws):
        signal, clients = process.step(history, rng)
        if not is_accepted(signal, draws, rng):
            continue
        if clients is None:
            listed |= dict.fromkeys(ordered_sample(process, (*history, signal), rng))
        else:
            listed |= dict.fromkeys(clients.tolist())
    return list(listed)


class OrderedSampler(Sampler):
    """`ordered_sample` on a listed tree, as a row of ranks: from 1, or 0 for an absent client."""

    def of_leaf(self, leaf: int) -> Bits:
        return self._ranks([leaf])[None]

    def join(self, first: Bits, second: Bits) -> Bits:
        absent = (first | second) == 0
        places = np.where(first > 0, first, np.where(absent, np.inf, self.clients + second))
        ranks = 1 + places.argsort(axis=-1).argsort(axis=-1)
        return np.where(absent, 0, ranks).astype(np.uint64)

    def demand(self, samples: Bits) -> Mask:
        return samples  # type: ignore[return-value]

    def draw(self, node: int, runs: int, rng: np.random.Generator) -> Bits:
        # For each node, the chance that its sample has a leaf with clients.
        fresh = np.array([float(len(each) > 0) for each in self.tree.clients])
        for inner in reversed(range(node, self.tree.end[node])):
            if inner in self.draws:
                fresh[inner] = _at_least_once(self._weights(inner, fresh).sum(), self.draws[inner])
        lists = [self._new_leaves(node, fresh.copy(), rng, False) for _ in range(runs)]
        return np.array([self._ranks(leaves) for leaves in lists])

    def _new_leaves(
        self, node: int, fresh: Floats, rng: np.random.Generator, given_one: bool
    ) -> list[int]:
        """The leaves that a sample of `node` adds to the list, `given_one` that it adds any.

        `fresh` is kept up to date as each node's chance to add one. Draws that add none are
        skipped, so the time does not grow with the inflation.
        """
        if self.tree.is_leaf[node]:
            fresh[node] = 0.0
            return [node]
        leaves, left = [], self.draws[node]
        while chance := (weights := self._weights(node, fresh)).sum():
            # The number of draws until one adds a leaf is geometric.
            uniform = rng.random() * (_at_least_once(chance, left) if given_one else 1)
            skipped = math.log1p(-uniform) / math.log1p(-chance) if chance < 1 else 0.0
            if skipped >= left and not given_one:
                break
            left, given_one = left - 1 - math.floor(skipped), False
            leaves += self._new_leaves(self.successors[node][pick(weights, rng)], fresh, rng, True)
        fresh[node] = _at_least_once(chance, self.draws[node])
        return leaves

    def _weights(self, node: int, fresh: Floats) -> Floats:
        """For each successor, the chance that a draw keeps it and adds a leaf through it."""
        return self.chances[node][:-1] * fresh[self.successors[node]]

    def _ranks(self, leaves: list[int]) -> Bits:
        ranks, listed = np.zeros(self.clients, np.uint64), 0
        for leaf in leaves:
            clients = self.tree.clients[leaf]
            new = clients[ranks[clients] == 0]
            ranks[new] = np.arange(listed + 1, listed + 1 + len(new))
            listed += len(new)
        return ranks


def _at_least_once(chance: float, trials: int) -> float:
    return -math.expm1(trials * math.log1p(-chance)) if chance < 1 else 1.0


class BoostedOrdered(Boosted):
    """`boosted` with ordered samples, whose expected inflated payments never grow by a stage."""

    name = "boosted-ordered"
    sampler_class = OrderedSampler
    demand_type = np.uint64

    def __init__(self, draws: float | None = None, merge: float | None = None) -> None:
        super().__init__(None, draws, merge)

    def cost_sharing(self, problem: Problem) -> CostSharing:
        ordered = toolkit_for(problem).algorithm._ordered
        if ordered is None:
            raise NotApplicableError(f"{self.name}: it is for vertex cover, not for {problem.kind}")
        return algorithm_for(problem, ordered)

    def bounds(self, algorithm: CostSharing, stages: int) -> Guarantee:
        return Guarantee(float(algorithm.claims.alpha * stages), "Result 1")

    def serve_stage(
        self, process: Process, arrived: Indices | None, augment: Augment, rng: np.random.Generator
    ) -> None:
        augment(ordered_sample(process, (), rng) if arrived is None else arrived.tolist())
