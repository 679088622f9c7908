"""Results 3 and 4: Jain and Vazirani's algorithm for facility location, on a whole scenario tree.

A *copy* is a facility at one tree node. A *demand* is a client at one tree node, where its
connection is bought; its *mass* is what a unit of distance costs there. A demand can use the copies
on the path from the root to its node. docs/concepts/results.md has the proofs.
"""

from typing import NamedTuple, cast

import numpy as np

from kstage.instances import FacilityLocation, Instance, Plan
from kstage.instances.kernels import kernel
from kstage.instances.support.arrays import Floats, Indices, Mask, group_by
from kstage.instances.support.limits import TABLE_SIZE
from kstage.solvers.core.duality import DualProof, listed_prices

#: With metric distances, a demand has an open copy within this multiple of its dual.
_FACTOR = 3.0
#: The columns of a copy's account: the unpaid price at the time in `_SINCE`, and the rate of
#: payment. That rate is a sum with its rounding error, or a large mass that leaves it would take
#: the small ones along.
_UNPAID, _SINCE, _RATE, _RATE_ERROR = range(4)


class _Network(NamedTuple):
    """Links are numbered by rising distance, demands by client and then by node.

    Copy `node * facilities + facility` is that facility at that node.
    """

    facilities: int
    parent: Indices
    end: Indices
    link_client: Indices
    link_facility: Indices
    distance: Floats
    #: Client j has the links `client_links[client_start[j]:client_start[j + 1]]`, nearest first.
    client_start: Indices
    client_links: Indices
    #: The same for each facility.
    facility_start: Indices
    facility_links: Indices
    #: Client j has the demands from `demand_start[j]` up to `demand_start[j + 1]`.
    demand_start: Indices
    demand_client: Indices
    demand_node: Indices
    mass: Floats


def proof(instance: Instance) -> DualProof:
    if instance.problem.deferred:
        return DualProof("Result 3", _FACTOR, plan_scale=_FACTOR)
    caveat = "tree nodes have their own costs, and Result 4 needs one inflation for all prices"
    scale = instance.stages / _FACTOR
    return DualProof(
        "Result 4", _FACTOR, dual_scale=scale, caveat=caveat if instance.tree.costs else None
    )


def primal_dual(instance: Instance) -> tuple[Plan, float]:
    """Result 3 if connections are final, and else Result 4. Returns the plan and Σ mass × dual."""
    problem, tree = cast(FacilityLocation, instance.problem), instance.tree
    prices = listed_prices(instance)
    if problem.deferred:
        demands = _leaf_demands(instance)
    else:
        demands = _early_demands(instance)
        prices /= _FACTOR
    links = np.argsort(problem.distances, kind="stable")
    network = _network(instance, links, *demands)

    duals, witnesses, tight_since = _raise_duals(network, prices.ravel())
    tight = np.flatnonzero(tight_since < np.inf)
    ancestors_first = tight[np.lexsort((tight_since[tight], tight // max(problem.listed, 1)))]
    is_open = _open_copies(network, ancestors_first, tight_since, duals)
    copies, connections = _connect(network, is_open, prices.ravel(), duals, witnesses)

    opened_at, opened = np.divmod(np.unique(copies), max(problem.listed, 1))
    elements = np.concatenate((opened, problem.listed + links[connections]))
    start, order = group_by(np.concatenate((opened_at, network.demand_node)), len(tree))
    plan = Plan(tuple(tuple(part.tolist()) for part in np.split(elements[order], start[1:-1])))
    return plan, float(network.mass @ duals)


def _leaf_demands(instance: Instance) -> tuple[Indices, Indices, Floats]:
    """The client, node and weight of a demand for each client of each leaf."""
    tree = instance.tree
    sizes = [len(clients) for clients in tree.clients]
    nodes = np.repeat(np.arange(len(tree)), sizes)
    ordered = [tree.quantities.get(node, np.ones(size)) for node, size in enumerate(sizes)]
    return np.concatenate(tree.clients), nodes, tree.reach[nodes] * np.concatenate(ordered)


def _early_demands(instance: Instance) -> tuple[Indices, Indices, Floats]:
    """The same for the topmost nodes at which a client's connection is cheaper than it is later."""
    tree, weights = instance.tree, instance.weights
    shape = len(tree), len(instance.problem.clients)
    TABLE_SIZE.enforce(shape[0] * shape[1], "the clients at each tree node")
    # `later[n, j]` is the least weight of nodes below n that cover the leaves with client j.
    later, connects = np.zeros(shape), np.zeros(shape, np.bool_)
    for node in reversed(range(len(tree))):
        connects[node] = weights[node] < later[node]
        connects[node, tree.clients[node]] = True
        if node:
            later[tree.parent[node]] += np.where(connects[node], weights[node], later[node])
    connected = connects.copy()
    for node in range(1, len(tree)):
        connects[node] &= ~connected[tree.parent[node]]
        connected[node] |= connected[tree.parent[node]]
    nodes, clients = np.nonzero(connects)
    return clients, nodes, weights[nodes]


def _network(
    instance: Instance, links: Indices, clients: Indices, nodes: Indices, weights: Floats
) -> _Network:
    problem, tree = cast(FacilityLocation, instance.problem), instance.tree
    count = len(problem.clients)
    link_client = np.repeat(np.arange(count), np.diff(problem.links.start))[links]
    link_facility = problem.links.facility[links]
    demand_start, demands = group_by(clients, count)
    return _Network(
        problem.listed,
        tree.parent,
        tree.end,
        link_client,
        link_facility,
        problem.distances[links],
        *group_by(link_client, count),
        *group_by(link_facility, problem.listed),
        demand_start,
        clients[demands],
        nodes[demands],
        (weights * problem.quantities[clients])[demands],
    )


@kernel
def _raise_duals(network: _Network, prices: Floats) -> tuple[Floats, Indices, Floats]:
    """Raise all duals at one rate, and freeze each when it reaches a copy that is paid in full.

    Returns each demand's dual and witness, which is that copy, and the time at which each copy
    became tight. No step has a tolerance: the copy that sets the time is the one that is tight.
    """
    copies, demands = len(prices), len(network.mass)
    duals, witnesses = np.full(demands, np.inf), np.full(demands, -1)
    tight_since, accounts = np.full(copies, np.inf), np.zeros((copies, 4))
    for copy in range(copies):
        accounts[copy, _UNPAID] = prices[copy]
        if prices[copy] == 0:
            tight_since[copy] = 0.0
    # A tournament tree: entry `copies + c` is at most the time at which c is due to be tight, and
    # each entry i before those is the lesser of entries 2i and 2i + 1.
    due = np.full(2 * copies + 2, np.inf)
    freezing = np.empty(demands, np.int64)
    link, rising = 0, demands
    while rising:
        count = 0
        if link < len(network.distance) and network.distance[link] <= due[1]:
            now, client = network.distance[link], network.link_client[link]
            facility = network.link_facility[link]
            for demand in range(network.demand_start[client], network.demand_start[client + 1]):
                if duals[demand] == np.inf:
                    node = network.demand_node[demand]
                    while node >= 0:
                        copy = node * network.facilities + facility
                        if tight_since[copy] < np.inf:
                            witnesses[demand] = copy
                        else:
                            _change_rate(accounts, copy, network.mass[demand], now)
                            _bring_forward(due, copies + copy, _due_time(accounts, copy))
                        node = network.parent[node]
                    if witnesses[demand] >= 0:
                        freezing[count] = demand
                        count += 1
            link += 1
        elif due[1] < np.inf:
            now, copy = due[1], _earliest(due, copies)
            if _due_time(accounts, copy) > now:  # some of its payers have frozen since
                _postpone(due, copies + copy, _due_time(accounts, copy))
                continue
            _postpone(due, copies + copy, np.inf)
            tight_since[copy] = now
            for position in range(_payers(network, copy, now, duals, freezing)):
                demand = freezing[position]
                if duals[demand] == np.inf:
                    witnesses[demand], freezing[count] = copy, demand
                    count += 1
        else:
            break  # the masses that are left are too small for floating point
        for demand in freezing[:count]:
            duals[demand] = now
            _stop_paying(network, accounts, demand, link, now)
        rising -= count
    for demand in range(demands):
        if witnesses[demand] < 0:
            duals[demand] = 0.0
    return duals, witnesses, tight_since


@kernel(forceinline=True)
def _stop_paying(network: _Network, accounts: Floats, demand: int, links: int, now: float) -> None:
    """Take `demand` out of the rates of the copies that it reaches by the first `links` links."""
    client = network.demand_client[demand]
    for position in range(network.client_start[client], network.client_start[client + 1]):
        link, node = network.client_links[position], network.demand_node[demand]
        if link >= links:
            break
        while node >= 0:
            copy = node * network.facilities + network.link_facility[link]
            _change_rate(accounts, copy, -network.mass[demand], now)
            node = network.parent[node]


@kernel(forceinline=True)
def _change_rate(accounts: Floats, copy: int, change: float, now: float) -> None:
    rate = accounts[copy, _RATE]
    paid = (rate + accounts[copy, _RATE_ERROR]) * (now - accounts[copy, _SINCE])
    accounts[copy, _UNPAID] -= paid
    accounts[copy, _SINCE] = now
    # Knuth's two-sum gives the rounding error of this addition exactly.
    total = rate + change
    added = total - rate
    accounts[copy, _RATE] = total
    accounts[copy, _RATE_ERROR] += (rate - (total - added)) + (change - added)


@kernel(forceinline=True)
def _due_time(accounts: Floats, copy: int) -> float:
    """When the copy is paid in full, if its payers do not change."""
    rate = accounts[copy, _RATE] + accounts[copy, _RATE_ERROR]
    if accounts[copy, _UNPAID] <= 0:
        return accounts[copy, _SINCE]
    return accounts[copy, _SINCE] + accounts[copy, _UNPAID] / rate if rate > 0 else np.inf


@kernel(forceinline=True)
def _bring_forward(due: Floats, entry: int, time: float) -> None:
    while entry and time < due[entry]:
        due[entry] = time
        entry //= 2


@kernel(forceinline=True)
def _postpone(due: Floats, entry: int, time: float) -> None:
    due[entry] = time
    while entry > 1:
        entry //= 2
        due[entry] = min(due[2 * entry], due[2 * entry + 1])


@kernel(forceinline=True)
def _earliest(due: Floats, copies: int) -> int:
    entry = 1
    while entry < copies:
        entry = 2 * entry + (due[2 * entry + 1] < due[2 * entry])
    return entry - copies


@kernel
def _payers(network: _Network, copy: int, time: float, duals: Floats, found: Indices) -> int:
    """Put into `found` the demands that pay `copy`, which is tight at `time`, and count them."""
    node, facility = divmod(copy, network.facilities)
    count = 0
    for position in range(network.facility_start[facility], network.facility_start[facility + 1]):
        link = network.facility_links[position]
        if network.distance[link] > time:
            break
        client = network.link_client[link]
        demand, stop = network.demand_start[client], network.demand_start[client + 1]
        demand += np.searchsorted(network.demand_node[demand:stop], node)
        while demand < stop and network.demand_node[demand] < network.end[node]:
            if duals[demand] > network.distance[link]:
                found[count] = demand
                count += 1
            demand += 1
    return count


@kernel
def _open_copies(network: _Network, tight: Indices, tight_since: Floats, duals: Floats) -> Mask:
    """Open each of `tight` in turn, unless a demand pays both it and an open copy."""
    is_open, pays_open = np.zeros(len(tight_since), np.bool_), np.zeros(len(duals), np.bool_)
    found = np.empty(len(duals), np.int64)
    for copy in tight:
        payers = found[: _payers(network, copy, tight_since[copy], duals, found)]
        is_open[copy] = True
        for demand in payers:
            is_open[copy] &= not pays_open[demand]
        for demand in payers:
            pays_open[demand] |= is_open[copy]
    return is_open


@kernel
def _connect(
    network: _Network, is_open: Mask, prices: Floats, duals: Floats, witnesses: Indices
) -> tuple[Indices, Indices]:
    """For each demand, the nearest open copy on its path, and the link to it."""
    copies, links = np.empty(len(duals), np.int64), np.empty(len(duals), np.int64)
    for demand in range(len(duals)):
        client, witness = network.demand_client[demand], witnesses[demand]
        first, stop = network.client_start[client], network.client_start[client + 1]
        nearest = link = witness_link = -1
        for position in range(first, stop):
            link, node = network.client_links[position], network.demand_node[demand]
            while node >= 0:
                copy = node * network.facilities + network.link_facility[link]
                if witness < 0:  # its mass was too small to pay: take the nearest copy of its node
                    witness = copy
                if copy == witness:
                    witness_link = link
                if is_open[copy]:
                    nearest = copy
                node = network.parent[node]
            if nearest >= 0:
                break
        # Only distances that are not metric leave every open copy this far away, or out of reach.
        is_far = witness_link >= 0 and network.distance[link] > _FACTOR * duals[demand]
        saving = network.mass[demand] * (network.distance[link] - network.distance[witness_link])
        if nearest < 0 or (is_far and saving > _FACTOR * prices[witness]):
            nearest, link = witness, witness_link
            is_open[witness] = True
        copies[demand], links[demand] = nearest, link
    return copies, links
