"""The first-order method on a `FlowModel`, with a valid bound after each restart."""

from __future__ import annotations

import math
from functools import partial
from itertools import pairwise

import numpy as np

from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.first_order import FirstOrderLp
from kstage.solvers.core.proof import Rule
from kstage.solvers.core.threads import in_parallel
from kstage.solvers.kernels.lanes import LANES, Lanes
from kstage.solvers.steiner.flow.iteration import Point, Scratch, Shared, arc_loads, iterate
from kstage.solvers.steiner.flow.lagrangian import Bound, Lagrangian
from kstage.solvers.steiner.flow.model import FlowModel
from kstage.solvers.steiner.packings import packing, with_potentials

#: The greatest primal weight.
_GREATEST_WEIGHT = 30.0
#: The least primal weight is min(1, √(this / vertices)), since potentials span the diameter.
_SMALL_GRAPH = 1000
#: The least primal weight is also at most this many times the ratio of primal to dual movement,
#: since duals have far to go where prices differ widely.
_DRIFT = 10.0
#: That ratio counts as at least this fraction of the present primal weight.
_STEEPEST_FALL = 0.01
#: It also counts as at least this.
_LEAST_RATIO = 1e-5


class FlowSolver(FirstOrderLp[Point]):
    """An iterate, whose leaves are shared among `threads`. `state` may be copied out and in."""

    def __init__(self, model: FlowModel, clock: Clock, threads: int = 1) -> None:
        self.model, self.clock = model, clock
        layout, couplings = model.layout, model.edges + model.vertices
        sizes = len(layout.flow_tail), 2 * model.blocks * model.edges, layout.potential_start[-1]
        self._cuts = np.cumsum([0, *sizes, model.blocks * couplings])
        self.state, self._anchor = _zeros(self._cuts[-1]), _zeros(self._cuts[-1])
        self.point = self._views(self.state)
        self.tilt(np.zeros(model.edges))
        self._projected = _zeros(sizes[1])
        self._lagrangian = Lagrangian(model.tree, model.graph)
        self._steps = model.steps
        self._price, self._forced = model.price, np.zeros(model.price.shape, np.bool_)
        self._allotments = self._deal_leaves(threads)
        self._scratch = [self._new_scratch() for _ in self._allotments]
        self._shared: Shared

    def restrict(self, sold: Mask, forced: Mask) -> None:
        """Allow only the purchases `sold`, and demand those `forced`."""
        model = self.model
        self._price, self._forced = np.where(sold, model.price, np.inf), forced.copy()
        price = self._price / model.unit[:, None]
        price[0] = np.inf  # the root's couplings do not move
        least = model.to_lanes(model.priced.owned(forced), model.inner_blocks)
        most = model.to_lanes(model.priced.owned(sold), model.inner_blocks)
        self._steps = model.steps._replace(price=model.to_lanes(price), least=least, most=most)

    def tilt(self, change: Floats) -> None:
        """Iterate as if the root's prices were higher by `change`. The bound is not affected."""
        model = self.model
        self.point.coupling[: model.edges, 0] = (
            np.maximum(model.price[0] + change, 0) / model.unit[0]
        )

    def restart(self) -> Point:
        model = self.model
        couplings = model.by_node(self.point.coupling) * model.unit[:, None]
        below = self._lagrangian.of_children(couplings) / model.unit[:, None]
        sums = model.to_lanes(below, model.inner_blocks)
        all_sums = np.concatenate((sums, _zeros((len(self._allotments) - 1) * len(sums))))
        self._shared = Shared(self._projected, _zeros(len(sums)), _zeros(len(sums)), all_sums)
        self._anchor[:] = self.state
        return self._views(self._anchor)

    def iterate(self, anchor: Point, anchorings: Floats) -> None:
        model = self.model

        def step(blocks: Indices, thread: int, anchorings: Floats) -> None:
            data = model.layout, self._steps, self.point, anchor, self._shared
            iterate(*data, self._scratch[thread], blocks, thread, self.weight, anchorings)

        if len(self._allotments) == 1:
            step(np.arange(model.blocks), 0, anchorings)
            return
        for anchoring in anchorings[:, None]:
            step(np.arange(model.inner_blocks), 0, anchoring)
            shares = enumerate(self._allotments)
            in_parallel([partial(step, blocks, thread, anchoring) for thread, blocks in shares])

    def balanced_weight(self, ratio: float) -> float:
        ratio = max(ratio, self.weight * _STEEPEST_FALL, _LEAST_RATIO)
        least = min(1.0, math.sqrt(_SMALL_GRAPH / self.model.vertices), _DRIFT * ratio)
        return min(max(math.sqrt(self.weight * ratio), least), _GREATEST_WEIGHT)

    def movement(self, anchor: Point) -> tuple[float, float]:
        model = self.model
        steps, layout = model.steps, model.layout
        self._anchor -= self.state
        flow, arc, potential, coupling = self._views(np.square(self._anchor, out=self._anchor))
        ratio = model.by_node(steps.arc)[:, 0]
        primal = float(model.by_node(arc) @ np.repeat(1 / steps.flow, 2) @ (model.unit / ratio))
        dual = float(model.by_node(coupling) @ (1 / steps.coupling) @ model.unit)
        for block, unit in enumerate(model.to_lanes(model.unit[:, None])):
            rows = layout.flow_start[block * model.edges : (block + 1) * model.edges + 1]
            norm = np.repeat(1 / steps.flow, np.diff(rows))
            primal += float(norm @ flow[rows[0] : rows[-1]] @ unit)
            free = slice(layout.potential_start[block] + 1, layout.potential_start[block + 1])
            dual += float((1 / steps.potential[free]) @ potential[free] @ unit)
        return math.sqrt(primal), math.sqrt(dual)

    def owned(self) -> Floats:
        """How much of each edge each node owns."""
        arcs = self.model.by_node(self.point.arc)
        return arcs[:, ::2] + arcs[:, 1::2]

    def bound(self) -> Bound:
        """The Lagrangian bound of the present duals, in double precision."""
        model, layout = self.model, self.model.layout
        unit = model.unit[:, None]
        loads = np.zeros((2 * model.blocks * model.edges, LANES))
        arc_loads(layout, self.point.potential, loads)
        block = np.repeat(np.arange(model.blocks), np.diff(layout.commodity_start))
        rows = layout.potential_start[block, None] + layout.sink
        heights = np.zeros((model.blocks, LANES))
        np.add.at(heights, block, self.point.potential[rows, np.arange(LANES)])
        return self._lagrangian.bound(
            model.by_node(heights)[:, 0] * model.unit,
            model.by_node(loads) * unit,
            self.degrees(),
            self._price,
            self._forced,
        )

    def degrees(self) -> Floats:
        """Nodes × vertices: the multiplier of the row that keeps an in-degree from falling."""
        model = self.model
        degree = np.maximum(model.by_node(self.point.coupling)[:, model.edges :], 0)
        degree[0] = 0
        return degree * model.unit[:, None]

    def rules(self, potential: Lanes, degree: Floats) -> list[tuple[Rule, float]]:
        """By node, the rule that gives the `bound` of these potentials and `degrees`."""
        model = self.model
        starts = model.layout.potential_start[model.inner_blocks :]
        net = degree - self._lagrangian.of_children(degree)
        rules = [packing(node, (), enumerate(row.tolist())) for node, row in enumerate(net)]
        for position, block in enumerate(model.commodities):
            dense = np.zeros((*block.ball.T.shape, LANES), np.float32)
            dense[block.ball.T] = potential[starts[position] + 1 : starts[position + 1]]
            for lane, leaf in enumerate(model.members[position].tolist()):
                own = dense[:, :, lane].T[block.client[:, lane] > 0]
                rules[leaf] = with_potentials(rules[leaf], own, float(model.unit[leaf]))
        return [(rule, 1.0) for rule in rules]

    def _views(self, state: Lanes) -> Point:
        return Point(*(state[first:end] for first, end in pairwise(self._cuts)))

    def _deal_leaves(self, threads: int) -> list[Indices]:
        """Each thread's blocks of leaves. They are ordered by size, and so are dealt to and fro."""
        blocks = np.arange(self.model.inner_blocks, self.model.blocks)
        turn = np.arange(len(blocks)) % (2 * threads)
        owner = np.minimum(turn, 2 * threads - 1 - turn)
        return [blocks[owner == thread] for thread in range(min(threads, len(blocks)))]

    def _new_scratch(self) -> Scratch:
        layout, couplings = self.model.layout, self.model.edges + self.model.vertices
        potentials, flows = np.diff(layout.potential_start), np.diff(layout.flow_start)
        return Scratch(
            _zeros(couplings), _zeros(couplings), _zeros(potentials.max()), _zeros(flows.max())
        )


def _zeros(rows: int) -> Lanes:
    """Aligned, so that no row straddles two cache lines."""
    room = np.zeros((rows + 1) * LANES, np.float32)
    first = -room.ctypes.data // room.itemsize % LANES
    return room[first : first + rows * LANES].reshape(rows, LANES)
