"""Steiner tree in the bounding phase: split prices, and then the flow LP from their shares.

Split prices come within a few per cent of their limit in some ten sweeps, but dual ascent leaves
2 to 3% on dense streets. The flow LP has no such loss, and from their shares it needs a quarter
of the iterations. At high inflation bundles are stronger than the flow LP, so the sweeps go on.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from kstage.instances import Instance, LimitError, SteinerTree
from kstage.instances.support.arrays import Floats, Mask
from kstage.instances.support.limits import FILE_SIZE
from kstage.solvers.core.bounding import Bounding, DualBound, Guide
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.mappings import CEILING, Core
from kstage.solvers.core.parameters import Parameters
from kstage.solvers.core.purchase_timing import fit_shares
from kstage.solvers.steiner.bundles import capped
from kstage.solvers.steiner.graph_reduction import contracted
from kstage.solvers.steiner.split_prices import SplitPrices, flow_count, scaled_prices

if TYPE_CHECKING:
    from kstage.solvers.steiner.flow.solver import FlowSolver

#: A sweep counts as this many iterations of a first-order method.
_ITERATIONS_PER_SWEEP = 50
#: The flow LP takes over after this many sweeps.
_SWEEPS = 12
#: Its balls have this radius. That takes about half the flows that a proof has.
_BALL_RADIUS = 1.3
#: Its primal weight is at most this. On streets, 1 takes twice the iterations for the same bound.
_GREATEST_WEIGHT = 0.25
#: A certificate takes up to this many bytes for each byte of the flow LP's potentials.
_FILE_GROWTH = 2
#: The guide has this many times the edges of the largest tree.
_GUIDE_TREES = 6
#: On a graph of at most this many edges, the guide and the core have them all.
_FEW_EDGES = 2000


class SteinerBounding(Bounding):
    def __init__(
        self, instance: Instance, exponent: int, clock: Clock, parameters: Parameters
    ) -> None:
        super().__init__(instance, exponent, clock, parameters)
        assert isinstance(instance.problem, SteinerTree)
        self._problem, self._parameters = instance.problem, parameters
        self._priced = scaled_prices(instance, exponent)
        self._split = SplitPrices(self._problem.graph, instance.tree, self._priced.price)
        self._flows: FlowSolver | None = None
        self._wants_flows = instance.stages > 1 and not _is_inflated(instance, parameters)
        is_huge = flow_count(instance.tree, len(self._problem.costs)) >= parameters.steiner_flows
        #: The flow LP takes over only above this gap.
        self._flow_gap = parameters.flow_gap if is_huge else 0.0

    @staticmethod
    def pays(instance: Instance, parameters: Parameters) -> bool:
        edges = len(instance.problem.costs)
        flows = flow_count(instance.tree, edges)
        if len(instance.tree.leaves) == 1 or flows < parameters.inflated_steiner_flows:
            return False
        has_many_edges = edges >= parameters.steiner_edges and not instance.tree.costs
        is_large = flows >= parameters.steiner_flows or has_many_edges
        return is_large or _is_inflated(instance, parameters)

    def advance(self, iterations: int) -> DualBound:
        is_due = self._split.sweeps >= _SWEEPS and self.gap > self._flow_gap
        if self._wants_flows and is_due:
            with contextlib.suppress(LimitError, MemoryError):
                self._flows = self._started_flows()
            self._wants_flows = False
        if self._flows is not None:
            return self._iterate(self._flows, iterations)
        bounds = (self._sweep() for _ in range(iterations // _ITERATIONS_PER_SWEEP))
        return max(bounds, key=lambda bound: bound.value)

    def _sweep(self) -> DualBound:
        self.clock.work.first_order_iterations += _ITERATIONS_PER_SWEEP
        shares = self._split.fitted()
        return DualBound(self._split.sweep(shares, self.clock), partial(self._split.rules, shares))

    def _started_flows(self) -> FlowSolver:
        """Its modules are imported only here, since that takes longer than a tiny solve."""
        from kstage.solvers.steiner.flow.model import FlowModel
        from kstage.solvers.steiner.flow.solver import FlowSolver
        from kstage.solvers.steiner.flow.start import start_duals

        parameters = replace(self._parameters, ball_clients=0, ball_radius=_BALL_RADIUS)
        model = FlowModel(self._priced, self._problem.graph, CEILING, self.clock, parameters)
        solver, shares = FlowSolver(model, self.clock), self._shares_by_node()
        if self.certify:  # `verify` must be able to read the potentials
            FILE_SIZE.enforce(_FILE_GROWTH * solver.point.potential.nbytes, "the certificate")
        start_duals(model, shares, np.ones(shares.shape, np.bool_), solver.point, self.clock)
        return solver

    def _shares_by_node(self) -> Floats:
        """A leaf has the shares of its bundles, and an inner node those of its children."""
        price, split, tree = self._priced.price, self._split, self.instance.tree
        shares = np.zeros(price.shape)
        for leaf in tree.leaves.tolist():
            shares[leaf] = split.shares[split.bundles.of(leaf)].sum(axis=0)
        fit_shares(tree, price, shares)
        shares[~tree.is_leaf] = 0
        for node in range(len(tree) - 1, 0, -1):
            shares[tree.parent[node]] += shares[node]
        shares[0] = price[0]
        return shares

    def _iterate(self, solver: FlowSolver, iterations: int) -> DualBound:
        solver.clock = self.clock
        solver.weight = min(solver.weight, _GREATEST_WEIGHT)
        solver.run(iterations)
        if not self.certify:
            return DualBound(solver.bound().value, list)
        rules = partial(solver.rules, solver.point.potential.copy(), solver.degrees())
        return DualBound(solver.bound().value, rules)

    def guide(self) -> Guide:
        """A leaf uses what its bundles do. Only the edges that are used the most count."""
        bundles, leaves = self._split.bundles, self.instance.tree.leaves
        use = self._split.use[:, ::2] + self._split.use[:, 1::2]
        most = max(_FEW_EDGES, _GUIDE_TREES * int(use.sum(axis=1).max()))
        demand = np.einsum("b,be->e", bundles.fraction.astype(np.float32), use)
        edges = np.sort(np.argsort(-demand)[:most])
        use = use[:, edges]
        table = np.zeros((len(leaves), len(edges)))
        for row, own in zip(table, map(bundles.of, leaves.tolist()), strict=True):
            row += use[own].sum(axis=0) / max(len(own), 1)
        leaf, edge = table.nonzero()
        return Guide(leaves[leaf], edges[edge], table[leaf, edge])

    def core(self, wanted: Mask) -> Core:
        if len(wanted) <= _FEW_EDGES:
            return super().core(wanted)
        return contracted(self._problem, self.instance.tree, wanted)


def _is_inflated(instance: Instance, parameters: Parameters) -> bool:
    """Whether the leaves together pay a high multiple of the root's prices."""
    tree = instance.tree
    multiple = capped(tree, instance.weights + np.finfo(float).tiny)[tree.leaves].sum()
    return bool(multiple >= parameters.high_inflation)
