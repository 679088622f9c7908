"""A Steiner bound for any size: split each price among `Bundles`, and bound each of them alone.

If the shares π of the bundles that hold a tree node sum to at most the node's price, then

    Z* ≥ Σ over bundles of (the least Steiner tree for their clients, at π),

and dual ascent bounds each term. With one leaf in each bundle, this is the Lagrangian dual of
Leitner, Ljubić, Luipersbeck and Sinnl 2018. With equal shares, it is equation (6) in the proof of
the paper's Lemma 1.

After sweep k over the bundles, the shares take a step of mirror ascent, π ← π · exp(η g), with
η = η₀ / (1 + k / K). The direction g is a running mean of  (in the bundle's tree) + a · s^¼,  where
s is the edge's `spread` in the moats. The tree alone is a subgradient, but on a large
graph it only moves to the next street. Iterative proportional fitting then restores the sums.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from kstage.instances.instance import Instance
from kstage.instances.kernels import kernel
from kstage.instances.problems.steiner import SteinerTree
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.instances.support.limits import TABLE_SIZE
from kstage.solvers.core.bounding import Bounding, DualBound, Guide
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.first_order import Singles
from kstage.solvers.core.mappings import CEILING, Core
from kstage.solvers.core.parameters import Parameters
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.proof import Dual
from kstage.solvers.steiner.bundles import Bundles, capped
from kstage.solvers.steiner.graph_reduction import contracted
from kstage.solvers.steiner.moats import GRID, NO_STEPS, Moats, ascend, connect

#: A sweep counts as this many iterations of a first-order method.
_ITERATIONS_PER_SWEEP = 50
#: η₀ and K.
_FIRST_STEP, _HALVING = 0.6, 20
#: The factor a starts at the first, and is halved after the second many sweeps.
_SMOOTHING, _SMOOTHING_HALVED = 3.0, 10
#: The latest sweep's weight in g, and in the guide.
_MOMENTUM, _GUIDE_MOMENTUM = 0.5, 0.15
#: Every share grows as if g were greater by this, so that no price is left unused.
_FILL = 0.02
#: A share grows as if it were greater by this fraction of its first value, so that none stays 0.
_LEAST_SHARE = 1e-3
#: The guide has this many times the edges of the largest tree, and at least the second many.
_GUIDE_TREES, _FEW_EDGES = 3, 2000
#: A kernel returns to look at the clock after about this many bundles × edges.
_SLICE = 200_000
#: A use below this is 0, before it turns into a slow subnormal number.
_LEAST_USE = 1e-3
_TINY = 1e-30


class _State(NamedTuple):
    """Bundle b has the clients `clients[start[b]:start[b + 1]]`, and row b of each table."""

    start: Indices
    clients: Indices
    fraction: Floats
    shares: Floats
    #: g, and a running mean of the bundle's trees.
    direction: Singles
    use: Singles


class SplitPrices(Bounding):
    def __init__(
        self, instance: Instance, exponent: int, clock: Clock, parameters: Parameters
    ) -> None:
        super().__init__(instance, exponent, clock, parameters)
        assert isinstance(instance.problem, SteinerTree)
        tree = instance.tree
        self._problem, self._moats = instance.problem, Moats.on(instance.problem.graph)
        self._price = np.minimum(np.ldexp(PricedTree.of(instance).price, exponent), CEILING)
        bundles = self._bundles = Bundles.dealt(tree, self._price.mean(axis=1) + _TINY)
        TABLE_SIZE.enforce(len(bundles.leaves) * self._price.shape[1], "bundles × edges")
        self._clients = [
            np.unique(np.concatenate([[0], *(tree.clients[leaf] for leaf in leaves)]))[1:]
            for leaves in bundles.leaves
        ]
        shares = np.outer(bundles.fraction, self._price[0])
        self._state = _State(
            np.cumsum([0, *map(len, self._clients)]),
            np.concatenate(self._clients),
            bundles.fraction,
            shares,
            *np.zeros((2, *shares.shape), np.float32),
        )
        self._fitted = np.empty(shares.shape)
        #: By node and edge, the factor by which the last fitting scaled the node's shares.
        self._factor = np.ones(self._price.shape)
        self._sweeps = 0
        self._fit(shares, self._factor, passes=5)
        self._factor[:] = 1

    @staticmethod
    def pays(instance: Instance, parameters: Parameters) -> bool:
        tree = instance.tree
        flows = sum(map(len, tree.clients)) * len(instance.problem.costs)
        if len(tree.leaves) == 1 or flows < parameters.inflated_steiner_flows:
            return False
        inflation = capped(tree, instance.weights + _TINY)[tree.leaves].sum()
        return flows >= parameters.steiner_flows or inflation >= parameters.high_inflation

    def advance(self, iterations: int) -> DualBound:
        bounds = (self._sweep() for _ in range(iterations // _ITERATIONS_PER_SWEEP))
        return max(bounds, key=lambda bound: bound.value)

    def _sweep(self) -> DualBound:
        self.clock.work.first_order_iterations += _ITERATIONS_PER_SWEEP
        self._sweeps += 1
        shares, total = self._state.shares, 0.0
        fitted = np.empty(shares.shape) if self.certify else self._fitted
        fitted[:] = shares
        self._fit(fitted, self._factor[:0], passes=1)
        bundles = np.arange(len(shares))
        for some in np.array_split(bundles, 1 + shares.size // _SLICE):
            self.clock.check()
            total += _sweep(self._moats, self._state, fitted, self._price[0], some, self._sweeps)
        self._fit(shares, self._factor, passes=2)
        return DualBound(total, partial(self._rules, fitted))

    def _fit(self, shares: Floats, factor: Floats, passes: int) -> None:
        _fit(self._bundles.start, self._bundles.member, self._price, shares, factor, passes)

    def _rules(self, shares: Floats) -> Dual:
        for leaves, clients, own in zip(self._bundles.leaves, self._clients, shares, strict=True):
            steps = np.empty((ascend(self._moats, own, clients, NO_STEPS)[1], 2))
            ascend(self._moats, own, clients, steps)
            integers = (own // GRID).astype(np.int64), (steps / (1, GRID)).astype(np.int64)
            if len(steps):
                yield ("moats", leaves.tolist(), *(own.tolist() for own in integers)), GRID

    def guide(self) -> Guide:
        """A leaf uses what its bundles do. Only the edges that are used the most count."""
        start, member, _, fraction = self._bundles
        use, leaves = self._state.use, self.instance.tree.leaves
        most = max(_FEW_EDGES, _GUIDE_TREES * int(use.sum(axis=1).max()))
        demand = np.einsum("b,be->e", fraction.astype(np.float32), use)
        edges = np.sort(np.argsort(-demand)[:most])
        use = use[:, edges]
        table = np.zeros((len(leaves), len(edges)))
        for row, first, end in zip(table, start[leaves], start[leaves + 1], strict=True):
            row += use[member[first:end]].sum(axis=0) / max(end - first, 1)
        leaf, edge = table.nonzero()
        return Guide(leaves[leaf], edges[edge], table[leaf, edge])

    def core(self, wanted: Mask) -> Core:
        if len(wanted) <= _FEW_EDGES:
            return super().core(wanted)
        return contracted(self._problem, self.instance.tree, wanted)


@kernel
def _sweep(
    moats: Moats, state: _State, fitted: Floats, price: Floats, bundles: Indices, sweep: int
) -> float:
    """Bound `bundles` at the shares `fitted`, and take their steps of mirror ascent."""
    step = _FIRST_STEP / (1 + sweep / _HALVING)
    smoothing = _SMOOTHING / (1 + sweep / _SMOOTHING_HALVED)
    momentum, guide_momentum = max(1 / sweep, _MOMENTUM), max(1 / sweep, _GUIDE_MOMENTUM)
    total, spread, tree = 0.0, moats.spread, np.empty(len(price), np.bool_)
    for bundle in bundles:
        clients = state.clients[state.start[bundle] : state.start[bundle + 1]]
        total += ascend(moats, fitted[bundle], clients, fitted[:0])[0]
        connect(moats, fitted[bundle], clients, tree)
        shares, direction, use = state.shares[bundle], state.direction[bundle], state.use[bundle]
        least = _LEAST_SHARE * state.fraction[bundle]
        for edge in range(len(price)):
            latest = tree[edge] + smoothing * np.sqrt(np.sqrt(spread[edge]))
            direction[edge] += momentum * (latest + _FILL - direction[edge])
            mean = use[edge] + guide_momentum * (tree[edge] - use[edge])
            use[edge] = mean if mean > _LEAST_USE else 0.0
            growth = step * direction[edge]
            shares[edge] = (shares[edge] + least * growth * price[edge]) * np.exp(growth)
    return total


@kernel
def _fit(
    start: Indices, member: Indices, price: Floats, shares: Floats, factor: Floats, passes: int
) -> None:
    """Scale each node's shares in turn so that they sum to its price at most.

    With a `factor`, this is Dykstra's projection: it starts from the last one's factors, and takes
    them back where they prove too small. Without, one pass makes the shares fit for certain.
    """
    scale = np.empty(price.shape[1])
    for node in range(len(factor)):
        _scale(member[start[node] : start[node + 1]], shares, factor[node])
    for _ in range(passes):
        for node in range(len(price) - 1, -1, -1):
            own = member[start[node] : start[node + 1]]
            for edge in range(len(scale)):
                scale[edge] = _TINY
            for bundle in own:
                for edge in range(len(scale)):
                    scale[edge] += shares[bundle, edge]
            for edge in range(len(scale)):
                scale[edge] = price[node, edge] / scale[edge]
                if len(factor):
                    product = max(min(scale[edge] * factor[node, edge], 1.0), _TINY)
                    scale[edge], factor[node, edge] = product / factor[node, edge], product
                else:
                    scale[edge] = min(scale[edge], 1.0)
            _scale(own, shares, scale)


@kernel
def _scale(bundles: Indices, shares: Floats, scale: Floats) -> None:
    for bundle in bundles:
        for edge in range(len(scale)):
            shares[bundle, edge] *= scale[edge]
