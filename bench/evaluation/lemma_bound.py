"""E[OPT(D₁)] ≤ Z*, equation (6) in the proof of Lemma 1: a lower bound that needs no MIP.

D₁ is the set of clients that boosted sampling draws at the root, and OPT its one-stage optimum.
Any lower bound on OPT may stand for it.
"""

import math

import numpy as np

from kstage.bench.evaluation.intervals import low_end
from kstage.frameworks.bitsets import distinct, unpack
from kstage.frameworks.paper.bounds import outside_model
from kstage.frameworks.paper.sampling import Sampler
from kstage.frameworks.policy import batches
from kstage.instances.instance import Instance
from kstage.instances.problems.base import Problem
from kstage.instances.processes.base import History, Process
from kstage.solvers.core.toolkit import algorithm_for

_SAMPLES = 1000
#: A large problem gets _SAMPLE_WORK / elements samples, and at least so many, which cost 3.6%.
_SAMPLE_WORK = 3_000_000
_LEAST_SAMPLES = 100


def samples_for(problem: Problem, most: int = _SAMPLES) -> int:
    return min(most, max(_SAMPLE_WORK // max(len(problem.costs), 1), _LEAST_SAMPLES))


def lemma_bound(instance: Instance, seed: int = 0) -> float | None:
    """A lower bound on Z* at 97.5% confidence, or None where Lemma 1 does not hold."""
    if outside_model(instance):
        return None
    sampler = Sampler(instance)
    algorithm = algorithm_for(instance.problem)
    rng = np.random.default_rng([seed, 1])
    sizes = batches(instance, samples_for(instance.problem))
    sets = np.concatenate([sampler.draw(0, size, rng) for size in sizes])
    first, group = distinct(sets)
    demands = unpack(sets[first], sampler.clients)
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
