"""Pál and Tardos's algorithm for facility location, with the paper's shares (Theorem 4)."""

from functools import cached_property

import numpy as np

from kstage.instances.arrays import Floats, Indices, Mask, kernel
from kstage.instances.limits import TABLE_SIZE
from kstage.instances.problems.facility import FacilityLocation, Links
from kstage.solvers.heap import pop, push
from kstage.solvers.sharing.base import Claims, CostSharing, Paid, Solution


class OpeningTimes(CostSharing[FacilityLocation]):
    """Open facilities in the order in which growing balls of clients would pay for them."""

    # 5.45 is 3 + √6, rounded up as in the paper.
    claims = Claims(alpha=3, c_strictness=2, strictness=5.45, cross_monotone=True)

    @cached_property
    def spacing(self) -> Floats:
        """The distance of two facilities: the least d(j, p) + d(j, q) over all clients."""
        links = self.problem.links
        TABLE_SIZE.enforce(links.facilities**2, "the distances between facilities")
        return _spacing(links, self.problem.costs[links.facilities :].copy())

    def solve(self, prices: Floats, clients: Indices) -> Solution:
        bought = np.zeros(len(prices), np.bool_)
        prices = np.array(prices, np.float64)
        shares = _open(self.problem.links, self.spacing, prices, clients, bought)
        return Solution(np.flatnonzero(bought), shares)

    def augment(self, prices: Floats, paid: Paid, demand: Mask) -> None:
        _augment(self.problem.links, self.spacing, prices, paid, demand)

    def caveat(self) -> str | None:
        problem, links = self.problem, self.problem.links
        distances = problem.costs[links.facilities :]
        worst, reason = 0.0, None
        for client, name in enumerate(problem.clients):
            own = slice(links.start[client], links.start[client + 1])
            direct = np.full(links.facilities, np.inf)
            direct[links.facility[own]] = distances[own]
            detours = distances[own, None] + self.spacing[links.facility[own]]
            detour = detours.min(axis=0, initial=np.inf)
            for facility in np.flatnonzero(direct > detour * (1 + 1e-9)):
                if direct[facility] - detour[facility] > worst:
                    worst = direct[facility] - detour[facility]
                    way = "no" if worst == np.inf else f"{direct[facility]:.8g} by its"
                    reason = (
                        f"the distances break the triangle inequality: from {name} to "
                        f"{problem.facilities[facility]} it is {detour[facility]:.8g} by a detour, "
                        f"but {way} direct connection"
                        + (" is listed" if worst == np.inf else f", {worst:.6g} more")
                    )
        return reason


@kernel
def _spacing(links: Links, distances: Floats) -> Floats:
    spacing = np.full((links.facilities, links.facilities), np.inf)
    for client in range(len(links.start) - 1):
        for first in range(links.start[client], links.start[client + 1]):
            for second in range(links.start[client], links.start[client + 1]):
                p, q = links.facility[first], links.facility[second]
                spacing[p, q] = min(spacing[p, q], distances[first] + distances[second])
    return spacing


@kernel
def _augment(links: Links, spacing: Floats, prices: Floats, owned: Mask, demand: Mask) -> None:
    residual = np.empty(len(prices))
    for row in range(len(owned)):
        clients = np.flatnonzero(demand[row])
        if len(clients):
            for element in range(len(prices)):
                residual[element] = 0.0 if owned[row, element] else prices[element]
            _open(links, spacing, residual, clients, owned[row])


@kernel
def _times(links: Links, prices: Floats, clients: Indices) -> Floats:
    """For each facility, the least r with Σ max(0, r − d(j, p)) ≥ its price.

    Spreading price and distances evenly over a ball's clients overestimates r, so the ball
    shrinks until it holds exactly the clients who pay.
    """
    time = np.full(links.facilities, np.inf)
    total, payers = np.empty(links.facilities), np.empty(links.facilities)
    shrinking = True
    while shrinking:
        for facility in range(links.facilities):
            total[facility], payers[facility] = prices[facility], 0.0
        for client in clients:
            for link in range(links.start[client], links.start[client + 1]):
                facility, distance = links.facility[link], prices[links.facilities + link]
                if distance <= time[facility]:
                    total[facility] += distance
                    payers[facility] += 1.0
        shrinking = False
        for facility in range(links.facilities):
            if prices[facility] == 0:
                time[facility] = 0.0
            elif payers[facility] and total[facility] / payers[facility] < time[facility]:
                time[facility], shrinking = total[facility] / payers[facility], True
    return time


@kernel
def _open(links: Links, spacing: Floats, prices: Floats, clients: Indices, bought: Mask) -> Floats:
    """Mark the facilities and connections in `bought`, and return the shares."""
    first = links.facilities
    shares = np.zeros(len(clients))
    waiting = np.ones(len(clients), np.bool_)
    for position, client in enumerate(clients):
        for link in range(links.start[client], links.start[client + 1]):
            if prices[first + link] == 0 and prices[links.facility[link]] == 0:
                bought[first + link] = bought[links.facility[link]] = True
                waiting[position] = False
                break
    if not waiting.any():
        return shares
    time = _times(links, prices, clients[waiting])
    keys, items = np.empty(first), np.empty(first, np.int64)
    size = 0
    for facility in range(first):
        if time[facility] < np.inf:
            size = push(keys, items, size, time[facility], facility)
    is_open, to_open = np.zeros(first, np.bool_), np.full(first, np.inf)
    while size:
        facility = items[0]
        size = pop(keys, items, size)
        if prices[facility] == 0 or to_open[facility] > 2 * time[facility]:
            is_open[facility] = bought[facility] = True
            for other in range(first):
                to_open[other] = min(to_open[other], spacing[facility, other])
    for position, client in enumerate(clients):
        if not waiting[position]:
            continue
        nearest, cheapest, share = -1, -1, np.inf
        for link in range(links.start[client], links.start[client + 1]):
            facility, distance = links.facility[link], prices[first + link]
            fee = distance / 3 if prices[facility] == 0 else max(time[facility], distance)
            if fee < share:
                share, cheapest = fee, link
            if is_open[facility] and (nearest < 0 or distance < prices[first + nearest]):
                nearest = link
        # With pairs missing, a client may be unable to reach any facility that has opened.
        link = nearest if nearest >= 0 else cheapest
        if link >= 0:
            is_open[links.facility[link]] = True
            bought[first + link] = bought[links.facility[link]] = True
        shares[position] = share
    return shares
