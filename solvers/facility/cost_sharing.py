"""Pál and Tardos's algorithm for facility location, with the paper's shares (Theorem 4).

A client with the quantity w counts as w clients in one place. Its weight w is read off the prices,
as the price of a connection over its distance. So quantities by customer, those by scenario, and a
factor on all prices are one case.
"""

import math
from functools import cached_property

import numpy as np

from kstage.instances import FacilityLocation
from kstage.instances.kernels import kernel, unsigned
from kstage.instances.problems.adjacency import Links
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.instances.support.limits import TABLE_SIZE
from kstage.solvers.core.cost_sharing import Claims, CostSharing, Paid, Solution
from kstage.solvers.facility.dual_ascent import DualAscent

#: A direct connection may exceed a detour by this part, as rounding can make it.
_ROUNDING = 1e-9
#: A weight lies between this and its inverse, so that no product with it overflows.
_LEAST_WEIGHT = 1e-150
#: `_shorten` vectorises over all facilities for a client that reaches at least 1/_DENSE of them.
_DENSE = 4


def share_factor(stage: int) -> float:
    """γ of Result 2: the expected inflated shares of `boosted` at `stage` are at most γ Z*."""
    linear = (stage + 1 + math.sqrt((stage + 1) ** 2 - 3)) / 3
    return min(linear, 4 * math.log(stage) + 2 * math.log(2))


class OpeningTimes(CostSharing[FacilityLocation]):
    """Open facilities in the order in which growing balls of clients would pay for them.

    Its claims need distances that obey the triangle inequality, and allow any quantities.

    Parameters
    ----------
    problem : FacilityLocation

    Examples
    --------
    >>> from kstage.instances import FacilityLocation
    >>> sites = FacilityLocation({"p": 2, "q": 9}, {"j": {"p": 1, "q": 1}})
    >>> found = OpeningTimes(sites).solve(sites.costs, np.array([0]))
    >>> [sites.elements[index] for index in found.purchases], found.shares.tolist()
    (['p', ('j', 'p')], [3.0])
    """

    # 5.45 is 3 + √6, rounded up as in the paper.
    claims = Claims(alpha=3, c_strictness=2, strictness=5.45, cross_monotone=True)

    @staticmethod
    def _improved_bound(stages: int) -> float:
        """Result 2: each stage pays at most three times its shares."""
        return 3 * math.fsum(map(share_factor, range(1, stages + 1)))

    @cached_property
    def _distances(self) -> Floats:
        return self.problem.distances

    @cached_property
    def _dual_ascent(self) -> DualAscent:
        return DualAscent(self.problem)

    @cached_property
    def spacing(self) -> Floats:
        """The distance of two facilities: the least d(j, p) + d(j, q) over all clients."""
        links = self.problem.links
        TABLE_SIZE.enforce(links.facilities**2, "the distances between facilities")
        spacing = np.full((links.facilities, links.facilities), np.inf)
        _shorten(links, self._distances, spacing)
        return spacing

    def solve(self, prices: Floats, clients: Indices) -> Solution:
        prices, clients = np.array(prices, np.float64), np.array(clients, np.int64)
        bought = np.zeros((1, len(prices)), np.bool_)
        shares = self._run(prices, bought, clients, np.ones((1, len(clients)), np.bool_))
        return Solution(bought[0].nonzero()[0], shares[clients])

    def bound_optimum(self, clients: Indices) -> float:
        """Bound what serving `clients` costs by Erlenkotter's dual ascent, or by the shares."""
        return max(self._dual_ascent.bound(clients), super().bound_optimum(clients))

    def augment(self, prices: Floats, paid: Paid, demand: Mask) -> None:
        clients = np.flatnonzero(demand.any(axis=0))
        unserved = demand.take(clients, axis=1) > self.problem.served(paid, clients)
        self._run(prices, paid, clients, unserved)

    def _run(self, prices: Floats, owned: Mask, clients: Indices, unserved: Mask) -> Floats:
        """Returns the shares by client, which mean something only for a single row."""
        links = self.problem.links
        shares, work = np.zeros(len(links.start)), np.empty((3, links.facilities))
        weight = self.problem.quantities.copy()
        _read_weights(links, self._distances, prices, clients, weight)
        _augment(links, self.spacing, prices, weight, owned, clients, unserved, shares, work)
        return shares

    def caveat(self) -> str | None:
        """The worst breach of the triangle inequality; None if the distances obey it."""
        return self._breaches[0]

    def _worst_excess(self, prices: Floats, clients: Indices, cost: float) -> float:
        """A connection may exceed the detour that α allows for, but no client's costliest one."""
        links, stretch = self.problem.links, self._breaches[1]
        if stretch == 1:
            return 0.0
        costliest = np.zeros(len(self.problem.clients))
        owner = np.repeat(np.arange(len(costliest)), np.diff(links.start))
        np.maximum.at(costliest, owner, prices[links.facilities :])
        by_stretch = self.claims.alpha * (stretch - 1) * cost if stretch < np.inf else np.inf
        return min(float(costliest[clients].sum()), by_stretch)

    @cached_property
    def _breaches(self) -> tuple[str | None, float]:
        """The `caveat`, and the greatest factor by which a direct connection exceeds a detour."""
        problem, links = self.problem, self.problem.links
        distances = self._distances
        worst, reason, stretch = 0.0, None, 1.0
        for client, name in enumerate(problem.clients):
            own = slice(links.start[client], links.start[client + 1])
            direct = np.full(links.facilities, np.inf)
            direct[links.facility[own]] = distances[own]
            detours = distances[own, None] + self.spacing[links.facility[own]]
            detour = detours.min(axis=0, initial=np.inf)
            for facility in np.flatnonzero(direct > detour * (1 + _ROUNDING)):
                longer, shorter = float(direct[facility]), float(detour[facility])
                stretch = max(stretch, longer / shorter if shorter else np.inf)
                if longer - shorter > worst:
                    worst = longer - shorter
                    way = "no" if worst == np.inf else f"{longer:.8g} by its"
                    reason = (
                        f"the distances break the triangle inequality: from {name} to "
                        f"{problem.facilities[facility]} it is {shorter:.8g} by a detour, "
                        f"but {way} direct connection"
                        + (" is listed" if worst == np.inf else f", {worst:.6g} more")
                    )
        return reason, stretch


@kernel
def _shorten(links: Links, distances: Floats, spacing: Floats) -> None:
    """A client with many connections gets a whole row, so that the inner loop is vectorised."""
    row = np.empty(links.facilities)
    for client in range(len(links.start) - 1):
        start, end = links.start[client], links.start[client + 1]
        is_dense = _DENSE * (end - start) >= len(row)
        if is_dense:
            for facility in range(len(row)):
                row[facility] = np.inf
            for link in range(start, end):
                row[links.facility[link]] = distances[link]
        for first in range(start, end):
            own, distance = spacing[links.facility[first]], distances[first]
            if is_dense:
                for facility in range(len(row)):
                    detour = distance + row[facility]
                    own[facility] = detour if detour < own[facility] else own[facility]
            else:
                for link in range(start, end):
                    facility = links.facility[link]
                    own[facility] = min(own[facility], distance + distances[link])


@kernel
def _read_weights(
    links: Links, distances: Floats, prices: Floats, clients: Indices, weight: Floats
) -> None:
    """A client whose connections are all free keeps the weight that it has."""
    for client in clients:
        for link in range(links.start[client], links.start[client + 1]):
            ratio = prices[links.facilities + link] / distances[link]
            if _LEAST_WEIGHT < ratio < 1 / _LEAST_WEIGHT:
                weight[client] = ratio
                break


@kernel
def _augment(
    links: Links,
    spacing: Floats,
    prices: Floats,
    weight: Floats,
    owned: Mask,
    clients: Indices,
    unserved: Mask,
    shares: Floats,
    work: Floats,
) -> None:
    """Run `_open` on each row of `owned`, for those `clients` that are `unserved` in it.

    Residual prices are set only where `_open` reads them, and a connection's is per unit of weight.
    """
    first, residual = links.facilities, np.empty(len(prices))
    waiting = np.empty(len(clients), np.int64)
    for row in range(len(owned)):
        count = 0
        for position in range(len(clients)):
            waiting[unsigned(count)] = clients[position]
            count += unserved[row, position]
        if count:
            held = owned[row]
            for position in range(count):
                start, end = _ends(links, waiting[position])
                per_unit = 1.0 / weight[waiting[position]]
                for element in range(unsigned(first) + start, unsigned(first) + end):
                    residual[element] = 0.0 if held[element] else prices[element] * per_unit
            for facility in range(first):
                residual[facility] = 0.0 if held[facility] else prices[facility]
            _open(links, spacing, residual, weight, waiting[:count], held, shares, work)


@kernel
def _ends(links: Links, client: int) -> tuple[int, int]:
    return unsigned(links.start[client]), unsigned(links.start[client + 1])


@kernel
def _times(links: Links, prices: Floats, weight: Floats, clients: Indices, work: Floats) -> None:
    """Set `work[0]` to the least r with Σ w(j) max(0, r − d(j, p)) ≥ the price of each facility p.

    Spreading price and distances evenly over a ball's clients overestimates r, so the ball
    shrinks until it holds exactly the clients who pay.
    """
    time, total, payers = work[0], work[1], work[2]
    distances = prices[links.facilities :]
    for facility in range(len(time)):
        time[facility] = np.inf if prices[facility] else 0.0
    shrinking = True
    while shrinking:
        for facility in range(len(time)):
            total[facility], payers[facility] = prices[facility], 0.0
        for position in range(len(clients)):
            start, end = _ends(links, clients[position])
            own = weight[clients[position]]
            for link in range(start, end):
                site = unsigned(links.facility[link])
                pays = own * (distances[link] <= time[site])
                total[site] += distances[link] * pays
                payers[site] += pays
        shrinking = False
        for facility in range(len(time)):
            radius = total[facility] / payers[facility]
            shrinking |= radius < time[facility]
            time[facility] = radius if radius < time[facility] else time[facility]


@kernel
def _open(
    links: Links,
    spacing: Floats,
    prices: Floats,
    weight: Floats,
    clients: Indices,
    bought: Mask,
    shares: Floats,
    work: Floats,
) -> None:
    """Mark facilities and connections in `bought`, and set `shares`, which is by client.

    `clients` and `work` (3 × facilities) are overwritten.
    """
    first, waiting = links.facilities, 0
    distances = prices[first:]
    for position in range(len(clients)):
        link, end = _ends(links, clients[position])
        while link < end and (distances[link] or prices[links.facility[link]]):
            link += unsigned(1)
        if link < end:
            bought[unsigned(first) + link] = bought[links.facility[link]] = True
        else:
            clients[waiting], waiting = clients[position], waiting + 1
    if not waiting:
        return
    _times(links, prices, weight, clients[:waiting], work)
    # A facility's turn is its time, or infinite once it is open or an open one lies within 2t.
    time, turn, is_open = work[0], work[1], work[2]
    for facility in range(first):
        turn[facility], is_open[facility] = time[facility], 0.0
    while True:
        chosen, earliest = 0, np.inf
        for facility in range(first):
            if turn[facility] < earliest:
                chosen, earliest = facility, turn[facility]
        if earliest == np.inf:
            break
        is_open[chosen], bought[chosen], turn[chosen] = 1.0, True, np.inf
        for other in range(first):
            blocked = (spacing[chosen, other] <= 2 * time[other]) & (prices[other] > 0)
            turn[other] = np.inf if blocked else turn[other]
    for position in range(waiting):
        client = clients[position]
        start, end = _ends(links, client)
        nearest, shortest = start, np.inf
        cheapest, share = start, np.inf
        for link in range(start, end):
            site, distance = unsigned(links.facility[link]), distances[link]
            fee = distance / 3 if prices[site] == 0 else max(time[site], distance)
            if fee < share:
                share, cheapest = fee, link
            if is_open[site] and distance < shortest:
                shortest, nearest = distance, link
        # With pairs missing, a client may be unable to reach any facility that has opened.
        link = nearest if shortest < np.inf else cheapest
        if start < end:
            is_open[links.facility[link]] = 1.0
            bought[unsigned(first) + link] = bought[links.facility[link]] = True
        shares[client] = weight[client] * share
