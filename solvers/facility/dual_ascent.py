"""Erlenkotter's dual ascent: a quick lower bound on facility location with one stage.

The dual of the LP gives each client j a value v(j), and maximises their sum subject to

    Σ over j of max(0, v(j) − c(j, p)) ≤ the price of p, for each facility p.

The clients take turns to raise their values to the cost of their next connection, until each is
blocked by a facility that is paid in full. D. Erlenkotter, "A dual-based procedure for
uncapacitated facility location", Operations Research 26 (1978).
"""

import numpy as np

from kstage.instances import FacilityLocation
from kstage.instances.kernels import kernel
from kstage.instances.problems.adjacency import Links
from kstage.instances.support.arrays import Floats, Indices


class DualAscent:
    """Bounds the optimum of any set of clients, at the problem's own costs."""

    def __init__(self, problem: FacilityLocation) -> None:
        links = problem.links
        costs = problem.costs[links.facilities :]
        client = np.arange(len(problem.clients)).repeat(np.diff(links.start))
        nearest_first = np.lexsort((costs, client))
        self._links = Links(links.facilities, links.start, links.facility[nearest_first])
        self._costs = costs[nearest_first]
        self._prices = problem.costs[: links.facilities]

    def bound(self, clients: Indices) -> float:
        """Each of `clients` must have a connection."""
        return _ascend(self._links, self._costs, self._prices.copy(), np.array(clients, np.int64))


@kernel
def _ascend(links: Links, costs: Floats, slack: Floats, rising: Indices) -> float:
    """In turn t, a client's value starts at its t-th cost, so it pays its t nearest facilities."""
    total, count, turn = 0.0, len(rising), 0
    for position in range(count):
        total += costs[links.start[rising[position]]]
    while count:
        turn += 1
        kept = 0
        for position in range(count):
            client = rising[position]
            first = links.start[client]
            following = first + turn
            room = np.inf
            for link in range(first, following):
                room = min(room, slack[links.facility[link]])
            step = room
            if following < links.start[client + 1]:
                step = min(room, costs[following] - costs[following - 1])
            for link in range(first, following):
                slack[links.facility[link]] -= step
            total += step
            if step < room:
                rising[kept] = client
                kept += 1
        count = kept
    return total
