"""The spanning-tree heuristic for Steiner tree, with Jain and Vazirani's shares (Theorem 3)."""

import numpy as np

from kstage.instances.arrays import Floats, Indices, Mask, find, kernel, unsigned
from kstage.instances.problems.steiner import Graph, SteinerTree
from kstage.solvers.heap import pop, push
from kstage.solvers.sharing.base import Claims, CostSharing, Paid, Solution
from kstage.solvers.sorting import order


class SpanningTree(CostSharing[SteinerTree]):
    """Buy the paths of a minimum spanning tree of the clients and the root."""

    claims = Claims(
        alpha=2, c_strictness=1, strictness=2, cross_monotone=True, strict_for_any_solution=True
    )

    def solve(self, prices: Floats, clients: Indices) -> Solution:
        bought = np.zeros(len(prices), np.bool_)
        shares = _span(self.problem.graph, np.array(prices, np.float64), clients, bought)
        return Solution(np.flatnonzero(bought), shares)

    def augment(self, prices: Floats, paid: Paid, demand: Mask) -> None:
        _augment(self.problem.graph, prices, paid, demand)


@kernel
def _augment(graph: Graph, prices: Floats, owned: Mask, demand: Mask) -> None:
    residual = np.empty(len(prices))
    for row in range(len(owned)):
        clients = np.flatnonzero(demand[row])
        if len(clients):
            for edge in range(len(prices)):
                residual[edge] = 0.0 if owned[row, edge] else prices[edge]
            _span(graph, residual, clients, owned[row])


@kernel
def _regions(graph: Graph, prices: Floats, clients: Indices) -> tuple[Indices, Floats, Indices]:
    """For each vertex: its nearest terminal, the distance, and the arc by which it is reached.

    Terminal i is `clients[i]`, and the root comes last.
    """
    vertices = len(graph.start) - 1
    region, via = np.full(vertices, -1), np.full(vertices, -1)
    distance = np.full(vertices, np.inf)
    keys = np.empty(len(graph.tail) + vertices)
    items = np.empty(len(keys), np.int64)
    # Vertices at the distance that is being settled, as behind an owned edge, bypass the heap.
    level, size, waiting = np.empty(vertices, np.int64), 0, 0
    for terminal in range(len(clients), -1, -1):
        vertex = clients[terminal] if terminal < len(clients) else 0
        if region[vertex] < 0:
            region[vertex], distance[vertex], level[waiting] = terminal, 0.0, vertex
            waiting += 1
    while waiting or size:
        if waiting:
            waiting -= 1
            vertex = level[waiting]
        else:
            stale, vertex = keys[0] > distance[items[0]], items[0]
            size = pop(keys, items, size)
            if stale:
                continue
        reached = distance[vertex]
        for slot in range(unsigned(graph.start[vertex]), unsigned(graph.start[vertex + 1])):
            arc = graph.arcs[slot]
            head, length = graph.tail[unsigned(arc ^ 1)], reached + prices[unsigned(arc >> 1)]
            if length < distance[head]:
                region[head], distance[head], via[head] = region[vertex], length, arc
                if length == reached:
                    level[waiting] = head
                    waiting += 1
                elif graph.start[head + 1] - graph.start[head] > 1:
                    size = push(keys, items, size, length, head)
    return region, distance, via


@kernel
def _span(graph: Graph, prices: Floats, clients: Indices, bought: Mask) -> Floats:
    """Kruskal on the edges between regions (Mehlhorn). Marks `bought`, and returns the shares."""
    region, distance, via = _regions(graph, prices, clients)
    # Each merge founds a new cluster, so the clusters form a tree and shares add up along it.
    root = len(clients)
    leader, merged_into = np.arange(2 * root + 1), np.full(2 * root + 1, -1)
    members, founded, share = np.ones(2 * root + 1), np.zeros(2 * root + 1), np.zeros(2 * root + 1)
    keys, items = np.empty(len(prices)), np.empty(len(prices), np.int64)
    newest = root
    size = 0
    for edge in range(len(prices)):
        tail, head = unsigned(graph.tail[2 * edge]), unsigned(graph.tail[2 * edge + 1])
        keys[size], items[size] = distance[tail] + prices[edge] + distance[head], edge
        size += region[tail] != region[head]
    for position in order(keys[:size]):
        time, edge = keys[position] / 2, items[position]
        u, v = graph.tail[2 * edge], graph.tail[2 * edge + 1]
        first, second = find(leader, region[u]), find(leader, region[v])
        if first == second:
            continue
        newest += 1
        rooted = find(leader, root)
        for cluster in first, second:
            if cluster != rooted:
                share[cluster] = (time - founded[cluster]) / members[cluster]
            leader[cluster] = merged_into[cluster] = newest
        members[newest], founded[newest] = members[first] + members[second], time
        bought[edge] = True
        for vertex in u, v:
            while via[vertex] >= 0:
                arc, via[vertex] = via[vertex], -1
                bought[arc >> 1] = True
                vertex = graph.tail[arc]
        if newest == 2 * root:
            break
    for cluster in range(newest, -1, -1):
        if merged_into[cluster] >= 0:
            share[cluster] += share[merged_into[cluster]]
    return share[:root]
