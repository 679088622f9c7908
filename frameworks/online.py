"""Boosted sampling as the paper runs it: one stage at a time, against a black box."""

import math
from collections.abc import Hashable
from functools import partial

import numpy as np

from kstage.frameworks.catalog import AlgorithmSpec, get_algorithm
from kstage.frameworks.paper.boosted import whole_purchases
from kstage.frameworks.paper.bounds import if_applicable, multistage_bound
from kstage.frameworks.paper.figures import (
    Clients,
    general_boost_and_sample,
    multi_boost_and_sample,
)
from kstage.frameworks.paper.orders import MeanOrders
from kstage.frameworks.policy import Guarantee
from kstage.instances.errors import InputError, PolicyError
from kstage.instances.instance import Instance
from kstage.instances.plan import Plan
from kstage.instances.processes.base import History, Process, Signal, as_generator
from kstage.instances.scenarios import Node
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.instances.support.limits import DRAWS
from kstage.instances.support.values import brief
from kstage.solvers.core.cost_sharing import Paid
from kstage.solvers.core.toolkit import algorithm_for

#: Counts of draws stop growing here, short of a float's overflow.
COUNTLESS = 1e300


def most_draws(process: Process, stage: int) -> float:
    """How often `recur_sample` draws at `stage` if it rejects nothing."""
    draws = 0.0
    for bound in reversed(process.max_inflation[stage - 1 :]):
        draws = min(math.ceil(bound) * (1 + draws), COUNTLESS)
    return draws


class _Tallying(Process):
    """A process, as far as the figures need one, that notes what its drawn clients order."""

    def __init__(self, process: Process) -> None:
        self.stages = process.stages
        self.orders = MeanOrders(process.problem)
        self._process = process

    def inflation_bound(self, history: History) -> float:
        return self._process.inflation_bound(history)

    def step(self, history: History, rng: np.random.Generator) -> tuple[Signal, Indices | None]:
        signal, clients = self._process.step(history, rng)
        if clients is not None:
            self.orders.add(clients, signal.quantities or 1.0)
        return signal, clients


class OnlinePlanner:
    """Boosted sampling, one stage at a time: `start`, then `observe` each signal as it comes.

    It runs the paper's Figure 5 on two stages, and Figure 4 on more. A call that raises an error
    leaves the planner's purchases and history as they were.

    Parameters
    ----------
    process : Process
        The problem, and the black box from which futures are drawn.
    seed : int or numpy.random.Generator
        The source of the planner's own randomness.
    algorithm : str or subclass of CostSharing, optional
        Replaces the problem's own cost-sharing algorithm.

    Attributes
    ----------
    history : tuple of Signal
        The signals observed since `start`.
    cost : float
        What the purchases have cost, at their inflated prices.
    plan : Plan
        The purchases of each stage so far, by index.

    Raises
    ------
    InputError
        If an argument is not of its kind.
    LimitError
        If the first decision may take more draws than ``KSTAGE_MAX_DRAWS``.

    Examples
    --------
    >>> from kstage.frameworks import OnlinePlanner
    >>> from kstage.instances import IndependentDemand, generate
    >>> problem = generate("steiner-tree", size=8).problem
    >>> demand = IndependentDemand(problem, 0.3, stages=3, inflation=2)
    >>> planner = OnlinePlanner(demand, seed=1)
    >>> today = planner.start()
    >>> later = [planner.observe(signal) for signal in demand.sample_path(seed=2)]
    >>> len(planner.plan.purchases), planner.guarantee.bound
    (3, 6.0)
    """

    def __init__(
        self,
        process: Process,
        *,
        seed: int | np.random.Generator = 0,
        algorithm: AlgorithmSpec = None,
    ) -> None:
        if not isinstance(process, Process):
            hint = "; TreeProcess(instance) makes one" * isinstance(process, Instance)
            raise InputError(f"process: expected a Process, not {brief(process)}{hint}")
        DRAWS.enforce(
            most_draws(process, 1),
            "the first decision, at worst",
            "declare a lower max_inflation or fewer stages",
        )
        self.process = process
        self.history: History = ()
        self.cost = 0.0
        self.plan = Plan(())
        self._rng = as_generator(seed)
        self._algorithm = algorithm_for(process.problem, get_algorithm(algorithm))
        self._paid = self._algorithm.nothing_paid()
        self._thresholds: Floats | None = None

    @property
    def guarantee(self) -> Guarantee:
        """The `Guarantee` on the expected cost over Z*, by Theorem 6 or 7."""
        bound = multistage_bound(self._algorithm.claims, self.process.stages)
        bare = Instance(self.process.problem, Node(clients=()))
        return if_applicable(bound, bare, self._algorithm)

    def start(self) -> list[Hashable]:
        """Decide stage 1. A second call begins anew, with nothing owned.

        Returns
        -------
        list
            The names of the elements to buy now.

        Raises
        ------
        InputError
            If the process fails, or draws a signal that breaks its own declarations.
        PolicyError
            If a user's algorithm fails.
        """
        return self._start(None)

    def _start(self, today: Mask | None) -> list[Hashable]:
        """`today`, if it is given, replaces the planner's own first stage."""
        paid = self._algorithm.nothing_paid()
        if today is None:
            paid = self._decide((), None, paid)
        else:
            paid[0] = today
        if self._algorithm.partial_payments:
            self._thresholds = 1 - self._rng.random(paid.shape)
        self.cost = 0.0
        self.plan = Plan(())
        return self._buy((), paid, whole_purchases(paid, self._thresholds)[0])

    def observe(self, signal: Signal) -> list[Hashable]:
        """Decide the next stage.

        Parameters
        ----------
        signal : Signal
            What the stage reveals. The last one has the clients to serve.

        Returns
        -------
        list
            The names of the elements to buy now.

        Raises
        ------
        InputError
            If the signal comes before `start` or after the last stage, or cannot come next.
        PolicyError
            If a user's algorithm fails, or leaves a client unserved.
        """
        if not self.plan.purchases:
            raise InputError("observe: stage 1 comes before any signal; call start() first")
        if self.history and self.history[-1].clients is not None:
            raise InputError("observe: the clients have been served; call start() to begin anew")
        signal, clients = self.process.checked(self.history, signal, "the observed signal")
        return self._advance(signal, clients)

    def _advance(self, signal: Signal, clients: Indices | None) -> list[Hashable]:
        """`observe`, for a signal that is checked already."""
        history = (*self.history, signal)
        owned = whole_purchases(self._paid, self._thresholds)[0]
        paid = self._decide(history, clients, self._paid)
        # The last stage buys only what is paid in full.
        held = whole_purchases(paid, self._thresholds if clients is None else None)[0]
        if clients is not None:
            self._require_served(owned | held, clients)
        return self._buy(history, paid, held & ~owned, clients)

    def _decide(self, history: History, clients: Indices | None, paid: Paid) -> Paid:
        arrived = None if clients is None else set(clients.tolist())
        process = self.process
        orders = None
        if process.problem.deferred:
            process = _Tallying(process)
            orders = process.orders
            if clients is not None:
                orders.add(clients, history[-1].quantities or 1.0)
        augment = partial(self._augmented, history, paid, orders)
        if process.stages == 2:
            return general_boost_and_sample(process, arrived, augment, self._rng)
        return multi_boost_and_sample(process, history, arrived, augment, self._rng)

    def _augmented(
        self, history: History, paid: Paid, orders: MeanOrders | None, clients: Clients
    ) -> Paid:
        """`paid`, and what the algorithm pays on top of it to serve `clients`."""
        problem = self.process.problem
        demand = np.zeros((1, len(problem.clients)), np.bool_)
        demand[0, list(clients)] = True
        prices = self._prices(history)[0]
        if orders is not None:
            orders.weigh(prices)
        paid = paid.copy()
        self._algorithm.augment(prices, paid, demand)
        if problem.deferred and (not history or history[-1].clients is None):
            paid[:, problem.listed :] = 0
        return paid

    def _prices(self, history: History) -> tuple[Floats, float]:
        """As `Instance.prices`, and the factor on them. Final connections are never inflated."""
        problem = self.process.problem
        prices = problem.costs.copy()
        inflation = math.prod(float(signal.inflation) for signal in history)
        if not problem.deferred:
            return prices, inflation
        prices[: problem.listed] *= inflation
        return prices, 1.0

    def _require_served(self, owned: Mask, clients: Indices) -> None:
        problem = self.process.problem
        served = problem.served(owned[None], clients)[0]
        if not served.all():
            raise PolicyError(
                f"{type(self._algorithm).__name__}: its plan is infeasible: "
                f"the client {brief(problem.clients[clients[served.argmin()]])} is not served"
            )

    def _buy(
        self, history: History, paid: Paid, bought: Mask, clients: Indices | None = None
    ) -> list[Hashable]:
        prices, factor = self._prices(history)
        if clients is not None and history[-1].quantities:
            self.process.problem._weigh(prices, clients, np.array(history[-1].quantities))
        elements = np.flatnonzero(bought).tolist()
        self.history = history
        self._paid = paid
        self.cost += factor * float(prices[bought].sum())
        self.plan = Plan((*self.plan.purchases, tuple(elements)))
        return [self.process.problem.elements[element] for element in elements]
