"""Results 3 and 4: Jain and Vazirani's algorithm for facility location, on a whole scenario tree.

A *copy* is a facility at one tree node. A *demand* is a client at one tree node, where its
connection is bought; its *mass* is what a unit of distance costs there. A demand can use the copies
on the path from the root to its node. docs/concepts/results.md has the proofs.
"""

from typing import NamedTuple, cast

import numpy as np

from kstage.instances.instance import Instance
from kstage.instances.kernels import kernel
from kstage.instances.plan import Plan
from kstage.instances.problems.facility import FacilityLocation
from kstage.instances.support.arrays import Floats, Indices, Mask, group_by
from kstage.instances.support.limits import TABLE_SIZE
from kstage.solvers.core.duality import DualProof, listed_prices
from kstage.solvers.kernels.heap import pop, push

#: With metric distances, a demand has an open copy within this multiple of its dual.
_FACTOR = 3.0


class _Network(NamedTuple):
    """Links are numbered by facility and then by distance, demands by client and then by node.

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
    #: Facility p has the links from `facility_start[p]` up to `facility_start[p + 1]`.
    facility_start: Indices
    #: Entry (n, j) is the first demand of client j at node n or at a later node.
    first_demand: Indices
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
    TABLE_SIZE.enforce(len(tree) * len(problem.clients), "the clients at each tree node")
    prices = listed_prices(instance)
    if problem.deferred:
        demands = _leaf_demands(instance)
    else:
        demands = _early_demands(instance)
        prices /= _FACTOR
    links = np.lexsort((problem.distances, problem.links.facility))
    network = _network(instance, links, *demands)

    duals, witnesses, tight_since = _raise_duals(network, prices.ravel())
    duals[witnesses < 0] = 0.0  # their masses were too small for floating point
    tight = np.flatnonzero(tight_since < np.inf)
    ancestors_first = tight[np.lexsort((tight_since[tight], tight // max(problem.listed, 1)))]
    is_open = _open_copies(network, ancestors_first, duals)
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
    link_facility, distances = problem.links.facility[links], problem.distances[links]
    demands = np.lexsort((nodes, clients))
    keys = (clients * len(tree) + nodes)[demands]
    every_key = np.add.outer(np.arange(len(tree) + 1), np.arange(count) * len(tree))
    return _Network(
        problem.listed,
        tree.parent,
        tree.end,
        link_client,
        link_facility,
        distances,
        problem.links.start,
        np.lexsort((distances, link_client)),
        np.searchsorted(link_facility, np.arange(problem.listed + 1)),
        np.searchsorted(keys, every_key),
        clients[demands],
        nodes[demands],
        (weights * problem.quantities[clients])[demands],
    )


@kernel
def _raise_duals(network: _Network, prices: Floats) -> tuple[Floats, Indices, Floats]:
    """Raise all duals at one rate, and freeze each when it reaches a copy that is paid in full.

    Returns each demand's dual and witness, which is that copy, and the time at which each copy
    became tight. Meanwhile `duals` has the time at which the copies tight so far will freeze each.
    """
    demands = len(network.mass)
    duals, witnesses = np.full(demands, np.inf), np.full(demands, -1)
    tight_since = np.full(len(prices), np.inf)
    # Freezing only delays a copy, so its time in the queue is a lower bound, to check when due.
    times, queue, queued = np.zeros(len(prices)), np.arange(len(prices)), len(prices)
    last, end = 0, np.inf  # the demand that freezes last, and when
    while demands and queued and times[0] < end:
        now, copy = times[0], queue[0]
        queued = pop(times, queue, queued)
        time = _tight_time(network, copy, prices[copy], duals, now, end)
        if time <= now:
            tight_since[copy] = now
            _freeze(network, copy, now, duals, witnesses)
            if duals[last] < end:
                last = int(np.argmax(duals))
                end = duals[last]
        elif time < np.inf:
            queued = push(times, queue, queued, time, copy)
    return duals, witnesses, tight_since


@kernel(forceinline=True)
def _links_to(network: _Network, facility: int) -> range:
    return range(network.facility_start[facility], network.facility_start[facility + 1])


@kernel(forceinline=True)
def _demands_below(network: _Network, node: int, link: int) -> range:
    """The demands that can use `link` to reach its facility's copy at `node`."""
    client = network.link_client[link]
    return range(
        network.first_demand[node, client], network.first_demand[network.end[node], client]
    )


@kernel(forceinline=True)
def _tight_time(
    network: _Network, copy: int, price: float, duals: Floats, now: float, end: float
) -> float:
    """`now` if `copy` is paid in full by then, and else a later lower bound on when it will be.

    No dual rises after `end`, so longer links bring no payment.
    """
    node, facility = divmod(copy, network.facilities)
    time, unpaid, rate = now, price, 0.0
    for link in _links_to(network, facility):
        distance = network.distance[link]
        if distance > time:
            if distance > end or unpaid <= rate * (distance - time):
                break
            unpaid -= rate * (distance - time)
            time = distance
        for demand in _demands_below(network, node, link):
            unpaid -= network.mass[demand] * max(0.0, min(time, duals[demand]) - distance)
            if duals[demand] > time:
                rate += network.mass[demand]
    if unpaid <= 0:
        return time
    return time + unpaid / rate if rate > 0 else np.inf


@kernel
def _freeze(network: _Network, copy: int, now: float, duals: Floats, witnesses: Indices) -> None:
    """Let no dual rise past the time at which it reaches `copy`, which is tight from `now`."""
    node, facility = divmod(copy, network.facilities)
    for link in _links_to(network, facility):
        time = max(now, network.distance[link])
        for demand in _demands_below(network, node, link):
            if time < duals[demand]:
                duals[demand], witnesses[demand] = time, copy


@kernel
def _open_copies(network: _Network, tight: Indices, duals: Floats) -> Mask:
    """Open each of `tight` in turn, unless a demand pays both it and an open copy."""
    is_open = np.zeros(len(network.parent) * network.facilities, np.bool_)
    pays_open = np.zeros(len(duals), np.bool_)
    for copy in tight:
        node, facility = divmod(copy, network.facilities)
        payers = [
            demand
            for link in _links_to(network, facility)
            for demand in _demands_below(network, node, link)
            if duals[demand] > network.distance[link]
        ]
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
