"""The flow LP of a priced tree, laid out in blocks of eight nodes for `iteration.iterate`."""

from __future__ import annotations

import numpy as np

from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Floats, Mask
from kstage.instances.support.limits import TABLE_SIZE
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.parameters import Parameters
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.kernels.lanes import LANES, Lanes
from kstage.solvers.steiner.flow.commodities import Commodities, commodities
from kstage.solvers.steiner.flow.iteration import Layout, Steps

#: For choosing steps, a price counts as at least this fraction of the mean price at its node.
_LEAST_PRICE = 1e-3
#: The cost of an arc that no tree has.
_PROHIBITIVE = 1e15


class FlowModel:
    """No plan worth finding pays `ceiling` for one purchase. Too many flows are a `LimitError`.

    A node's duals are held in its own `unit` of cost, so that all lanes can share their steps.
    """

    def __init__(
        self, priced: PricedTree, graph: Graph, ceiling: float, clock: Clock, parameters: Parameters
    ) -> None:
        tree = self.tree = priced.tree
        self.priced, self.graph = priced, graph
        self.edges, self.vertices = priced.price.shape[1], len(graph.start) - 1
        self.price: Floats = np.minimum(priced.price, ceiling)
        self.clients = [own[own > 0] for own in tree.clients]
        inner = np.flatnonzero(~tree.is_leaf)
        self.inner_blocks = -(-len(inner) // LANES)
        # Leaves with as many clients share a block, so that few lanes idle.
        sizes = np.array([len(self.clients[leaf]) for leaf in tree.leaves])
        leaves = tree.leaves[np.argsort(-sizes, kind="stable")]
        self.blocks = self.inner_blocks + -(-len(leaves) // LANES)
        #: Each node's block × `LANES` + lane.
        self.place = np.empty(len(tree), np.int64)
        self.place[inner] = np.arange(len(inner))
        self.place[leaves] = self.inner_blocks * LANES + np.arange(len(leaves))
        #: The leaves of each block that follows the inner ones.
        self.members = np.split(leaves, range(LANES, len(leaves), LANES))
        self.unit, self._shape = _units(self.price)
        self.commodities: list[Commodities] = []
        flows = 0
        for block in self.members:
            clock.check()
            found = commodities(
                graph, self._shape, [self.clients[leaf] for leaf in block], parameters
            )
            flows += LANES * int(self.flows_of(found).sum())
            TABLE_SIZE.enforce(flows, "the flows of the Steiner LP")
            self.commodities.append(found)
        self.layout = self._layout()
        self.steps = self._steps()

    def to_lanes(self, by_node: Floats | Mask, blocks: int | None = None) -> Lanes:
        """Nodes × columns as (blocks · columns) × lanes, for the first `blocks`."""
        blocks = self.blocks if blocks is None else blocks
        wanted = self.place < blocks * LANES
        padded = np.zeros((blocks * LANES, by_node.shape[1]), np.float32)
        padded[self.place[wanted]] = by_node[wanted]
        turned = padded.reshape(blocks, LANES, by_node.shape[1]).transpose(0, 2, 1)
        return np.ascontiguousarray(turned).reshape(-1, LANES)

    def by_node(self, rows: Lanes | Floats) -> Floats:
        """The inverse of `to_lanes`."""
        block, lane = np.divmod(self.place, LANES)
        return rows.reshape(self.blocks, -1, LANES)[block, :, lane].astype(np.float64)

    def flows_of(self, block: Commodities) -> Mask:
        """Edges × commodities: where there is a flow."""
        tail, head = self.graph.tail.reshape(-1, 2).T
        inside = np.ascontiguousarray(block.ball.T)
        return (inside[tail] | inside[head]) & (tail != head)[:, None]

    def _layout(self) -> Layout:
        ends = self.graph.tail.reshape(-1, 2)
        idle = self.inner_blocks
        flows, potentials, counts = [np.zeros(idle * self.edges, np.int64)], [1] * idle, [0] * idle
        tails, heads, sinks = [], [], []
        for block in self.commodities:
            inside, present = block.ball.T, self.flows_of(block)
            row = np.cumsum(inside, dtype=np.uint32).reshape(inside.shape) * inside
            tail, head = row[ends[:, 0]], row[ends[:, 1]]
            flows.append(present.sum(axis=1))
            tails.append(tail[present])
            heads.append(head[present])
            sinks.append(row[block.client, np.arange(len(block.client))[:, None]])
            potentials.append(1 + int(block.ball.sum()))
            counts.append(len(block.client))
        parent = np.zeros(self.blocks * LANES, np.int64)
        parent[self.place[1:]] = self.place[self.tree.parent[1:]]
        return Layout(
            tail=self.graph.tail,
            flow_start=np.concatenate(([0], *flows)).cumsum(),
            flow_tail=np.concatenate(tails),
            flow_head=np.concatenate(heads),
            potential_start=np.cumsum([0, *potentials]),
            commodity_start=np.cumsum([0, *counts]),
            sink=np.concatenate(sinks).astype(np.int64),
            parent=parent.reshape(-1, LANES),
        )

    def _steps(self) -> Steps:
        """Diagonal steps that meet PDHG's condition (Pock and Chambolle, with weighted rows)."""
        tail, parent = self.graph.tail, self.tree.parent
        head = tail[np.arange(len(tail)) ^ 1]
        scale = np.sqrt(self._shape)  # an edge's flows have the step 1 / √price
        conductance = np.bincount(tail, np.repeat(1 / scale, 2), self.vertices)
        by_vertex = 0.5 / np.maximum(conductance, 1 / scale.max())
        potential = [np.zeros(self.inner_blocks)]
        for block in self.commodities:
            potential.append(np.concatenate(([0], np.repeat(by_vertex, block.ball.sum(axis=0)))))
        cheapest = np.full(self.vertices, scale.max())
        np.minimum.at(cheapest, tail, np.repeat(scale, 2))
        degree = np.maximum(np.diff(self.graph.start), 1)
        coupling = np.concatenate((scale / 4, cheapest / (2 * degree)))
        unit = np.where(parent >= 0, self.unit / self.unit[parent], 0.0)
        rows = (parent >= 0) + np.bincount(parent[1:], unit[1:], len(parent))
        inner = np.zeros((self.inner_blocks * self.edges, LANES), np.float32)
        return Steps(
            flow=(1 / scale).astype(np.float32),
            potential=np.concatenate(potential).astype(np.float32),
            coupling=coupling.astype(np.float32),
            barrier=np.where((head == 0) | (head == tail), _PROHIBITIVE, 0).astype(np.float32),
            arc=self.to_lanes(1 / (2 * rows[:, None])),
            unit=self.to_lanes(unit[:, None]),
            price=self.to_lanes(self.price / self.unit[:, None]),
            least=inner,
            most=inner + 1,
        )


def _units(price: Floats) -> tuple[Floats, Floats]:
    """Split the prices into a factor for each node and one for each edge, by geometric means."""
    mean = price.mean(axis=1, keepdims=True)
    floor = _LEAST_PRICE * np.maximum(mean, _LEAST_PRICE**2 * mean.max())
    logarithm = np.log(np.maximum(price, floor))
    by_node = logarithm.mean(axis=1)
    return np.exp(by_node), np.exp((logarithm - by_node[:, None]).mean(axis=0))
