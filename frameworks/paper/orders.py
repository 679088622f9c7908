"""Quantities by scenario, which the paper has not: a sampled client orders its mean quantity."""

import numpy as np
from numpy.typing import ArrayLike

from kstage.instances.problems.base import Problem
from kstage.instances.support.arrays import Floats, Indices


class MeanOrders:
    """Each client's mean quantity, over the scenarios in which it comes."""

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
