"""The spanning-tree heuristic for Steiner tree, with Jain and Vazirani's shares (Theorem 3)."""

import math
from functools import cached_property

import numpy as np

from kstage.instances import SteinerTree
from kstage.instances.kernels import find, kernel, signed, unsigned
from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.cost_sharing import Claims, CostSharing, Paid, Solution
from kstage.solvers.core.mappings import scale_exponent
from kstage.solvers.kernels.shortest_paths import Paths, clear, new_paths, search
from kstage.solvers.kernels.sorting import order
from kstage.solvers.steiner.dual_ascent import ascend
from kstage.solvers.steiner.routes import connect_by_routes

#: Ties are broken by raising each price by up to this fraction of itself.
_PERTURBATION = 1e-10
#: `bound_optimum` caps prices at this multiple of the shares, which no optimal edge exceeds.
_PRICE_CAP = 4


class SpanningTree(CostSharing[SteinerTree]):
    """Buy the paths of a minimum spanning tree of the clients and the root.

    A client's share is what it pays while its cluster grows apart from the root's, at a rate that
    the cluster's clients divide equally.

    Parameters
    ----------
    problem : SteinerTree

    Examples
    --------
    >>> from kstage.instances import SteinerTree
    >>> path = SteinerTree("r", [("r", "a", 2), ("a", "b", 4)])
    >>> found = SpanningTree(path).solve(path.costs, np.array([1, 2]))
    >>> found.purchases.tolist(), found.shares.tolist()
    ([0, 1], [1.0, 2.0])
    """

    claims = Claims(
        alpha=2, c_strictness=1, strictness=2, cross_monotone=True, strict_for_any_solution=True
    )

    @cached_property
    def _tie_break(self) -> Floats:
        """Fixed factors on the prices, which settle ties in the same way in every kernel.

        They choose what is bought, and never enter a cost or a share.
        """
        return 1 + _PERTURBATION * np.random.default_rng(0).random(len(self.problem.costs))

    def solve(self, prices: Floats, clients: Indices) -> Solution:
        demand = np.zeros((1, len(self.problem.clients)), np.bool_)
        demand[0, clients] = True
        graph, done = self.problem.graph, np.zeros(1, np.bool_)
        shares = np.zeros(demand.shape[1])
        bought = np.zeros((1, len(prices)), np.bool_)
        _augment(graph, prices * self._tie_break, bought, demand, done, shares)
        # The shares take a pass of their own, so that they are exact.
        prices = np.array(prices, np.float64)
        _augment(graph, prices, np.zeros(bought.shape, np.bool_), demand, done, shares)
        return Solution(bought[0].nonzero()[0], shares[clients])

    def bound_optimum(self, clients: Indices) -> float:
        """Bound what serving `clients` costs by Wong's dual ascent, or by the shares if higher."""
        shares = super().bound_optimum(clients)
        # Dual ascent rounds prices down to a grid, so they are scaled up first.
        exponent = scale_exponent(_PRICE_CAP * shares)
        prices = np.ldexp(np.minimum(self.problem.costs, _PRICE_CAP * shares), exponent)
        ascent, _ = ascend(self.problem.graph, prices, np.array(clients, np.int64))
        return max(math.ldexp(ascent, -exponent), shares)

    def augment(self, prices: Floats, paid: Paid, demand: Mask) -> None:
        graph, prices = self.problem.graph, prices * self._tie_break
        done = connect_by_routes(graph, prices, paid, demand)
        _augment(graph, prices, paid, demand, done, np.empty(demand.shape[1]))


@kernel
def _augment(
    graph: Graph, prices: Floats, owned: Mask, demand: Mask, done: Mask, shares: Floats
) -> None:
    """Serve each row that is not `done`. `shares`, by client, end as those of the last row."""
    paths = new_paths(graph)
    residual, terminals = np.empty(len(prices)), np.empty(len(shares) + 1, np.int64)
    for row in range(len(owned)):
        if done[row]:
            continue
        wanted, bought, count = demand[row], owned[row], signed(0)
        for client in range(len(wanted)):
            terminals[unsigned(count)] = client
            count += wanted[client]
        if count:
            for edge in range(len(prices)):
                residual[edge] = 0.0 if bought[edge] else prices[edge]
            terminals[count] = 0
            # The Voronoi regions of the terminals.
            clear(paths)
            search(graph, residual, paths, terminals[: count + 1], done[:0], np.inf)
            share = _span(graph, paths, residual, count, bought)
            for terminal in range(count):
                shares[terminals[terminal]] = share[terminal]


@kernel
def _span(graph: Graph, paths: Paths, prices: Floats, root: int, bought: Mask) -> Floats:
    """Kruskal on the edges between regions (Mehlhorn). Marks `bought`, and returns the shares.

    The `root` is the last terminal. Each merge founds a new cluster, so the clusters form a tree
    and shares add up along it.
    """
    region, distance, via = paths.source, paths.distance, paths.via
    clusters = 2 * root + 1
    leader, merged_into = np.empty(clusters, np.int64), np.empty(clusters, np.int64)
    members, founded, share = np.empty(clusters), np.empty(clusters), np.empty(clusters)
    for cluster in range(clusters):
        leader[cluster], merged_into[cluster] = cluster, -1
        members[cluster], founded[cluster], share[cluster] = 1.0, 0.0, 0.0
    # The search is over, so its heap can hold the edges between regions.
    lengths, edges, size = paths.keys, paths.items, 0
    for edge in range(len(prices)):
        tail, head = unsigned(graph.tail[2 * edge]), unsigned(graph.tail[2 * edge + 1])
        length = distance[tail] + prices[edge] + distance[head]
        lengths[unsigned(size)], edges[unsigned(size)] = length, edge
        size += (region[tail] != region[head]) & (length < np.inf)
    ranking, newest = order(lengths[:size]), root
    for rank in range(size):
        time, edge = lengths[ranking[rank]] / 2, edges[ranking[rank]]
        first = find(leader, region[graph.tail[2 * edge]])
        second = find(leader, region[graph.tail[2 * edge + 1]])
        if first == second:
            continue
        newest += 1
        rooted = find(leader, root)
        members[newest], founded[newest] = members[first] + members[second], time
        bought[edge] = True
        for side in range(2):
            cluster = second if side else first
            if cluster != rooted:
                share[cluster] = (time - founded[cluster]) / members[cluster]
            leader[cluster] = merged_into[cluster] = newest
            vertex = graph.tail[2 * edge + side]
            while via[vertex] >= 0:
                arc, via[vertex] = via[vertex], -1
                bought[arc >> 1] = True
                vertex = graph.tail[arc]
        if newest == 2 * root:
            break
    for cluster in range(newest, -1, -1):
        if merged_into[cluster] >= 0:
            share[cluster] += share[merged_into[cluster]]
    return share
