"""Wong's dual ascent on a large graph, with many cuts in each step.

A step is Dijkstra's algorithm on the reduced prices, backwards from one client up to a radius D.
That raises all the nested cuts, or *moats*, on the way: vertex v gets the potential D − d(v), and
each arc loses the rise along it. The client with the narrowest moat goes next, and is done once its
moat holds the root or another such client (Polzin and Vahdati Daneshmand 2001).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kstage.instances.kernels import kernel, signed, unsigned
from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.first_order import Singles
from kstage.solvers.kernels.heap import pop, push
from kstage.solvers.kernels.shortest_paths import Paths, clear, search

#: A step ends once the moat is this many times as wide as the next client's. On a street grid,
#: 1.2 takes twice as long for a bound that is 0.4% higher.
_WIDER = 2.0
#: Prices are rounded down to a multiple of this, so that sums are exact and tight arcs reach 0.
#: That is fine enough for scaled prices, at which a known plan costs about 2 ** 18.
GRID = 2.0**-30


class Moats(NamedTuple):
    """Working space for one graph, and the results of the last `ascend`."""

    graph: Graph
    paths: Paths
    marks: Mask
    #: By position in `graph.arcs`: the arc's head, and the reduced price of the opposite arc.
    head: Indices
    reduced: Floats
    #: By arc: the sum over the moats that it enters of (its load from the moat) / (their width).
    spread: Floats

    @staticmethod
    def on(graph: Graph) -> Moats:
        arcs, marks = len(graph.tail), np.zeros(len(graph.start) - 1, np.bool_)
        head = graph.tail[graph.arcs ^ 1]
        return Moats(graph, Paths.on(graph), marks, head, np.empty(arcs), np.empty(arcs))


class Record(NamedTuple):
    """Where `ascend` writes its dual solution. It skips a table that has no rows."""

    #: For each step, as far as there is room: its client and its radius D.
    steps: Floats = np.zeros((0, 2))
    #: Rows × vertices. Each cut is added to the first row among the vertices that it holds.
    potentials: Singles = np.zeros((0, 0), np.float32)
    #: By vertex: its row of `potentials` if it is a client, and else a greater number.
    row: Indices = np.zeros(0, np.int64)


@kernel
def ascend(moats: Moats, prices: Floats, clients: Indices, record: Record) -> tuple[float, int]:
    """The lower bound, and the number of steps. `prices` are by edge or by arc."""
    graph, paths, active, head, reduced, spread = moats
    start, arcs, distance, reached = graph.start, graph.arcs, paths.distance, paths.reached
    keys, items, level = paths.keys, paths.items, paths.level
    steps, potentials, row = record
    clear(paths)
    shift = int(len(prices) < len(arcs))
    for slot in range(len(arcs)):
        reduced[slot] = np.floor(prices[(arcs[slot] ^ 1) >> shift] / GRID) * GRID
        spread[slot] = 0.0
    widths, turns = np.empty(len(clients) + 1), np.empty(len(clients) + 1, np.int64)
    waiting, taken, bound = signed(0), 0, 0.0
    active[0] = True
    for turn in range(len(clients)):
        if not active[clients[turn]]:
            active[clients[turn]] = True
            waiting = push(widths, turns, waiting, 0.0, turn)
    while waiting:
        turn, client = turns[0], clients[turns[0]]
        waiting = pop(widths, turns, waiting)
        widest = _WIDER * widths[0] if waiting else np.inf
        distance[client], reached[0], level[0], active[client] = 0.0, client, client, False
        count, ready, queued, settled, radius, is_done = 1, 1, signed(0), 0, 0.0, True
        while ready or queued:
            if ready:
                ready -= 1
                vertex = unsigned(level[unsigned(ready)])
            else:
                key, vertex = keys[0], unsigned(items[0])
                queued = pop(keys, items, queued)
                if key > distance[vertex]:
                    continue
                if key > radius and count - settled > widest:
                    # A moat that starts too wide waits for its turn.
                    radius, is_done = (key if radius or not widest else 0.0), False
                    break
                radius = key
            if active[vertex]:
                break
            settled += 1
            for slot in range(unsigned(start[vertex]), unsigned(start[vertex + unsigned(1)])):
                other, there = unsigned(head[slot]), radius + reduced[slot]
                if there < distance[other]:
                    reached[unsigned(count)] = other
                    count += distance[other] == np.inf
                    distance[other] = there
                    if there == radius:
                        level[unsigned(ready)] = other
                        ready += 1
                    else:
                        queued = push(keys, items, queued, there, signed(other))
        per_arc = 1 / max(count - settled, 1)
        for position in range(count if radius else 0):
            vertex = unsigned(reached[position])
            here = distance[vertex]
            if here < radius:
                for slot in range(unsigned(start[vertex]), unsigned(start[vertex + unsigned(1)])):
                    rise = min(distance[unsigned(head[slot])], radius) - here
                    if rise > 0:
                        reduced[slot] -= rise
                        spread[arcs[slot] ^ 1] += per_arc * rise
        if len(potentials):
            _add_moat(distance, reached[:count], radius, row, potentials)
        for position in range(count):
            distance[unsigned(reached[position])] = np.inf
        if radius and taken < len(steps):
            steps[taken, 0], steps[taken, 1] = client, radius
        bound, taken = bound + radius, taken + (radius > 0)
        if not is_done:
            active[client] = True
            waiting = push(widths, turns, waiting, 1.0 * (count - settled), turn)
    active[0] = False
    return bound, taken


@kernel
def _add_moat(
    distance: Floats, reached: Indices, radius: float, row: Indices, potentials: Singles
) -> None:
    """From the outside in, each ring of cuts goes to the first row among the clients within it."""
    while radius > 0:
        first, inner_radius = len(potentials), 0.0
        for vertex in reached:
            if distance[vertex] < radius and row[vertex] < first:
                first, inner_radius = row[vertex], distance[vertex]
        for vertex in reached:
            potentials[first, vertex] += max(radius - max(distance[vertex], inner_radius), 0.0)
        radius = inner_radius


@kernel
def connect(moats: Moats, prices: Floats, clients: Indices, use: Mask) -> None:
    """After `ascend`, mark in `use` a tree of tight arcs, by the shortest-path heuristic."""
    graph, paths, missing, _, reduced, _ = moats
    length, joined = np.empty(len(reduced)), np.empty(len(missing), np.int64)
    shift = int(len(prices) < len(reduced))
    for slot in range(len(reduced)):
        arc = graph.arcs[slot] ^ 1
        length[arc], use[arc] = np.inf if reduced[slot] else prices[arc >> shift], False
    left = 0
    for position in range(len(clients)):
        missing[clients[position]] = clients[position] > 0
        left += clients[position] > 0
    joined[0], count = 0, 1
    while left:
        vertex, count = search(graph, length, paths, joined[:count], missing, np.inf), 0
        while paths.via[vertex] >= 0:
            left -= missing[vertex]
            missing[vertex], use[paths.via[vertex]], joined[count] = False, True, vertex
            count += 1
            vertex = graph.tail[paths.via[vertex]]
