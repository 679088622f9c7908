"""A first iterate: the flows of a known plan, and potentials from dual ascent."""

import numpy as np

from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.clock import Clock
from kstage.solvers.kernels.shortest_paths import Paths, clear, search
from kstage.solvers.steiner.flow.iteration import Point
from kstage.solvers.steiner.flow.model import FlowModel
from kstage.solvers.steiner.moats import Moats, Record, ascend

#: Where its parent does not own an edge, a node's first share of the edge's price is at most this
#: many times its proportional part of the parent's share.
_SHARE_LIMIT = 1.5


def warm_start(model: FlowModel, owned: Mask, point: Point, clock: Clock) -> None:
    """Fill in `point`, which is all zero. `owned` is what each node owns in a feasible plan."""
    via = _orientations(model, owned)
    arcs = np.zeros((len(owned), 2 * model.edges), np.bool_)
    node, vertex = np.nonzero(via >= 0)
    arcs[node, via[node, vertex]] = True
    point.arc[:] = model.to_lanes(arcs)
    for position in range(len(model.members)):
        clock.check()
        _route_flows(model, position, via, point)
    start_duals(model, _shares(model, owned), owned, point, clock)


def start_duals(model: FlowModel, shares: Floats, kept: Mask, point: Point, clock: Clock) -> None:
    """Fill in the duals of `point`, by dual ascent on each leaf's `shares` of the prices.

    A share that is not used up is lowered, unless it is `kept`. Both are by node and edge.
    """
    for position in range(len(model.members)):
        clock.check()
        _raise_potentials(model, position, kept, shares, point)
    couplings = np.hstack((shares / model.unit[:, None], np.zeros((len(shares), model.vertices))))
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
    model: FlowModel, position: int, kept: Mask, shares: Floats, point: Point
) -> None:
    """`start_duals` for the leaves' block at `position`."""
    block, leaves = model.commodities[position], model.members[position]
    moats, reduced = Moats.on(model.graph), np.empty(2 * model.edges)
    heights = np.zeros((len(leaves), *block.ball.shape), np.float32)
    for lane, leaf in enumerate(leaves):
        # Where a cut holds several clients, it goes to the first commodity, whose ball is largest.
        row = np.full(model.vertices, len(block.ball))
        row[block.client[:, lane]] = np.arange(len(block.ball))
        ascend(moats, shares[leaf], model.clients[leaf], Record(potentials=heights[lane], row=row))
        reduced[model.graph.arcs] = moats.reduced
        shares[leaf] -= np.where(kept[leaf], 0.0, np.minimum(reduced[::2], reduced[1::2]))
    # A potential is 0 outside its ball, so it is lowered until it ends inside.
    outside = heights.max(axis=2, where=~block.ball, initial=0)
    vertex, commodity = block.ball.T.nonzero()
    inside = np.maximum(heights[:, commodity, vertex] - outside[:, commodity], 0).T
    first, end = model.layout.potential_start[model.inner_blocks + position :][:2]
    point.potential[first + 1 : end, : len(leaves)] = inside / model.unit[leaves]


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
