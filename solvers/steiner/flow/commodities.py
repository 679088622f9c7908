"""Which clients of a block share a commodity, and the *ball* in which its flow is conserved.

The centres of the balls are chosen by farthest-point traversal (Gonzalez 1985). Outside its ball a
flow may arise from nothing, which relaxes the LP. Little is lost: a cut that holds several clients
needs only one of them to see it, so a few balls span the graph, and the rest are small.
"""

import math
from typing import NamedTuple

import numpy as np

from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.parameters import Parameters
from kstage.solvers.kernels.lanes import LANES
from kstage.solvers.kernels.shortest_paths import Paths, clear, search

#: On a graph with more vertices than this, flows are kept in balls however few the clients are.
_MANY_VERTICES = 2000
#: A vertex should lie in at most this many balls on average.
_GREATEST_OVERLAP = 150
#: Distances use each length to the first of these powers that keeps the overlap so small. A few
#: long edges would otherwise make all balls large.
_POWERS = 1.0, 0.5, 0.25, 0.0


class Commodities(NamedTuple):
    #: Commodities × lanes. A lane with no client holds the root.
    client: Indices
    #: Commodities × vertices, without the root.
    ball: Mask


def commodities(
    graph: Graph, length: Floats, clients: list[Indices], parameters: Parameters
) -> Commodities:
    """`clients` holds those of each lane, without the root."""
    vertices, most = len(graph.start) - 1, max(map(len, clients))
    if most > parameters.ball_clients or (most and vertices > _MANY_VERTICES):
        for power in _POWERS:
            room = _GREATEST_OVERLAP * vertices if power else math.inf
            if found := _by_farthest_point(
                graph, length**power, clients, parameters.ball_radius, room
            ):
                break
        assert found is not None
        client, ball = found
    else:
        client, ball = np.zeros((most, LANES), np.int64), np.ones((most, vertices), np.bool_)
        for lane, own in enumerate(clients):
            client[: len(own), lane] = own
    ball[:, 0] = False
    return Commodities(client, ball)


def _by_farthest_point(
    graph: Graph, length: Floats, clients: list[Indices], radius: float, room: float
) -> Commodities | None:
    """The next centre is the waiting client farthest from all centres so far.

    Each lane gives it its nearest waiting client, if that is no farther than those centres.
    There is no result if the balls have more vertices in all than there is `room` for.
    """
    vertices = len(graph.start) - 1
    waiting = np.zeros((LANES, vertices), np.bool_)
    for lane, own in enumerate(clients):
        waiting[lane, own] = True
    paths, no_stop = Paths.on(graph), np.zeros(0, np.bool_)

    def distances(source: int, limit: float) -> Floats:
        clear(paths)
        search(graph, length, paths, np.array([source], np.int64), no_stop, limit)
        return np.where(paths.distance <= limit, paths.distance, np.inf)

    apart = distances(0, np.inf)
    chosen, balls = [], []
    while waiting.any():
        centre = int(np.where(waiting.any(axis=0), apart, -1.0).argmax())
        reach = float(apart[centre])
        distance = distances(centre, radius * reach)
        nearest = np.where(waiting, distance, np.inf).argmin(axis=1)
        taken = waiting[np.arange(LANES), nearest] & (distance[nearest] <= reach)
        waiting[taken, nearest[taken]] = False
        chosen.append(nearest * taken)
        balls.append(np.isfinite(distance))
        apart = np.minimum(apart, distance)
        room -= int(balls[-1].sum())
        if room < 0:
            return None
    return Commodities(np.array(chosen), np.array(balls))
