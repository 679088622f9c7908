"""Facility location for one leaf: local search that opens, closes and swaps facilities."""

import numpy as np

from kstage.instances import FacilityLocation
from kstage.instances.kernels import kernel, unsigned
from kstage.instances.support.arrays import Bits, Floats, Indices, Mask
from kstage.solvers.local.heuristics import CompiledHeuristic, Tables, uniform

#: The chance that the search starts by opening a random facility.
_RANDOM_OPENING = 0.3
#: A move must save this fraction of the solution's cost.
_LEAST_SAVING = 1e-9
#: One call makes at most this many moves for each facility.
_MOST_MOVES_PER_FACILITY = 4
#: A call counts as one step for every so many elements.
_ELEMENTS_PER_STEP = 4
#: The steps of a search with effort 1.
_BUDGET = 2_000_000


@kernel
def swap_facilities(
    tables: Tables, prices: Floats, clients: Indices, use: Mask, focus: Indices, stream: Bits
) -> int:
    """Start from the facilities in `use`, and make the best move until none helps.

    `focus` is not used.
    """
    start, site, facilities = tables[0], tables[1], tables[2][0]
    # Until the end, the first entries of `use` say which facilities are open.
    for index in range(len(clients)):
        client = clients[index]
        if not _reachable(start, site, client, use):
            choices = start[client + 1] - start[client]
            use[site[start[client] + int(uniform(stream) * choices)]] = True
    if facilities and uniform(stream) < _RANDOM_OPENING:
        use[int(uniform(stream) * facilities)] = True
    nearest = np.empty(len(clients), np.int64)
    gain, row = np.empty(facilities), np.empty(facilities, np.int64)
    for _ in range(_MOST_MOVES_PER_FACILITY * facilities + 1):
        cells = 0
        for facility in range(facilities):
            gain[facility] = prices[facility] if use[facility] else -prices[facility]
            row[facility] = cells
            cells += facilities * use[facility]
        # A swap gains what its two halves do, plus this (Resende and Werneck).
        extra = np.empty(cells)
        for cell in range(cells):
            extra[cell] = 0.0
        total = 0.0
        for index in range(len(clients)):
            first, last = start[clients[index]], start[clients[index] + 1]
            best = second = np.inf
            worst = 0.0
            for link in range(first, last):
                target, distance = (
                    unsigned(site[unsigned(link)]),
                    prices[unsigned(facilities + link)],
                )
                worst = max(worst, distance + prices[target])
                if use[target] and distance < second:
                    second = max(best, distance)
                    if distance < best:
                        best, nearest[index] = distance, link
            home = site[nearest[index]]
            if second == np.inf:
                # No saving makes it worth closing a client's last facility.
                second = 2 * (worst + prices[home])
            gain[home] -= second - best
            total += best + prices[home]
            for link in range(first, last):
                distance = prices[unsigned(facilities + link)]
                if distance < second and not use[site[link]]:
                    gain[site[link]] += max(0.0, best - distance)
                    extra[row[home] + site[link]] += second - max(best, distance)
        most, enter, leave = _LEAST_SAVING * total, -1, -1
        for facility in range(facilities):
            if gain[facility] > most:
                most, enter, leave = gain[facility], facility, facility
            if use[facility]:
                for other in range(facilities):
                    swap = gain[facility] + gain[other] + extra[row[facility] + other]
                    if swap > most and not use[other]:
                        most, enter, leave = swap, other, facility
        if enter < 0:
            break
        use[enter] = not use[enter]
        if leave != enter:
            use[leave] = False
        stranded = False
        for index in range(len(clients)):
            stranded |= not _reachable(start, site, clients[index], use)
        if stranded:
            break
    for element in range(len(use)):
        use[element] = False
    for index in range(len(clients)):
        use[facilities + nearest[index]] = use[site[nearest[index]]] = True
    return len(prices) // _ELEMENTS_PER_STEP


@kernel
def _reachable(start: Indices, site: Indices, client: int, is_open: Mask) -> bool:
    link = start[client]
    while link < start[client + 1] and not is_open[site[link]]:
        link += 1
    return bool(link < start[client + 1])


def _tables(problem: FacilityLocation) -> Tables:
    links = problem.links
    return links.start, links.facility, np.array([links.facilities])


HEURISTIC = CompiledHeuristic(swap_facilities, _tables, _BUDGET)
