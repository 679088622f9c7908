"""The form in which solvers see an instance: a tree, and one price per node and element."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from kstage.instances import Instance, Problem
from kstage.instances.scenarios import ScenarioTree
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.instances.support.limits import TABLE_SIZE
from kstage.instances.tree import Tree


@dataclass(frozen=True)
class PricedTree:
    """`price[node, element]` includes the node's weight, and is infinite if it is not on sale.

    A plan is a mask of the same shape.
    """

    problem: Problem
    tree: Tree
    price: Floats

    @staticmethod
    def of(instance: Instance, weights: Floats | None = None) -> PricedTree:
        """The prices of `instance`. `weights` replace each node's probability times inflation."""
        price = empty_table(instance.tree, instance.problem)
        for node in range(len(price)):
            price[node] = node_prices(instance, node, weights)
        return PricedTree(instance.problem, instance.tree, price)

    @staticmethod
    def unpriced(instance: Instance) -> PricedTree:
        """Prices of 0 that take no memory, for code that only asks for sizes."""
        shape = len(instance.tree), len(instance.problem.costs)
        return PricedTree(instance.problem, instance.tree, np.broadcast_to(0.0, shape))

    @staticmethod
    def single(problem: Problem, prices: Floats, clients: Indices) -> PricedTree:
        """The deterministic problem."""
        return PricedTree(problem, Tree([-1], [clients]), np.array(prices, np.float64)[None])

    def repriced(self, price: Floats) -> PricedTree:
        """The same tree at other prices."""
        return replace(self, price=price)

    def cost(self, bought: Mask) -> float:
        """The expected cost of a plan."""
        return float(self.price[bought].sum())

    def cost_if_better(self, bought: Mask, incumbent: float) -> float | None:
        """The cost of a plan, if it is feasible and costs less than `incumbent`."""
        cost = self.cost(bought)
        return cost if cost < incumbent and self.feasible(bought) else None

    def owned(self, bought: Mask) -> Mask:
        """What is owned at each node, once its own purchases are made."""
        owned = bought.copy()
        for depth in range(1, self.tree.stages):
            nodes = np.flatnonzero(self.tree.depth == depth)
            owned[nodes] |= owned[self.tree.parent[nodes]]
        return owned

    def feasible(self, bought: Mask) -> bool:
        """Whether a plan serves the clients of every leaf."""
        owned, tree = self.owned(bought), self.tree
        return all(self.problem.served(owned[n, None], tree.clients[n]).all() for n in tree.leaves)


def empty_table(tree: Tree, problem: Problem) -> Floats:
    shape = len(tree), len(problem.costs)
    TABLE_SIZE.enforce(shape[0] * shape[1], "tree nodes × elements", "use a smaller tree")
    return np.empty(shape)


def node_prices(instance: Instance, node: int, weights: Floats | None = None) -> Floats:
    """One row of `PricedTree.of(instance, weights).price`."""
    price = instance.prices(node)
    price *= (instance.weights if weights is None else weights)[node]
    price[instance.on_sale(node) :] = np.inf
    return price


def unit_prices(instance: Instance) -> Floats:
    """What each element costs at each node once that is reached, inflation included."""
    return PricedTree.of(instance, instance.price_level).price


def chances_below(tree: ScenarioTree, node: int) -> Floats:
    """The probability of each leaf below `node`, given that `node` is reached."""
    ahead = tree.subtree(node)
    return ahead.reach[ahead.leaves]


def least_later_prices(tree: Tree, unit: Floats, node: int) -> Floats:
    """For each leaf below `node`, each element's least price on the way, after `node`."""
    least = unit[node : tree.end[node]].copy()
    for below in range(node + 1, tree.end[node]):
        if tree.parent[below] != node:
            least[below - node] = np.minimum(unit[below], least[tree.parent[below] - node])
    return least[tree.leaves_below(node) - node]


def two_stage(
    problem: Problem, now: Floats, later: Floats, clients: Sequence[Indices]
) -> PricedTree:
    """One leaf for each of `clients`, with its row of `later` as weighted prices."""
    tree = Tree([-1] + [0] * len(clients), [np.empty(0, np.int64), *clients])
    return PricedTree(problem, tree, np.vstack((now, later)))
