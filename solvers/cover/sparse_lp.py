"""The LP of vertex cover, with the cliques and odd cycles of `separation`, for the bounding phase.

z(n, e) says that edge e = uv is still uncovered after node n. It is 1 before the root and 0 at a
leaf, and for each edge that may come below n,

    bought(n, u) + bought(n, v) + z(n, e) ≥ z(parent, e).

Cuts are added between restarts, and go once their dual is 0. The bound is the Lagrangian one: the
duals' gain, plus the cheapest purchases at the prices that the duals leave.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from kstage.instances import Instance, VertexCover
from kstage.instances.kernels import kernel, unsigned
from kstage.instances.support.arrays import Floats, Indices, sum_by
from kstage.solvers.core import slots as forest
from kstage.solvers.core.bounding import DualBound, Guide
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.first_order import Singles
from kstage.solvers.core.mappings import CEILING, TARGET, Purchases
from kstage.solvers.core.parameters import Parameters
from kstage.solvers.core.priced_tree import node_prices
from kstage.solvers.core.proof import Dual
from kstage.solvers.core.slot_lp import (
    Columns,
    Point,
    Positions,
    SlotLp,
    step_purchases,
)
from kstage.solvers.cover.separation import Cuts, NodeGraphs, Separation

#: A cut is added if it is violated by this much.
_MARGIN = 0.02
#: The searches for cycles take this many steps for each row and iteration since the last ones.
_CYCLE_STEPS = 0.05
#: The least scale of a row's dual, as a fraction of the mean.
_LEAST_SCALE = 1e-6


class _Rows(NamedTuple):
    """Row r says  Σ value · symbol ≥ lower[r]  over the entries `start[r]:start[r + 1]`."""

    start: Positions
    symbol: Positions
    value: Singles
    lower: Singles


class CoverLp(SlotLp):
    """The columns are the vertices' slots, then z at inner nodes. The edges' rows come first."""

    def __init__(
        self, instance: Instance, exponent: int, clock: Clock, parameters: Parameters
    ) -> None:
        super().__init__(instance, exponent, clock, parameters)
        assert isinstance(instance.problem, VertexCover)
        graphs = self._graphs = NodeGraphs(instance.tree, instance.problem.ends)
        vertices, edges, is_inner = graphs.vertices, graphs.edges, ~graphs.at_leaf
        start = vertices.node.searchsorted(np.arange(1, len(instance.tree)))
        by_node = enumerate(np.split(vertices.element, start))
        price = np.concatenate([node_prices(instance, node)[own] for node, own in by_node])
        self._count, uncovered = len(price), int(is_inner.sum())
        self._price = np.concatenate((np.ldexp(price, exponent), np.zeros(uncovered)))
        self._parent = np.concatenate((vertices.parent, np.full(uncovered, -1)))
        size = len(self._price)
        #: By member of a cut, its symbol. That of z at a leaf is the constant 0.
        z = np.where(is_inner, self._count + is_inner.cumsum() - 1, size)
        self._symbol = np.concatenate((np.arange(self._count), z))
        u, v = size + 1 + graphs.ends.T
        is_first = edges.parent < 0
        symbols = np.column_stack((u, np.where(u == v, size, v), z, z[edges.parent]))
        symbols[is_first, -1] = size
        signs = np.broadcast_to([1.0, 1.0, 1.0, -1.0], symbols.shape)
        self._edge_rows = self._without_zeros(
            np.full(len(z), 4), symbols, signs, is_first.astype(np.float64)
        )
        # A row's dual is about its leaves' share of what covering the edge costs.
        cost = np.minimum(self._price[graphs.ends], CEILING).mean(axis=1)
        shares = forest.fitted(edges.parent, cost, cost * graphs.at_leaf)
        shares = np.maximum(shares / (shares.sum() or 1.0), graphs.at_leaf * _LEAST_SCALE / len(z))
        self._scale = forest.sum_up(edges.parent, TARGET * shares)
        self._rng = np.random.default_rng(0)
        self.point = Point(np.zeros(size, np.float32), np.zeros(len(z), np.float32))
        self._set_cuts(Cuts(np.zeros(1, np.int64), z[:0], z[:0]))

    @staticmethod
    def pays(instance: Instance, parameters: Parameters) -> bool:
        return sum(map(len, instance.tree.clients)) >= parameters.cover_visits

    def _without_zeros(
        self, sizes: Indices, symbol: Indices, value: Floats, lower: Floats
    ) -> _Rows:
        kept = symbol != len(self._price)
        start = np.concatenate(([0], kept.cumsum()))[np.concatenate(([0], sizes.cumsum()))]
        positions = start.astype(np.uint32), symbol[kept].astype(np.uint32)
        return _Rows(*positions, value[kept].astype(np.float32), lower.astype(np.float32))

    def _set_cuts(self, cuts: Cuts) -> None:
        lower, value = cuts.rows(self._graphs)
        new = self._without_zeros(np.diff(cuts.start), self._symbol[cuts.member], value, lower)
        old = self._edge_rows
        new = new._replace(start=new.start[1:] + old.start[-1])
        rows = self._rows = _Rows(*(np.concatenate(both) for both in zip(old, new, strict=True)))
        self._cuts = cuts
        is_edge = cuts.member >= self._count
        scale = cuts.total(self._scale[np.maximum(cuts.member - self._count, 0)] * is_edge)
        scale /= cuts.total(is_edge * 1.0) * np.maximum(cuts.order, 1)
        scale = np.concatenate((self._scale, scale))
        weight = self._claims(scale, np.abs(rows.value))
        step = np.divide(1.0, weight, out=np.zeros(len(weight)), where=weight > 0)
        self._columns = Columns.of(self._parent, np.minimum(self._price, CEILING), step)
        columns = np.ones(2 * len(weight) + 1, np.float32)
        columns[: len(weight)] = forest.sum_down(self._parent, columns[: len(weight)])
        width = np.add.reduceat(columns[rows.symbol] * np.abs(rows.value), rows.start[:-1])
        self.steps = Point(self._columns.step, (scale / width).astype(np.float32))

    def _claims(self, duals: Floats, value: Singles) -> Floats:
        """Aᵀ y, by column."""
        size, rows = len(self._price), self._rows
        terms = duals.repeat(np.diff(rows.start))
        terms *= value
        claims = sum_by(rows.symbol, terms, 2 * size + 1)
        return forest.sum_up(self._parent, claims[:size]) + claims[size + 1 :]

    def iterate(self, anchor: Point, anchorings: Floats) -> None:
        data = self._columns, self._rows, self.steps.dual, self.point
        _iterate(*data, anchor, self.weight, anchorings)

    def bound(self) -> DualBound:
        duals = np.maximum(self.point.dual, 0, dtype=np.float64)
        reduced = self._price - self._claims(duals, self._rows.value)
        value = float((duals * self._rows.lower).sum()) + forest.cheapest(self._parent, reduced)
        rules = partial(self._rules, self._cuts, duals)
        return DualBound(
            value, rules, too_expensive=partial(self._too_expensive, reduced[: self._count])
        )

    def _too_expensive(self, reduced: Floats, gap: float) -> Purchases:
        node, vertex, parent = self._graphs.vertices
        is_expensive = forest.surcharges(parent, reduced) > gap
        return Purchases(node[is_expensive], vertex[is_expensive])

    def _rules(self, cuts: Cuts, duals: Floats) -> Dual:
        edges = self._graphs.edges
        for row in np.flatnonzero(duals).tolist():
            if row < len(edges.node):
                yield ("edge", int(edges.node[row]), int(edges.element[row])), duals[row]
            else:
                yield cuts.rule(self._graphs, row - len(edges.node)), duals[row]

    def _amounts(self) -> Floats:
        """What each slot owns, and each z."""
        return forest.sum_down(self._parent, self.point.primal)

    def refine(self, iterations: int) -> None:
        amounts = np.append(self._amounts(), 0.0)[self._symbol]
        owned, uncovered = np.split(amounts, [self._count])
        separation = Separation(self._graphs, owned, uncovered, _MARGIN)
        sources = np.arange(len(separation))
        cliques = separation.cliques(sources)
        self.clock.check()
        steps = _CYCLE_STEPS * iterations * len(self.point.dual)
        cycles = separation.cycles(self._rng.permutation(sources), steps)
        edge_duals, cut_duals = np.split(self.point.dual, [len(self._scale)])
        kept = np.flatnonzero(cut_duals > 0)
        cuts = Cuts.joined(self._cuts.take(kept), cliques, cycles)
        distinct = self._graphs.distinct(cuts)
        duals = np.zeros(len(cuts.order), np.float32)
        duals[: len(kept)] = cut_duals[kept]
        self.point = Point(self.point.primal, np.concatenate((edge_duals, duals[distinct])))
        self._set_cuts(cuts.take(distinct))

    def guide(self) -> Guide:
        vertices = self._graphs.vertices
        return Guide(vertices.node, vertices.element, self._amounts()[: self._count])

    def rounded(self) -> tuple[Purchases, float]:
        """Each client takes the end of which its leaf owns more."""
        graphs, price = self._graphs, self._price[: self._count]
        owned, (u, v) = self._amounts(), graphs.ends[graphs.at_leaf].T
        bought = forest.cheapest_purchases(
            graphs.vertices.parent, price, np.where(owned[u] < owned[v], v, u)
        )
        purchases = Purchases(graphs.vertices.node[bought], graphs.vertices.element[bought])
        return purchases, float(price[bought].sum())


@kernel(fastmath=True)
def _iterate(
    columns: Columns,
    rows: _Rows,
    step: Singles,
    point: Point,
    anchor: Point,
    weight: float,
    anchorings: Floats,
) -> None:
    dual, extrapolated, claim = point.dual, columns.extrapolated, columns.claim
    start, symbol, value, zero = rows.start, rows.symbol, rows.value, np.float32(0)
    rate = np.float32(1 / weight)
    for index in range(len(anchorings)):
        step_purchases(columns, point.primal, anchor.primal, weight, anchorings[index])
        anchored = np.float32(anchorings[index])
        for row in range(unsigned(len(dual))):
            first, end, lack = start[row], start[row + unsigned(1)], rows.lower[row]
            entry = unsigned(first)
            while entry < end:
                lack -= value[entry] * extrapolated[symbol[entry]]
                entry += unsigned(1)
            new = max(dual[row] + rate * step[row] * lack, zero)
            new += new - dual[row]
            dual[row] = new = new + anchored * (anchor.dual[row] - new)
            entry = unsigned(first)
            while entry < end:
                claim[symbol[entry]] += value[entry] * new
                entry += unsigned(1)
