"""The form in which solvers see an instance: a tree, and one price per node and element."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from kstage.instances.instance import Instance
from kstage.instances.problems.base import Problem
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.instances.support.limits import TABLE_SIZE
from kstage.instances.tree import Tree


@dataclass(frozen=True)
class PricedTree:
    """`price[node, element]` includes the node's weight, and is infinite where nothing is sold.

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
