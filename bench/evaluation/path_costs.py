"""What a plan costs on one path of a process, and what the extreme plans cost."""

import math

import numpy as np

from kstage.instances.errors import InputError, PolicyError
from kstage.instances.instance import Instance
from kstage.instances.plan import Plan, check
from kstage.instances.problems.base import Problem
from kstage.instances.processes.base import History, Process
from kstage.instances.scenarios import Node
from kstage.instances.support.arrays import Floats, Indices
from kstage.solvers.core.toolkit import algorithm_for

#: Costs are squared for their variance, so a path must cost less than the root of a float's range.
_MOST_COST = 1e150


def path_costs(problem: Problem, path: History, plan: Plan, policy: str) -> tuple[float, ...]:
    """What each stage of `path` costs, as the checker finds on the tree of that one path."""
    result = check(_one_path(problem, path), plan)
    if not result.feasible:
        raise PolicyError(f"{policy}: its plan is infeasible: {result.fault}")
    return result.stage_costs


def _one_path(problem: Problem, path: History) -> Instance:
    last = path[-1]
    node = Node(inflation=last.inflation, clients=last.clients, quantities=last.quantities)
    for signal in reversed(path[:-1]):
        node = Node(inflation=signal.inflation, children=[node])
    return Instance(problem, Node(children=[node]))


class Extremes:
    """The costs of the two extreme plans, which stand for what an interval has not seen.

    The paths come from `process` or from `other`, and each one's declared bounds count.
    """

    def __init__(self, process: Process, other: Process | None = None) -> None:
        self._problem = process.problem
        self._algorithm = algorithm_for(process.problem)
        other = other or process
        everyone, prices = np.flatnonzero(process.possible), process.problem.costs.copy()
        if process.problem.deferred:
            largest = np.maximum(_largest_orders(process), _largest_orders(other))
            process.problem._weigh(prices, everyone, largest[everyone])
        spent = self._spent(everyone, prices)
        inflated = process.problem.listed if process.problem.deferred else len(prices)
        #: Serving everyone who may come, in the largest quantities: what inflates, and what not.
        self._early, self._final = float(spent[:inflated].sum()), float(spent[inflated:].sum())
        #: That at today's prices, which bounds Z*, and at the highest inflation.
        self.upfront = self._early + self._final
        self.ceiling = self._early * math.prod(other.max_inflation) + self._final
        if not self.ceiling < _MOST_COST:
            raise InputError(
                f"process: an inflated cost exceeds {_MOST_COST:g}; use a larger unit of cost"
            )

    def on(self, path: History) -> tuple[float, float]:
        """The costs of providing for everyone just before `path` ends, and of waiting for that."""
        instance, leaf = _one_path(self._problem, path), len(path)
        spent = self._spent(instance.tree.clients[leaf], instance.prices(leaf))
        waiting = float(spent.sum() * instance.weights[leaf])
        before = float(instance.tree.total_inflation[leaf - 1])
        return self._early * before + min(self._final, waiting), waiting

    def _spent(self, clients: Indices, prices: Floats) -> Floats:
        """What the algorithm's solution pays for each element; at worst, it buys everything."""
        demand = np.zeros((1, len(self._problem.clients)), np.bool_)
        demand[0, clients] = True
        paid = self._algorithm.nothing_paid()
        self._algorithm.augment(prices, paid, demand)
        feasible = self._problem.served(paid >= 1, clients).all()
        return prices * (paid[0] >= 1) if feasible else prices


def _largest_orders(process: Process) -> Floats:
    """By client. One that no observed path has may order as much as any other."""
    most = process._most_quantities
    if most is None:
        return np.ones(len(process.problem.clients))
    return np.where(most > 0, most, most.max(initial=0.0))
