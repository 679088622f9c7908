"""The spanning-tree heuristic for many states at once, from shortest paths that they share.

Where the owned edges hang together with the root, they act as one terminal, and no link of the
spanning tree is longer than the way from one of its ends to that terminal. So a small ball of
shortest paths around each client, at full prices, serves every state. A state with a tie is left
to the general kernel: a result never depends on its batch.
"""

from typing import NamedTuple

import numpy as np

from kstage.instances.kernels import find, kernel, unsigned
from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.kernels.shortest_paths import Paths, clear, search
from kstage.solvers.kernels.sorting import order

#: Fewer states than this share too little to pay for the balls. Also, once the failed states
#: outnumber the solved ones by this many, the rest are left to the general kernel.
_FEWEST_STATES = 16
#: Lengths within this factor of each other count as a tie: rounding could decide between them.
_TIE = 1 + 3e-14
#: Half that margin.
_HALF_TIE = _TIE**0.5
#: Three times that margin.
_TRIPLE_TIE = _TIE**3
#: An edge that costs at most this fraction of all edges is lost in the rounding of a path's length.
_LEAST_PRICE = 1e-12
#: The general kernel is quicker for a state that looks at more entries than this for each edge.
_ENTRIES_PER_EDGE = 8


class _Balls(NamedTuple):
    """The ball of client c is the entries `first[c]:end[c]`, from the nearest vertex on.

    It holds each vertex nearer than `radius[c]`.
    """

    first: Indices
    end: Indices
    radius: Floats
    #: By entry: the shortest path's last arc, the entry before, and whether another is as short.
    vertex: Indices
    distance: Floats
    arc: Indices
    before: Indices
    tied: Mask
    #: Working space: each vertex's latest entry, and a mask of all vertices.
    latest: Indices
    everywhere: Mask


def connect_by_routes(graph: Graph, prices: Floats, owned: Mask, demand: Mask) -> Mask:
    """Augment those rows of `owned` for which this way is sure and quick, and return which."""
    done = np.zeros(len(owned), np.bool_)
    if len(owned) >= _FEWEST_STATES and prices.min(initial=np.inf) > _LEAST_PRICE * prices.sum():
        balls, links = _no_balls(graph, len(owned)), np.empty((len(prices), 3), np.int64)
        _connect(graph, Paths.on(graph), prices, balls, links, owned, demand, done)
    return done


def _no_balls(graph: Graph, states: int) -> _Balls:
    """With room for a quarter of the vertices that the general kernel would visit."""
    vertices = len(graph.start) - 1
    room = states * vertices // 4
    return _Balls(
        first=np.zeros(vertices, np.int64),
        end=np.zeros(vertices, np.int64),
        radius=np.zeros(vertices),
        vertex=np.empty(room, np.int64),
        distance=np.empty(room),
        arc=np.empty(room, np.int64),
        before=np.empty(room, np.int64),
        tied=np.empty(room, np.bool_),
        latest=np.empty(vertices, np.int64),
        everywhere=np.ones(vertices, np.bool_),
    )


@kernel
def _connect(
    graph: Graph,
    paths: Paths,
    prices: Floats,
    balls: _Balls,
    links: Indices,
    owned: Mask,
    demand: Mask,
    done: Mask,
) -> None:
    """A row of `links` is an entry, and the two terminals that it joins. The owned part is 0."""
    vertices = len(graph.start) - 1
    used, credit = 0, _FEWEST_STATES
    inside, stack = np.empty(vertices, np.bool_), np.empty(vertices, np.int64)
    away, lengths = np.empty(vertices), np.empty(len(prices))
    for row in range(len(owned)):
        wanted = demand[row]
        count, looked_at = 0, 0
        sure = _mark_owned(graph, owned[row], inside, stack)
        for client in range(len(wanted) if sure else 0):
            if not wanted[client] or inside[client]:
                continue
            away[client] = _nearest(balls, client, inside)
            if away[client] * _TIE >= balls.radius[client]:
                used = _grow(graph, paths, prices, balls, client, inside, used)
                away[client] = _nearest(balls, client, inside)
            for entry in range(balls.first[client] + 1, balls.end[client]):
                vertex, length = balls.vertex[entry], balls.distance[entry]
                if length > away[client] * _TIE or count == len(links):
                    break
                looked_at += 1
                # An earlier client has already listed its link to this one, if `length` is at most
                # that client's own distance to the owned edges. The test uses half the margin of a
                # tie, so rounding may list a link twice, but cannot lose one.
                if inside[vertex] or (
                    wanted[vertex] and (vertex > client or length > away[vertex] * _HALF_TIE)
                ):
                    lengths[count] = length
                    links[count, 0], links[count, 1] = entry, client
                    links[count, 2] = 0 if inside[vertex] else vertex
                    count += 1
            sure = count < len(links) and looked_at < _ENTRIES_PER_EDGE * len(links)
            sure = sure and away[client] * _TIE < balls.radius[client]
            if not sure:
                break
        done[row] = sure and _buy_only_tree(balls, lengths[:count], links, owned[row])
        credit += 1 if done[row] else -1
        if not credit:
            break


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
def _nearest(balls: _Balls, client: int, inside: Mask) -> float:
    """The distance to the nearest marked vertex in a client's ball."""
    for entry in range(balls.first[client], balls.end[client]):
        if inside[balls.vertex[entry]]:
            return balls.distance[entry]  # type: ignore[no-any-return]
    return np.inf


@kernel
def _grow(
    graph: Graph, paths: Paths, prices: Floats, balls: _Balls, client: int, inside: Mask, used: int
) -> int:
    """Give `client` a ball that passes the marked vertices, if there is room after `used` entries.

    Returns the number of entries in use.
    """
    if used == len(balls.vertex):
        return used
    first = used
    goal, radius = np.inf, np.inf
    balls.vertex[first] = client
    clear(paths)
    while True:
        sources = balls.vertex[used : first + 1]  # the client, and after that none
        vertex = search(graph, prices, paths, sources, balls.everywhere, np.inf)
        if vertex < 0:
            break
        if used == len(balls.vertex):
            return used
        length, arc = paths.distance[vertex], paths.via[vertex]
        if length > goal * _TRIPLE_TIE:
            radius = length
            break
        before = -1 if arc < 0 else balls.latest[graph.tail[arc]]
        tied = before >= 0 and balls.tied[before]
        for slot in range(unsigned(graph.start[vertex]), unsigned(graph.start[vertex + 1])):
            other = graph.arcs[slot] ^ 1
            detour = paths.distance[unsigned(graph.tail[other])] + prices[unsigned(other >> 1)]
            tied |= (other != arc) & (detour <= length * _TIE)
        balls.vertex[used], balls.distance[used] = vertex, length
        balls.arc[used], balls.before[used], balls.tied[used] = arc, before, tied
        balls.latest[vertex] = used
        used += 1
        if inside[vertex]:
            goal = min(goal, length)
    balls.first[client], balls.end[client] = first, used
    balls.radius[client] = radius / _TIE
    return used


@kernel
def _buy_only_tree(balls: _Balls, lengths: Floats, links: Indices, owned: Mask) -> bool:
    """Buy the paths of the minimum spanning tree (Kruskal), unless another tree is as short.

    One is, if a link's ends are joined, but not yet by the links that are clearly `shorter`.
    """
    leader, shorter = np.empty(len(balls.first), np.int64), np.empty(len(balls.first), np.int64)
    for vertex in range(len(leader)):
        leader[vertex] = shorter[vertex] = vertex
    # The links of the tree take the first places of the list, which has been read by then.
    tree = order(lengths)
    taken, behind = 0, 0
    for position in range(len(tree)):
        link = tree[position]
        while behind < taken and lengths[tree[behind]] * _TIE < lengths[link]:
            _join(shorter, links[tree[behind], 1], links[tree[behind], 2])
            behind += 1
        if _join(leader, links[link, 1], links[link, 2]):
            if balls.tied[links[link, 0]]:
                return False
            tree[taken], taken = link, taken + 1
        elif find(shorter, links[link, 1]) != find(shorter, links[link, 2]):
            return False
    for position in range(taken):
        entry = links[tree[position], 0]
        while balls.before[entry] >= 0:
            owned[balls.arc[entry] >> 1] = True
            entry = balls.before[entry]
    return True


@kernel
def _join(leader: Indices, one: int, other: int) -> bool:
    """Unite two sets, and return whether they were apart."""
    one, other = find(leader, one), find(leader, other)
    leader[one] = other
    return one != other
