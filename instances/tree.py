"""The shape of a scenario tree, as arrays."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from kstage.instances.support.arrays import Floats, Indices, Mask, group_by


class Tree:
    """A rooted tree with clients at its leaves.

    Nodes are numbered in preorder: the root is 0 and has parent -1, and the subtree of a node is
    the range from it to `end[node]`. `clients[node]` is sorted, and empty at an inner node.
    """

    def __init__(self, parent: Sequence[int] | Indices, clients: Sequence[Indices]) -> None:
        self.parent: Indices = np.array(parent, np.int64)
        self.clients = list(clients)
        parents = self.parent.tolist()
        depth, end = [0] * len(parents), list(range(1, len(parents) + 1))
        for node in range(1, len(parents)):
            depth[node] = depth[parents[node]] + 1
        for node in range(len(parents) - 1, 0, -1):
            end[parents[node]] = max(end[parents[node]], end[node])
        self.depth: Indices = np.array(depth, np.int64)
        self.end: Indices = np.array(end, np.int64)
        self.is_leaf: Mask = self.end == np.arange(1, len(parents) + 1)
        self.leaves: Indices = np.flatnonzero(self.is_leaf)
        self.stages = max(depth) + 1

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def _children(self) -> tuple[Indices, Indices]:
        start, order = group_by(self.parent[1:], len(self))
        return start, order + 1

    def children(self, node: int) -> Indices:
        start, order = self._children
        return order[start[node] : start[node + 1]]

    def path(self, node: int) -> list[int]:
        """The nodes from the root to `node`."""
        nodes = [int(node)]
        while nodes[-1]:
            nodes.append(int(self.parent[nodes[-1]]))
        return nodes[::-1]

    def leaves_below(self, node: int) -> Indices:
        first, last = np.searchsorted(self.leaves, (node, self.end[node]))
        return self.leaves[first:last]

    def possible_clients(self, node: int) -> Indices:
        """Every client of a leaf below `node`."""
        return np.unique(np.concatenate(self.clients[node : self.end[node]]))

    def subtree(self, node: int) -> "Tree":
        parent = self.parent[node : self.end[node]] - node
        parent[0] = -1
        return Tree(parent, self.clients[node : self.end[node]])

    def along_paths(self, factors: Floats) -> Floats:
        """For each node, the product of `factors` from the root to it."""
        products = factors.copy()
        for depth in range(1, self.stages):
            nodes = np.flatnonzero(self.depth == depth)
            products[nodes] *= products[self.parent[nodes]]
        return products

    def position(self, node: int) -> int:
        """Which child of its parent `node` is, counted from 0."""
        return int(np.searchsorted(self.children(self.parent[node]), node))

    def place(self, node: int) -> str:
        """Where the node stands in an instance file, such as `tree.children[1]`."""
        return "tree" + "".join(f".children[{self.position(n)}]" for n in self.path(node)[1:])
