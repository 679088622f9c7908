"""A first iterate: the flows of a known plan, and potentials from dual ascent."""

import numpy as np

from kstage.instances.kernels import kernel
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.clock import Clock
from kstage.solvers.kernels.flows import dual_ascent
from kstage.solvers.kernels.lanes import LANES
from kstage.solvers.kernels.shortest_paths import Paths, clear, search
from kstage.solvers.steiner.flow.iteration import Point
from kstage.solvers.steiner.flow.model import FlowModel

#: Where its parent does not own an edge, a node's first share of the edge's price is at most this
#: many times its proportional part of the parent's share.
_SHARE_LIMIT = 1.5
#: The cuts that dual ascent records for one leaf take at most this many bytes.
_CUT_BYTES = 100_000_000


def warm_start(model: FlowModel, owned: Mask, point: Point, clock: Clock) -> None:
    """Fill in `point`, which is all zero. `owned` is what each node owns in a feasible plan."""
    via = _orientations(model, owned)
    arcs = np.zeros((len(owned), 2 * model.edges), np.bool_)
    node, vertex = np.nonzero(via >= 0)
    arcs[node, via[node, vertex]] = True
    point.arc[:] = model.to_lanes(arcs)
    shares = _shares(model, owned)
    for position in range(len(model.members)):
        clock.check()
        _route_flows(model, position, via, point)
        _raise_potentials(model, position, owned, shares, point)
    couplings = np.hstack((shares / model.unit[:, None], np.zeros((len(owned), model.vertices))))
    point.coupling[:] = model.to_lanes(couplings)


def _route_flows(model: FlowModel, position: int, via: Indices, point: Point) -> None:
    """Walk from each client of the leaves' block at `position` back to the root."""
    leaves, block = model.members[position], model.commodities[position]
    present = model.flows_of(block)
    first = model.layout.flow_start[(model.inner_blocks + position) * model.edges]
    entry = first + present.cumsum().reshape(present.shape) - 1
    commodity, lane = np.nonzero(block.client)
    vertex = block.client[commodity, lane]
    while len(vertex):
        arc = via[leaves[lane], vertex]
        seen = present[arc >> 1, commodity]
        point.flow[entry[arc >> 1, commodity][seen], lane[seen]] = 1 - 2 * (arc[seen] & 1)
        vertex = model.graph.tail[arc]
        commodity, lane, vertex = commodity[vertex > 0], lane[vertex > 0], vertex[vertex > 0]


def _raise_potentials(
    model: FlowModel, position: int, owned: Mask, shares: Floats, point: Point
) -> None:
    """Run dual ascent on each leaf's `shares`, and lower those that it does not use up."""
    block = model.commodities[position]
    room = min(2 * model.edges, _CUT_BYTES // model.vertices)
    sets, tight = np.empty((room, model.vertices), np.bool_), np.empty(room, np.int64)
    heights = np.zeros((LANES, *block.ball.shape), np.float32)
    for lane, leaf in enumerate(model.members[position]):
        reduced = np.repeat(shares[leaf], 2)
        prices = reduced / model.unit[leaf]
        count, _ = dual_ascent(model.graph, reduced, model.clients[leaf], sets, tight)
        clients = block.client[:, lane].copy()
        _stack_cuts(model.graph.tail, prices, sets[:count], tight, clients, heights[lane])
        shares[leaf] -= np.where(owned[leaf], 0.0, reduced.reshape(-1, 2).min(axis=1))
    first, end = model.layout.potential_start[model.inner_blocks + position :][:2]
    point.potential[first + 1 : end] = heights.transpose(2, 1, 0)[block.ball.T]


def _orientations(model: FlowModel, owned: Mask) -> Indices:
    """Nodes × vertices: the arc by which the node's own edges lead there from the root, or -1."""
    paths, via = Paths.on(model.graph), np.empty((len(owned), model.vertices), np.int64)
    root, no_stop = np.zeros(1, np.int64), np.zeros(0, np.bool_)
    for node, edges in enumerate(owned):
        clear(paths)
        search(model.graph, np.where(edges, 1.0, np.inf), paths, root, no_stop, np.inf)
        via[node] = np.where(np.isfinite(paths.distance), paths.via, -1)
    return via


def _shares(model: FlowModel, owned: Mask) -> Floats:
    """A node's children split the price of what it owns. For the rest they pay about their own."""
    parent = model.tree.parent
    fraction = (
        model.unit / np.bincount(parent[1:], model.unit[1:], len(parent)).clip(1e-300)[parent]
    )
    shares = model.price.copy()
    for node in range(1, len(parent)):
        limit = np.where(owned[parent[node]], 1.0, _SHARE_LIMIT)
        shares[node] = np.minimum(shares[node], limit * fraction[node] * shares[parent[node]])
    return shares


@kernel
def _stack_cuts(
    tail: Indices, prices: Floats, sets: Mask, tight: Indices, clients: Indices, heights: Floats
) -> None:
    """Raise each cut's vertices by its weight, in the row of the first of `clients` inside it."""
    for cut in range(len(sets)):
        inside, weight, first = sets[cut], prices[tight[cut]], 0
        for edge in range(len(tail) // 2):
            side = np.int64(inside[tail[2 * edge + 1]]) - np.int64(inside[tail[2 * edge]])
            if side:
                prices[2 * edge + (side < 0)] -= weight
        while not inside[clients[first]]:
            first += 1
        row = heights[first]
        for vertex in range(len(inside)):
            row[vertex] += weight * inside[vertex]
