"""The step of the first-order method on the flow LP.

Tree node n has an amount z(n, a) of each arc a, and owns o(n, e) = z(n, uv) + z(n, vu) of the edge
e = uv. With p the parent of n, the LP is

    min  Σ price(n, e) · max(0, o(n, e) − o(p, e))
         in-degree of v in z(n, ·)  ≥  in-degree of v in z(p, ·)      at each node and vertex,
         a unit flow f runs from the root to each client of a leaf, with f ≤ z(leaf, ·).

Flow conservation has *potentials* as duals. The terms that couple a node to its parent, one for
each edge and each vertex, have *couplings* as duals, and an edge's lies between 0 and its price.
The rows f ≤ z are kept by an exact projection, which converges far sooner than their duals would.

Eight tree nodes form a *block*, one in each SIMD lane. A *commodity* is one client from each lane.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kstage.instances.kernels import kernel, unsigned
from kstage.instances.support.arrays import Floats, Indices
from kstage.solvers.kernels.lanes import (
    LANES,
    Lanes,
    any_exceeds,
    exceeds,
    greater,
    lesser,
    load,
    splat,
    store,
)

#: The projection is exact once a step of Newton's method is shorter than this.
_NEWTON_TOLERANCE = 1e-5
#: It takes at most this many such steps.
_NEWTON_STEPS = 20


class Layout(NamedTuple):
    """Where everything stands. The blocks of inner nodes come first."""

    tail: Indices
    #: The flows on edge e in block b are the rows from `flow_start[b * edges + e]` to the next.
    flow_start: Indices
    #: For each flow, the rows of the potentials at its two ends, counted within the block.
    #: Row 0 stands for the root, and for all that lies outside the commodity's ball.
    flow_tail: NDArray[np.uint32]
    flow_head: NDArray[np.uint32]
    potential_start: Indices
    commodity_start: Indices
    #: Commodities × lanes: the row of the client's potential within the block, or 0.
    sink: Indices
    #: Blocks × lanes: the parent's place, as block × `LANES` + lane.
    parent: Indices


class Steps(NamedTuple):
    """Step sizes at a primal weight of 1, and bounds. Each node has its own unit of cost."""

    #: By edge, by potential, and by coupling. A block's couplings are its edges, then its vertices.
    flow: NDArray[np.float32]
    potential: NDArray[np.float32]
    coupling: NDArray[np.float32]
    #: By arc: 0, or a prohibitive cost where the arc enters the root or is a loop.
    barrier: NDArray[np.float32]
    #: By block: the step of z over that of a flow; the node's unit over its parent's, or 0.
    arc: Lanes
    unit: Lanes
    #: By block and edge: the price, which bounds the edge's coupling.
    price: Lanes
    #: By inner block and edge: the bounds on what is owned.
    least: Lanes
    most: Lanes


class Point(NamedTuple):
    """An iterate. A flow is signed: it runs along arc 2e if positive, and else along 2e + 1."""

    flow: Lanes
    arc: Lanes
    potential: Lanes
    coupling: Lanes


class Shared(NamedTuple):
    """What passes between blocks, and from one iteration to the next."""

    #: By block and arc: the last z before reflection, from which Newton's method starts.
    projected: Lanes
    #: By inner block and coupling: the coupling less those of the children.
    net: Lanes
    #: By inner block and coupling: the ownership, or minus the in-degree, at 2 x⁺ − x.
    activity: Lanes
    #: For each thread: the sum of the children's couplings.
    below: Lanes


class Scratch(NamedTuple):
    """One thread's room for one block."""

    activity: Lanes
    above: Lanes
    excess: Lanes
    trial: Lanes


@kernel
def iterate(
    layout: Layout,
    steps: Steps,
    point: Point,
    anchor: Point,
    shared: Shared,
    scratch: Scratch,
    blocks: Indices,
    thread: int,
    weight: float,
    anchorings: Floats,
) -> None:
    """Take one step on `blocks` for each of `anchorings`.

    `weight` multiplies the primal steps and divides the dual ones. Once `blocks` have included
    block 0 and the other inner ones, the leaves' blocks may be shared out among threads.
    """
    edges, couplings = len(steps.flow), len(steps.coupling)
    inner_rows = len(shared.net)
    for anchoring in anchorings:
        if blocks[0] == 0:
            for row in range(inner_rows):
                net = load(point.coupling, row)
                for other in range(row, len(shared.below), inner_rows):
                    net = net - load(shared.below, other)
                    store(shared.below, other, splat(0))
                store(shared.net, row, net)
        for block in blocks:
            for coupling in range(edges, couplings):
                store(scratch.activity, coupling, splat(0))
            _step_edges(layout, steps, point, anchor, shared, scratch, block, weight, anchoring)
            _step_duals(
                layout, steps, point, anchor, shared, scratch, block, thread, weight, anchoring
            )


@kernel
def _step_edges(
    layout: Layout,
    steps: Steps,
    point: Point,
    anchor: Point,
    shared: Shared,
    scratch: Scratch,
    block: int,
    weight: float,
    anchoring: float,
) -> None:
    """The primal step: move z and the flows of each edge, and project them."""
    edges, couplings = len(steps.flow), len(steps.coupling)
    is_inner = block * couplings < len(shared.net)
    net = (shared.net if is_inner else point.coupling)[block * couplings :]
    potential = point.potential[layout.potential_start[block] :]
    flow, flow_tail, flow_head = point.flow, layout.flow_tail, layout.flow_head
    activity, excess, trial = scratch.activity, scratch.excess, scratch.trial
    zero, one, tolerance = splat(0), splat(1), splat(_NEWTON_TOLERANCE)
    anchored, kept, ratio = splat(anchoring), splat(1 - anchoring), load(steps.arc, block)
    for edge in range(edges):
        row, tail, head = block * edges + edge, layout.tail[2 * edge], layout.tail[2 * edge + 1]
        step = splat(weight * steps.flow[edge])
        old_forth, old_back = load(point.arc, 2 * row), load(point.arc, 2 * row + 1)
        cost = load(net, edge)
        cost_forth = cost - load(net, edges + head) + splat(steps.barrier[2 * edge])
        cost_back = cost - load(net, edges + tail) + splat(steps.barrier[2 * edge + 1])
        aim_forth = old_forth - step * ratio * cost_forth
        aim_back = old_back - step * ratio * cost_back
        if is_inner:
            owned = greater(aim_forth, zero) + greater(aim_back, zero)
            owned = lesser(greater(owned, load(steps.least, row)), load(steps.most, row))
            forth = lesser(greater(splat(0.5) * (aim_forth - aim_back + owned), zero), owned)
            back = owned - forth
        else:
            first, end = unsigned(layout.flow_start[row]), unsigned(layout.flow_start[row + 1])
            for entry in range(first, end):
                slope = load(potential, flow_head[entry]) - load(potential, flow_tail[entry])
                store(trial, entry - first, load(flow, entry) + step * slope)
            # Newton's method on  z = aim + ratio · Σ max(0, f − z),  for both arcs.
            forth, back = load(shared.projected, 2 * row), load(shared.projected, 2 * row + 1)
            for _ in range(_NEWTON_STEPS):
                floor = zero - back
                over = under = count_over = count_under = zero
                for entry in range(end - first):
                    amount = load(trial, entry)
                    over = over + greater(amount - forth, zero)
                    under = under + greater(floor - amount, zero)
                    count_over = count_over + exceeds(amount, forth)
                    count_under = count_under + exceeds(floor, amount)
                rise_forth = (aim_forth - forth + ratio * over) / (one + ratio * count_over)
                rise_back = (aim_back - back + ratio * under) / (one + ratio * count_under)
                rise_forth, rise_back = greater(rise_forth, zero - forth), greater(rise_back, floor)
                forth, back = forth + rise_forth, back + rise_back
                moved = rise_forth * rise_forth + rise_back * rise_back
                if not any_exceeds(moved, tolerance * tolerance):
                    break
            store(shared.projected, 2 * row, forth)
            store(shared.projected, 2 * row + 1, back)
            floor = zero - back
            for entry in range(first, end):
                amount = lesser(greater(load(trial, entry - first), floor), forth)
                amount = amount + amount - load(flow, entry)
                source, target = flow_tail[entry], flow_head[entry]
                store(flow, entry, kept * amount + anchored * load(anchor.flow, entry))
                store(excess, source, load(excess, source) - amount)
                store(excess, target, load(excess, target) + amount)
        forth, back = forth + forth - old_forth, back + back - old_back
        store(point.arc, 2 * row, kept * forth + anchored * load(anchor.arc, 2 * row))
        store(point.arc, 2 * row + 1, kept * back + anchored * load(anchor.arc, 2 * row + 1))
        store(activity, edge, forth + back)
        store(activity, edges + head, load(activity, edges + head) - forth)
        store(activity, edges + tail, load(activity, edges + tail) - back)


@kernel
def _step_duals(
    layout: Layout,
    steps: Steps,
    point: Point,
    anchor: Point,
    shared: Shared,
    scratch: Scratch,
    block: int,
    thread: int,
    weight: float,
    anchoring: float,
) -> None:
    """The dual step, at the reflected primal point that `_step_edges` left in `scratch`."""
    edges, couplings = len(steps.flow), len(steps.coupling)
    activity, above, excess = scratch.activity, scratch.above, scratch.excess
    zero, anchored, kept = splat(0), splat(anchoring), splat(1 - anchoring)
    for commodity in range(layout.commodity_start[block], layout.commodity_start[block + 1]):
        for lane in range(LANES):
            excess[layout.sink[commodity, lane], lane] -= 1
    first, twice = layout.potential_start[block], splat(2 / weight)
    for row in range(first, layout.potential_start[block + 1]):
        change = twice * splat(steps.potential[unsigned(row)]) * load(excess, row - first)
        reflected = load(point.potential, row) - change
        store(point.potential, row, kept * reflected + anchored * load(anchor.potential, row))
        store(excess, row - first, zero)
    if block * couplings < len(shared.activity):
        for coupling in range(couplings):
            store(shared.activity, block * couplings + coupling, load(activity, coupling))
    for lane in range(LANES):
        parent = layout.parent[block, lane]
        start, place = unsigned(parent // LANES * couplings), unsigned(parent % LANES)
        for coupling in range(unsigned(couplings)):
            above[coupling, lane] = shared.activity[start + coupling, place]
    unit = load(steps.unit, block)
    rate = exceeds(unit, zero) * splat(1 / weight)
    for coupling in range(couplings):
        row = block * couplings + coupling
        old = load(point.coupling, row)
        new = greater(
            old
            + rate
            * splat(steps.coupling[coupling])
            * (load(activity, coupling) - load(above, coupling)),
            zero,
        )
        if coupling < edges:
            new = lesser(new, load(steps.price, block * edges + coupling))
        new = kept * (new + new - old) + anchored * load(anchor.coupling, row)
        store(point.coupling, row, new)
        store(above, coupling, unit * new)
    below = shared.below[thread * len(shared.net) :]
    for lane in range(LANES):
        parent = layout.parent[block, lane]
        start, place = unsigned(parent // LANES * couplings), unsigned(parent % LANES)
        for coupling in range(unsigned(couplings)):
            below[start + coupling, place] += above[coupling, lane]


@kernel
def arc_loads(layout: Layout, potential: Lanes, loads: Floats) -> None:
    """Add to `loads` (blocks · arcs × lanes) each rise of a potential along the arc."""
    edges = len(layout.tail) // 2
    for row in range(len(layout.flow_start) - 1):
        own = potential[layout.potential_start[row // edges] :]
        forth, back = loads[2 * row], loads[2 * row + 1]
        for entry in range(layout.flow_start[row], layout.flow_start[row + 1]):
            tail, head = layout.flow_tail[entry], layout.flow_head[entry]
            for lane in range(LANES):
                rise = np.float64(own[head, lane]) - np.float64(own[tail, lane])
                forth[lane] += max(rise, 0.0)
                back[lane] += max(-rise, 0.0)
