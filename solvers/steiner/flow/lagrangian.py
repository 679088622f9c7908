"""The Lagrangian bound of any potentials and in-degree multipliers, however inexact they are.

With those rows relaxed, the edges are independent. Owning edge e at node n earns

    gain(n, e) = max over its arcs uv of (Σ max(0, π(v) − π(u)) + μ(n, v) − Σ μ(child, v)),

for the potentials π of the node's clients and the multipliers μ. Then

    Z* ≥ Σ π(client) + Σ over edges of min (the prices paid − the gains where it is owned),

and a dynamic program over the tree finds each minimum. Its tables also give the reduced costs.
"""

from dataclasses import dataclass

import numpy as np

from kstage.instances.problems.adjacency import Graph, first_of_trees
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.instances.tree import Tree


@dataclass(frozen=True)
class Bound:
    """No plan costs less than `value`."""

    value: float
    #: By node and edge: how much more a plan costs at least if it buys the edge there.
    if_bought: Floats
    #: By edge: the same if the root does not buy it.
    if_passed_over: Floats
    #: The rest is by child of the root: its subtree's constant, its in-degree multipliers, and
    #: what owning each arc earns there.
    _constant: Floats
    _degree: Floats
    _gain: Floats
    #: For each edge, the subtree's least cost if the root does and does not buy it.
    _inheriting: Floats
    _alone: Floats

    def of_subtrees(self, bought: Mask, graph: Graph) -> Floats:
        """What each subtree of the root costs at least, once that has `bought` a forest."""
        first = first_of_trees(graph, bought)
        entered = first != np.arange(len(first))
        by_edge = np.where(bought, self._inheriting, self._alone).sum(axis=1)
        return self._constant + by_edge + self._degree @ entered

    def degrees(self, children: Mask) -> Floats:
        """By vertex, the sum of these children's in-degree multipliers."""
        return self._degree[children].sum(axis=0)

    def reduced_prices(self, child: int, bought: Mask, price: Floats) -> Floats:
        """For a child that is a leaf, what each arc of its tree adds to `of_subtrees`."""
        least = np.where(bought, self._inheriting[child], self._alone[child])
        paid = np.where(bought, 0.0, price)
        return np.maximum(np.repeat(paid - least, 2) - self._gain[child], 0.0)


class Lagrangian:
    """The dynamic program, for all edges and one stage at a time."""

    def __init__(self, tree: Tree, graph: Graph) -> None:
        self._tree = tree
        self._tail = graph.tail
        self._head = graph.tail[np.arange(len(graph.tail)) ^ 1]
        #: For each stage after the first: its nodes, their parents, and each parent's first child.
        self._stages: list[tuple[Indices, Indices, Indices]] = []
        for depth in range(1, tree.stages):
            nodes = np.flatnonzero(tree.depth == depth)
            parents, first = np.unique(tree.parent[nodes], return_index=True)
            self._stages.append((nodes, parents, first))

    def of_children(self, values: Floats) -> Floats:
        """For each node, the sum of its children's rows."""
        total = np.zeros(values.shape)
        for nodes, parents, first in self._stages:
            total[parents] = np.add.reduceat(values[nodes], first)
        return total

    def bound(
        self, heights: Floats, loads: Floats, degree: Floats, price: Floats, forced: Mask
    ) -> Bound:
        """The bound for the plans that buy at finite prices, and make the purchases `forced`.

        By node, `heights` is the sum of the clients' potentials, `loads` the sum of the potentials'
        rises along each arc, and `degree` the multiplier, at least 0, of each vertex's in-degree.
        """
        gain = loads + (degree - self.of_children(degree))[:, self._head]
        # An edge that is owned has one of its arcs, and none enters the root. A loop has none.
        gain[:, self._head == 0] = -np.inf
        gain[:, self._head == self._tail] = 0
        # The least cost of a subtree for each edge, if its top does and does not own it.
        owning = -np.maximum(gain[:, ::2], gain[:, 1::2])
        lacking = np.zeros(price.shape)
        lacking[forced] = np.inf
        constant = heights.copy()
        for nodes, parents, first in reversed(self._stages):
            best = np.minimum(lacking[nodes], owning[nodes] + price[nodes])
            lacking[parents] += np.add.reduceat(best, first)
            owning[parents] += np.add.reduceat(owning[nodes], first)
            constant[parents] += np.add.reduceat(constant[nodes], first)
        best = np.minimum(lacking, owning + price)
        if_bought = owning + price - best
        if_lacking = lacking - best
        for nodes, _, _ in self._stages:
            above = if_lacking[self._tree.parent[nodes]]
            if_bought[nodes] += above
            if_lacking[nodes] += above
        children = self._tree.children(0)
        by_child = (table[children] for table in (constant, degree, gain, owning, best))
        return Bound(float(constant[0] + best[0].sum()), if_bought, if_lacking[0], *by_child)
