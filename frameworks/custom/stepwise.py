"""Policies that decide one node at a time, as users write them."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Protocol

import numpy as np

from kstage.frameworks.custom.declarations import OwnPolicy
from kstage.instances import Instance, PolicyError, Problem
from kstage.instances.scenarios import ScenarioTree
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.instances.support.plugins import fault_in
from kstage.instances.support.values import brief
from kstage.solvers.core.cost_sharing import CostSharing, as_indices
from kstage.solvers.core.toolkit import algorithm_for


@dataclass(frozen=True)
class Situation:
    """What a `Policy` knows at one node: the past, today's prices, and the future's distribution.

    kstage makes these. Elements and clients are indices into ``problem.elements`` and
    ``problem.clients``, which hold the names.

    Attributes
    ----------
    problem : Problem
        A copy of the instance's problem.
    stage : int
        Counted from 1.
    prices : ndarray of float
        What each element costs here, inflation included; 0 if it is owned.
    owned : ndarray of bool
        Whether each element was bought on the way here.
    clients : ndarray of int, or None
        The clients to serve at a leaf; None before it.

    Examples
    --------
    >>> from kstage.frameworks import get_policy
    >>> from kstage.instances import generate
    >>> class Show:
    ...     def decide(self, situation, rng):
    ...         print(situation.stage, situation.clients is None)
    ...         return [] if situation.clients is None else situation.serve(situation.clients)
    >>> plan = get_policy(Show).plan(generate("vertex-cover", size=6, stages=2, branching=2))
    1 True
    2 False
    2 False
    """

    problem: Problem
    stage: int
    prices: Floats
    owned: Mask
    clients: Indices | None
    _algorithm: CostSharing = field(repr=False)
    _future: Callable[[], ScenarioTree] = field(repr=False)
    _black_box: Callable[[np.random.Generator], Indices] | None = field(default=None, repr=False)

    @property
    def future(self) -> ScenarioTree:
        """The read-only subtree from here on, whose node 0 is this one. On a process, a sample."""
        return self._future()

    def forecast(self) -> Floats:
        """For each client, the probability in `future` that it will need service."""
        return self.future.forecast(len(self.problem.clients))

    def sample(self, rng: np.random.Generator) -> Indices:
        """The clients of one future, drawn from the tree or from the process itself.

        `rng` is the generator that `decide` was given; anything else raises `TypeError`.
        """
        if not isinstance(rng, np.random.Generator | np.random.RandomState):
            raise TypeError(f"sample takes the `rng` that decide was given, not {brief(rng)}")
        if self._black_box is not None:
            return self._black_box(rng).copy()
        future = self.future
        return future.clients[rng.choice(future.leaves, p=future.reach[future.leaves])].copy()

    def serve(self, clients: Iterable[int]) -> Indices:
        """The elements with which the problem's cost-sharing algorithm serves `clients` here.

        They leave out what is owned or not yet on sale. Both are indices: names, a mask or an index
        out of range raise `TypeError` or `IndexError`.
        """
        wanted = np.unique(_indices(clients, len(self.problem.clients), "clients to serve"))
        chosen = np.array(self._algorithm.solve(self.prices, wanted).purchases, np.int64)
        if self.problem.deferred and self.clients is None:
            chosen = chosen[chosen < self.problem.listed]
        return chosen[~self.owned[chosen]]


class Policy(Protocol):
    """A policy that decides one node at a time: any class or object with a method `decide`.

    Each run starts from a new object of the class, or from a copy of the object. It may keep state
    along a path, since it is copied where the tree branches.

    Attributes
    ----------
    deterministic : bool, optional
        True if it never uses `rng`, so that one run gives its exact cost.
    problems : str or list of str, optional
        The kinds of problem that it is for, such as "vertex-cover". It is skipped on others.
    bound : float or method, optional
        The ratio that it claims, or ``bound(instance)``, which returns that or None.

    Examples
    --------
    >>> from kstage.bench import evaluate
    >>> from kstage.instances import generate
    >>> class Wait:
    ...     deterministic = True
    ...     def decide(self, situation, rng):
    ...         return [] if situation.clients is None else situation.serve(situation.clients)
    >>> evaluate(generate("vertex-cover", size=6), Wait, optimum=False).stage_costs[0]
    0.0
    """

    def decide(self, situation: Situation, rng: np.random.Generator) -> Iterable[int]:
        """The indices of the elements to buy in `situation`, with all randomness from `rng`.

        An exception here becomes a `PolicyError`.
        """


class Stepwise(OwnPolicy):
    """Runs a `Policy` over a whole tree, and reports its faults against it."""

    sees = "node"

    def purchases(
        self, instance: Instance, runs: int, rng: np.random.Generator, today: Mask | None = None
    ) -> Iterator[Mask]:
        """`today`, if it is given, replaces what the policy chooses at the root."""
        self.require_applicable(instance)
        tree = instance.tree
        untouched = rng.bit_generator.state
        algorithm = private_algorithm(instance.problem)
        problem = algorithm.problem
        shared = {id(each): each for each in (problem, algorithm, rng)}
        node = 0
        try:
            nothing = np.zeros((runs, len(problem.costs)), bool)
            path = [(nothing, [self.new_agent() for _ in range(runs)])]
            for node in range(len(tree)):
                owned, agents = path[tree.depth[node]]
                # Each child takes up its parent's state, untouched by what a sibling was shown.
                if node and tree.end[node] < tree.end[tree.parent[node]]:
                    agents = [_fork(agent, shared) for agent in agents]
                bought = np.zeros_like(owned)
                future = read_only_future(lambda: tree, node)
                prices = instance.prices(node) * instance.price_level[node]
                for run, agent in enumerate(agents):
                    situation = Situation(
                        problem,
                        int(tree.depth[node]) + 1,
                        np.where(owned[run], 0.0, prices),
                        owned[run].copy(),
                        tree.clients[node].copy() if tree.is_leaf[node] else None,
                        algorithm,
                        future,
                    )
                    bought[run, chosen_by(agent, situation, rng)] = True
                if node == 0 and today is not None:
                    bought[:] = today
                if self.deterministic and rng.bit_generator.state != untouched:
                    raise ValueError("it is declared deterministic, but drew from rng")
                path[tree.depth[node] + 1 :] = [(owned | bought, agents)]
                yield bought & ~owned
        except (Exception, SystemExit) as error:
            raise PolicyError(f"{self.name}: at {tree.place(node)}: {fault_in(error)}") from error

    def new_agent(self) -> Policy:
        if isinstance(self.policy, type):
            return self.policy(**copy.deepcopy(self.parameters))
        return _fork(self.policy, {})


def private_algorithm(problem: Problem) -> CostSharing:
    """The algorithm on a copy of `problem`, so that a user's policy cannot sway the checker."""
    problem = copy.deepcopy(problem)
    problem.costs.flags.writeable = False
    return algorithm_for(problem)


def chosen_by(agent: Policy, situation: Situation, rng: np.random.Generator) -> Indices:
    return _indices(agent.decide(situation, rng), len(situation.prices), "elements to buy")


def _indices(chosen: Any, count: int, what: str) -> Indices:
    """A mapping stands for its keys, unless its values say that some of them are not meant."""
    if isinstance(chosen, Mapping) and not all(np.any(value) for value in chosen.values()):
        raise TypeError(
            f"expected the indices of the {what}, but got a mapping with a value of zero; "
            "list the keys that are meant"
        )
    return as_indices(chosen, count, what)


def _fork(agent: Policy, shared: dict[int, Any]) -> Policy:
    """A copy of `agent` that has only the `shared` objects in common with it."""
    try:
        return copy.deepcopy(agent, dict(shared))
    except TypeError as error:
        raise TypeError(
            f"a policy is copied where the tree branches, but this one cannot be ({error}); "
            "give it a __deepcopy__, or keep that part outside it"
        ) from None


def read_only_future(tree: Callable[[], ScenarioTree], node: int) -> Callable[[], ScenarioTree]:
    """The subtree at `node`, made on first use. All runs share it, so its arrays are read-only."""

    @cache
    def subtree() -> ScenarioTree:
        future = tree().subtree(node)
        future.clients = [clients.copy() for clients in future.clients]
        future.costs = {below: costs.copy() for below, costs in future.costs.items()}
        for array in (*vars(future).values(), *future.clients, *future.costs.values()):
            if isinstance(array, np.ndarray):
                array.flags.writeable = False
        return future

    return subtree
