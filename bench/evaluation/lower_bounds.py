"""Two statistical lower bounds on Z*, at 97.5% confidence.

Lemma 1's is E[OPT(D₁)] ≤ Z*, equation (6) in its proof, and needs no MIP. D₁ is the set of clients
that boosted sampling draws at the root, and OPT its one-stage optimum, or any lower bound on that.

The other is from W.-K. Mak, D. P. Morton and R. K. Wood, "Monte Carlo bounding techniques for
determining solution quality in stochastic programs". An optimal policy is one plan for a sampled
tree, and costs Z* on it in expectation. So the tree's optimum is at most Z* in expectation.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from kstage.bench.evaluation.intervals import low_end, student_quantile, unseen_chance
from kstage.frameworks.bitsets import distinct
from kstage.frameworks.black_box import DEFAULT_LEAVES
from kstage.frameworks.paper.bounds import outside_model
from kstage.frameworks.paper.sampling import Sampler, samples_for
from kstage.frameworks.policy import batches
from kstage.instances import Instance, Node
from kstage.instances.processes.base import History, Process
from kstage.instances.support.arrays import Floats
from kstage.solvers.core.toolkit import algorithm_for

#: Student's margin needs this many trees: a few may all have one optimum, above Z*, by chance.
_LEAST_TREES = 10


def lemma_bound(instance: Instance, seed: int = 0) -> float | None:
    """Lemma 1's bound, or None where the lemma does not hold."""
    if outside_model(instance):
        return None
    sampler = Sampler(instance)
    algorithm = algorithm_for(instance.problem)
    rng = np.random.default_rng([seed, 1])
    sizes = batches(instance, samples_for(instance.problem))
    sets = np.concatenate([sampler.draw(0, size, rng) for size in sizes])
    first, group = distinct(sets)
    demands = sampler.demand(sets[first])
    bounds = [algorithm.bound_optimum(np.flatnonzero(demand)) for demand in demands]
    return low_end(np.array(bounds)[group])


def steady_sample(process: Process, rng: np.random.Generator, history: History = ()) -> set[int]:
    """As D₁, but it never rejects all draws, which at mild inflation would loosen the bound.

    The first of M draws is kept, and each other with the chance (σ − 1)/(M − 1). So a future is
    still kept σ times its probability in expectation, which is all that the proof needs.
    """
    others = math.ceil(process.inflation_bound(history)) - 1
    sampled: set[int] = set()
    for draw in range(1 + others):
        signal, clients = process.step(history, rng)
        if draw and rng.random() * others >= signal.inflation - 1:
            continue
        if clients is None:
            sampled |= steady_sample(process, rng, (*history, signal))
        else:
            sampled.update(clients.tolist())
    return sampled


def confidence_limit(bounds: Floats, draws: int) -> float:
    """The bound from the optima of sampled trees. A future that all `draws` missed may cost 0.

    With too few trees for Student's margin, a whole unseen tree may cost 0 instead.
    """
    if len(bounds) < _LEAST_TREES:
        return low_end(bounds)
    error = float(bounds.std(ddof=1)) / math.sqrt(len(bounds))
    margin = student_quantile(len(bounds) - 1) * error
    return max(0.0, float(bounds.mean()) * (1 - unseen_chance(draws)) - margin)


def fans(paths: Sequence[History]) -> Iterator[tuple[Node, int]]:
    """Trees of disjoint groups of equally likely `paths`, each with the size of its group.

    A tree has two stages, of which the second reveals a whole path. That relaxes any further ones.
    """
    trees = min(len(paths), max(_LEAST_TREES, len(paths) // DEFAULT_LEAVES))
    for group in (paths[first::trees] for first in range(trees)):
        leaves = [
            Node(
                probability=1 / len(group),
                inflation=path[0].inflation,
                clients=path[-1].clients,
                quantities=path[-1].quantities,
            )
            for path in group
        ]
        yield Node(children=leaves), len(group)
