"""The algorithm under audit, with its answers checked and cached."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from kstage.frameworks.paper.boosted import Boosted
from kstage.instances import Instance, KstageError, PolicyError
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.instances.support.plugins import fault_in
from kstage.solvers import Optimum
from kstage.solvers.core.cost_sharing import CostSharing, Paid, element_indices
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.toolkit import algorithm_for
from kstage.solvers.solving import minimise, solve

Clients = frozenset[int]
#: The client sets that were served so far, each with the node at which that happened.
#: None stands for no node: the root's prices, with every element on sale.
Served = tuple[tuple[int | None, Clients], ...]

#: Two amounts are equal if they differ by less than this part of the costs that went into them.
NOISE = 1e-9
#: The relative rounding error of one price.
ROUNDING = 1e-12
#: The numbers that each cache may hold.
_CACHED = 4_000_000
#: What a cache's entry takes beside its prices, counted in numbers.
_ENTRY_OVERHEAD = 100
#: The entries that one case needs.
_FEWEST_ENTRIES = 8
#: The exact solver gets sets with at most this product of clients and elements.
_SOLVED_SIZE = 2500
#: It gets sets of so many clients however large the problem is.
_FEWEST_SOLVED = 3


@dataclass(frozen=True)
class Answer:
    """What the algorithm does for one client set at one set of prices."""

    purchases: Indices
    shares: dict[int, float]
    cost: float
    #: The size of a rounding error in these amounts.
    noise: float

    def share(self, clients: Clients) -> float:
        return math.fsum(self.shares[client] for client in clients)


class Subject:
    """`algorithm`, or the problem's own, on `instance`. `time_limit` is for each proof of a Z*."""

    def __init__(
        self, instance: Instance, algorithm: type[CostSharing] | None, time_limit: float | None
    ) -> None:
        self.instance = instance
        self.time_limit = time_limit
        self.problem = instance.problem
        self.name = "the algorithm" if algorithm is None else algorithm.__name__
        with self._faults_of("__init__"):
            self.algorithm = algorithm_for(self.problem, algorithm)
        self.name = type(self.algorithm).__name__
        with self._faults_of("caveat"):
            self.caveat = self.algorithm.caveat()
        #: Roughly the steps of one call.
        self.work = Boosted().step_work(self.algorithm)
        #: The most clients in a set that goes to the exact solver.
        self.most_solved = max(_FEWEST_SOLVED, _SOLVED_SIZE // max(len(self.problem.costs), 1))
        remember = lru_cache(
            _CACHED // (_ENTRY_OVERHEAD + len(self.problem.costs)) + _FEWEST_ENTRIES
        )
        self.paid = remember(self._paid)
        self.answer = remember(self._answer)
        self._optimum = remember(self._minimise)

    @cached_property
    def best(self) -> Optimum:
        return solve(self.instance, time_limit=self.time_limit)

    def prices(self, history: Served, node: int | None = None) -> Floats:
        return self.instance.prices(node or 0) * (1.0 - self.paid(history))

    def unserved(self, owned: Mask, clients: Clients) -> Clients:
        wanted = _indices(clients)
        return frozenset(wanted[~self.problem.served(owned[None], wanted)[0]].tolist())

    def optimum(self, prices: Floats, clients: Clients) -> Mask:
        """A cheapest solution, from the exact solver."""
        waiting = self.unserved(prices == 0, clients)
        return self._optimum(prices.tobytes(), waiting) if waiting else prices == 0

    def least_cost(self, prices: Floats, clients: Clients) -> float:
        return float(prices[self.optimum(prices, clients)].sum())

    def _minimise(self, prices: bytes, clients: Clients) -> Mask:
        one_stage = PricedTree.single(self.problem, np.frombuffer(prices), _indices(clients))
        return minimise(one_stage).plan[0]

    def _paid(self, history: Served) -> Paid:
        """The part of each element that is paid for, by the code that the policy itself runs."""
        if not history:
            return self.algorithm.nothing_paid()[0]
        node, clients = history[-1]
        paid = self.paid(history[:-1])[None].copy()
        demand = np.zeros((1, len(self.problem.clients)), np.bool_)
        demand[0, list(clients)] = True
        with self._faults_of("augment"):
            if node is not None:
                return Boosted().step(self.instance, self.algorithm, node, paid, demand)[0]
            self.algorithm.augment(self.instance.prices(0), paid, demand)
        return paid[0]

    def _answer(self, history: Served, clients: Clients, node: int | None = None) -> Answer:
        if not clients:
            return Answer(_indices(clients), {}, 0.0, 0.0)
        prices = self.prices(history, node)
        payments = np.zeros(len(prices))
        with self._faults_of("solve"):
            solution = self.algorithm.solve(prices.copy(), _indices(clients))
            purchases = element_indices(solution.purchases, len(prices))
            if self.algorithm.partial_payments and solution.payments is not None:
                payments += _amounts(solution.payments, len(prices), "payments", "element")
            shares = _amounts(solution.shares, len(clients), "shares", "client")
        payments[purchases] = prices[purchases]
        # A residual price is a difference, so its error is a part of the whole price.
        whole = self.instance.prices(node or 0)[payments > 0].sum()
        noise = float(NOISE * payments.sum() + ROUNDING * whole)
        by_client = dict(zip(sorted(clients), shares.tolist(), strict=True))
        return Answer(purchases, by_client, float(payments.sum()), noise)

    @contextmanager
    def _faults_of(self, method: str) -> Iterator[None]:
        try:
            yield
        except KstageError:
            raise
        except (Exception, SystemExit) as error:
            raise PolicyError(f"{self.name}.{method}: {fault_in(error)}") from error


def _indices(clients: Clients) -> Indices:
    return np.array(sorted(clients), np.int64)


def _amounts(given: object, count: int, what: str, each: str) -> Floats:
    amounts = np.array(given, np.float64)
    if amounts.shape != (count,):
        raise ValueError(f"expected {count} {what}, one for each {each}, but got {amounts.size}")
    if not np.isfinite(amounts).all() or amounts.min(initial=0) < -NOISE * amounts.max(initial=0):
        raise ValueError(f"{what} must be finite and not negative")
    return np.maximum(amounts, 0.0)
