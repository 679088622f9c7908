"""The paper's four algorithms, step by step. `OnlinePlanner` runs them.

A. Gupta, M. Pál, R. Ravi and A. Sinha, "What about Wednesday? Approximation Algorithms for
Multistage Stochastic Optimization". The numbers in the comments are the steps of its figures.

Figures 1, 4 and 5 are called once in each stage. `arrived` is None until the last stage, and then
the clients who have really come. `augment(clients)` is the paper's algorithm A: it serves those
clients, at prices in which all that was bought before costs nothing.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from kstage.instances.processes.base import History, Process, Signal

#: A set of clients, by index.
Clients = set[int]
Bought = TypeVar("Bought")


def boost_and_sample(
    sample: Callable[[], Clients],
    sigma: int,
    arrived: Clients | None,
    augment: Callable[[Clients], Bought],
) -> Bought:
    """Figure 1, Boost-and-Sample: two stages, and prices that grow by the integer `sigma`."""
    if arrived is None:
        sampled: Clients = set()
        for _ in range(sigma):
            sampled |= sample()  # 1: boosted sampling
        return augment(sampled)  # 2: the first-stage solution
    return augment(arrived)  # 3: the recourse


def recur_sample(process: Process, history: History, rng: np.random.Generator) -> Clients:
    """Figure 3, Recur-Sample: the clients of σ simulated futures, each of which does the same.

    The figure draws ⌊σ⌋ times, which breaks the theorems if σ is no integer. This draws ⌈σ⌉ times
    and rejects as Figure 5 does. With one integer σ, nothing is rejected, and the two agree.
    """
    draws = math.ceil(process.inflation_bound(history))
    sampled: Clients = set()
    signals = []
    for _ in range(draws):
        signal, clients = process.step(history, rng)  # 2: new samples
        if not is_accepted(signal, draws, rng):
            continue
        if clients is None:
            signals.append(signal)
        else:
            sampled.update(clients.tolist())  # 1: the base case
    while signals:
        sampled |= recur_sample(process, (*history, signals.pop()), rng)  # 3: recursive calls
    return sampled


def multi_boost_and_sample(
    process: Process,
    history: History,
    arrived: Clients | None,
    augment: Callable[[Clients], Bought],
    rng: np.random.Generator,
) -> Bought:
    """Figure 4, Multi-Boost-and-Sample: one of k stages. Its step 1 has observed `history`."""
    demand = recur_sample(process, history, rng) if arrived is None else arrived  # 2: sample
    return augment(demand)  # 3: augment the solution


def general_boost_and_sample(
    process: Process,
    arrived: Clients | None,
    augment: Callable[[Clients], Bought],
    rng: np.random.Generator,
) -> Bought:
    """Figure 5, General-Boost-and-Sample: two stages, and a σ that depends on the scenario.

    It is Figure 1 with M draws, of which a rejected one has no clients.
    """
    draws = math.ceil(process.inflation_bound(()))

    def sample() -> Clients:
        signal, clients = process.step((), rng)  # 1: boosted sampling
        assert clients is not None, "the second stage is the last"
        return set(clients.tolist()) if is_accepted(signal, draws, rng) else set()  # 2: rejection

    return boost_and_sample(sample, draws, arrived, augment)  # 3 and 4: first stage and recourse


def is_accepted(signal: Signal, draws: int, rng: np.random.Generator) -> bool:
    """True with probability σ/M, where σ is the signal's inflation and M the number of draws."""
    return rng.random() * draws < signal.inflation
