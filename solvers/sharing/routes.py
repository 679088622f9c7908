"""The spanning-tree heuristic for many states that serve the same clients, as at a leaf.

Where the owned edges hang together with the root, they act as one terminal, and no path of the
spanning tree runs through it. So each client's shortest paths at full prices, found once, serve
every state. A state with a tie is left to the general kernel: a result never depends on its batch.
"""

from typing import NamedTuple

import numpy as np

from kstage.instances.arrays import Floats, Indices, Mask, kernel, unsigned
from kstage.instances.problems.steiner import Graph
from kstage.solvers.sharing.regions import regions

#: Finding the routes costs about as much as the general kernel takes for a few states per client,
#: and for a fixed number of edges besides.
_STATES_PER_CLIENT, _FIXED_EDGES = 8, 8000


class _Routes(NamedTuple):
    """Each array is clients × vertices. Lengths within `slack` of each other count as a tie."""

    distance: Floats
    #: The vertices, from the nearest on.
    ranked: Indices
    #: The last arc of the shortest path, and whether another would do as well.
    via: Indices
    tied: Mask
    slack: float


def connect_by_routes(graph: Graph, prices: Floats, owned: Mask, demand: Mask) -> Mask:
    """Augment those rows of `owned` for which this way is sure and quick, and return which."""
    clients = np.flatnonzero(demand[:1])
    pays = (len(owned) - _STATES_PER_CLIENT * len(clients)) * len(prices) > _FIXED_EDGES
    # A state takes time in the square of the clients here, and in the edges there.
    if pays and 0 < len(clients) ** 2 <= 8 * len(prices) and (demand == demand[0]).all():
        # Far above the rounding error of any path's length.
        slack = 1e-12 * float(prices.sum())
        if prices.min() > slack:
            return _connect(graph, _routes(graph, prices, clients, slack), clients, owned)
    return np.zeros(len(owned), np.bool_)


def _routes(graph: Graph, prices: Floats, clients: Indices, slack: float) -> _Routes:
    found = [regions(graph, prices, source) for source in clients[:, None]]
    distance, via = np.array([each[1] for each in found]), np.array([each[2] for each in found])
    arcs = np.arange(len(graph.tail))
    heads = graph.tail[arcs ^ 1]
    tight = distance[:, graph.tail] + prices[arcs >> 1] <= distance[:, heads] + slack
    client, arc = np.nonzero(tight & (via[:, heads] != arcs))
    tied = np.zeros(distance.shape, np.bool_)
    tied[client, heads[arc]] = True
    return _Routes(distance, np.argsort(distance, axis=1), via, tied, slack)


@kernel
def _connect(graph: Graph, routes: _Routes, clients: Indices, owned: Mask) -> Mask:
    count, vertices = len(clients), len(graph.start) - 1
    done, inside = np.zeros(len(owned), np.bool_), np.empty(vertices, np.bool_)
    stack, edges = np.empty(vertices, np.int64), np.empty(count * vertices, np.int64)
    # Terminal 0 is the owned part. Each other is a `client` outside it, nearest to its `goal`.
    client, goal = np.empty(count + 1, np.int64), np.empty(count + 1, np.int64)
    order, parent = np.empty(count + 1, np.int64), np.empty(count + 1, np.int64)
    length, longest = np.empty((count + 1, count + 1)), np.zeros((count + 1, count + 1))
    for row in range(len(owned)):
        if not _mark_owned(graph, owned[row], inside, stack):
            continue
        size = 1
        for each in range(count):
            if not inside[clients[each]]:
                client[size] = each
                length[size, 0], goal[size] = _nearest(routes, each, inside)
                for other in range(1, size):
                    between = routes.distance[each, clients[client[other]]]
                    length[size, other] = length[other, size] = between
                size += 1
        sure, bought = _only_tree(length, size, routes.slack, parent, order, longest), 0
        for terminal in range(1, size if sure else 1):
            source = client[terminal]
            vertex = clients[client[parent[terminal]]] if parent[terminal] else goal[terminal]
            while vertex >= 0 and not routes.tied[source, vertex] and vertex != clients[source]:
                arc = routes.via[source, vertex]
                edges[bought], vertex = arc >> 1, graph.tail[arc]
                bought += 1
            sure = sure and vertex == clients[source]
        for position in range(bought if sure else 0):
            owned[row, edges[position]] = True
        done[row] = sure
    return done


@kernel
def _mark_owned(graph: Graph, owned: Mask, inside: Mask, stack: Indices) -> bool:
    """Mark what `owned` joins to the root. Returns whether that takes in every owned edge."""
    arcs_left = 0
    for edge in range(len(owned)):
        arcs_left += 2 * owned[edge]
    for vertex in range(len(inside)):
        inside[vertex] = vertex == 0
    stack[0], size = 0, 1
    while size:
        size -= 1
        vertex = stack[size]
        for slot in range(unsigned(graph.start[vertex]), unsigned(graph.start[vertex + 1])):
            arc = graph.arcs[slot]
            if owned[unsigned(arc >> 1)]:
                arcs_left -= 1
                head = graph.tail[unsigned(arc ^ 1)]
                if not inside[head]:
                    inside[head], stack[size] = True, head
                    size += 1
    return arcs_left == 0


@kernel
def _nearest(routes: _Routes, client: int, inside: Mask) -> tuple[float, int]:
    """The distance from a client to the marked vertices, and the nearest one, or -1 in a tie."""
    least, nearest = np.inf, -1
    for rank in range(len(inside)):
        vertex = routes.ranked[client, rank]
        if routes.distance[client, vertex] > least + routes.slack:
            break
        if inside[vertex]:
            if least < np.inf:
                return least, -1
            least = routes.distance[client, vertex]
            nearest = vertex if least < np.inf else -1
    return least, nearest


@kernel
def _only_tree(
    length: Floats, size: int, slack: float, parent: Indices, order: Indices, longest: Floats
) -> bool:
    """Prim's algorithm from terminal 0, into `parent`. Returns whether no other tree is as short.

    None is, if each link left out is longer than the `longest` on the tree's path between its ends.
    """
    for terminal in range(size):
        order[terminal], parent[terminal] = terminal, 0
    for joined in range(1, size):
        best, link = joined, np.inf
        for place in range(joined, size):
            if length[order[place], parent[order[place]]] < link:
                best, link = place, length[order[place], parent[order[place]]]
        new = order[best]
        order[best], order[joined] = order[joined], new
        for place in range(joined):
            old = order[place]
            longest[new, old] = longest[old, new] = max(link, longest[parent[new], old])
            if old != parent[new] and length[new, old] <= longest[new, old] + slack:
                return False
        for place in range(joined + 1, size):
            if length[order[place], new] < length[order[place], parent[order[place]]]:
                parent[order[place]] = new
    return True
