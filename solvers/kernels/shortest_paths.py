"""Dijkstra's algorithm from several sources, which can stop early and be resumed."""

from typing import NamedTuple

import numpy as np

from kstage.instances.kernels import kernel, signed, unsigned
from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.kernels.heap import pop, push

#: The places in `Paths.counts`.
QUEUED, REACHED = 0, 1


class Paths(NamedTuple):
    """The state of a search. A label is final once the search has passed its distance."""

    #: By vertex. It is infinite where the search has not been, and the next two then mean nothing.
    distance: Floats
    #: The last arc of the shortest path, or -1 at a source.
    via: Indices
    #: The (last) position of the path's first vertex in the `sources` that it came with.
    source: Indices
    #: The vertices with a finite distance, so that a small search is also quick to clear.
    reached: Indices
    #: Vertices at the distance that is being settled, as behind an owned edge, bypass the heap.
    level: Indices
    keys: Floats
    items: Indices
    counts: Indices

    @staticmethod
    def on(graph: Graph) -> "Paths":
        """`new_paths` for callers in Python, with nothing to compile."""
        paths: Paths = new_paths.py_func(graph)  # type: ignore[attr-defined]
        return paths


@kernel
def new_paths(graph: Graph) -> Paths:
    """A search that has reached nothing."""
    vertices = len(graph.start) - 1
    distance, counts = np.empty(vertices), np.empty(2, np.int64)
    distance[:] = np.inf
    counts[QUEUED] = counts[REACHED] = 0
    room = len(graph.tail) + 2 * vertices
    return Paths(
        distance,
        np.empty(vertices, np.int64),
        np.empty(vertices, np.int64),
        np.empty(vertices + 1, np.int64),
        np.empty(vertices, np.int64),
        np.empty(room),
        np.empty(room, np.int64),
        counts,
    )


@kernel(forceinline=True)
def clear(paths: Paths) -> None:
    """Forget the search, in time proportional to the vertices that it has reached."""
    distance, reached, counts = paths.distance, paths.reached, paths.counts
    for position in range(counts[REACHED]):
        distance[unsigned(reached[position])] = np.inf
    counts[QUEUED] = counts[REACHED] = 0


@kernel(forceinline=True)
def label(paths: Paths, vertex: int, distance: float) -> None:
    """Make `vertex`, which the search has not reached, a source that starts at `distance`."""
    counts = paths.counts
    paths.distance[vertex], paths.via[vertex], paths.source[vertex] = distance, -1, -1
    paths.reached[counts[REACHED]] = vertex
    counts[REACHED] += 1
    counts[QUEUED] = push(paths.keys, paths.items, counts[QUEUED], distance, vertex)


@kernel
def search(
    graph: Graph, length: Floats, paths: Paths, sources: Indices, stop: Mask, limit: float
) -> int:
    """Put `sources` at distance 0, and settle vertices from the nearest on.

    `length` is by edge or by arc, and not negative. Returns the first vertex settled that `stop`
    marks, or -1 once all within `limit` are settled. An empty `stop` marks none. A further call
    goes on from there, with more sources or with none; `stop` may then have lost marks, but
    not gained any. A source that is at distance 0 already stays as it is.
    """
    tail, start, arcs = graph.tail, graph.start, graph.arcs
    distance, via, source = paths.distance, paths.via, paths.source
    reached, count = paths.reached, paths.counts[REACHED]
    keys, items, queued = paths.keys, paths.items, paths.counts[QUEUED]
    level, waiting = paths.level, 0
    if queued > len(distance):
        queued = _drop_outdated(distance, keys, items, queued)
    for position in range(len(sources) - 1, -1, -1):
        vertex = sources[position]
        if distance[vertex] > 0:
            reached[count] = vertex
            count += distance[vertex] == np.inf
            distance[vertex], via[vertex], source[vertex] = 0.0, -1, position
            level[waiting] = vertex
            waiting += 1
    shift = unsigned(len(length) < len(tail))
    stops, found = len(stop) > 0, -1
    while (found < 0) & ((waiting > 0) | (queued > 0) & (keys[0] <= limit)):
        if waiting:
            waiting -= 1
            nearest = unsigned(level[unsigned(waiting)])
        else:
            key, nearest = keys[0], unsigned(items[0])
            queued = pop(keys, items, queued)
            if key > distance[nearest]:
                continue
        here, origin = distance[nearest], source[nearest]
        for slot in range(unsigned(start[nearest]), unsigned(start[nearest + unsigned(1)])):
            arc = arcs[slot]
            head = unsigned(tail[unsigned(arc ^ 1)])
            there = here + length[unsigned(arc) >> shift]
            if there < distance[head]:
                reached[unsigned(count)] = head
                count += distance[head] == np.inf
                distance[head], via[head], source[head] = there, arc, origin
                if there == here:
                    level[unsigned(waiting)] = head
                    waiting += 1
                # No path leads on from a vertex of degree 1.
                elif start[head + unsigned(1)] - start[head] > 1 or (stops and stop[head]):
                    queued = push(keys, items, queued, there, signed(head))
        if stops and stop[nearest]:
            found = signed(nearest)
    for position in range(waiting):
        queued = push(keys, items, queued, distance[level[position]], level[position])
    paths.counts[QUEUED], paths.counts[REACHED] = queued, count
    return found


@kernel(forceinline=True)
def _drop_outdated(distance: Floats, keys: Floats, items: Indices, queued: int) -> int:
    """Leave one entry in the heap for each vertex at most, so that a whole search has room."""
    kept = signed(0)
    for slot in range(queued):
        if keys[slot] == distance[items[slot]]:
            kept = push(keys, items, kept, keys[slot], items[slot])
    return kept
