"""A Steiner bound for any size: split each price among `Bundles`, and bound each of them alone.

If the shares π of the bundles that hold a tree node sum to at most the node's price, then

    Z* ≥ Σ over bundles of (the least Steiner tree for their clients, at π),

and dual ascent bounds each term. With one leaf in each bundle, this is the Lagrangian dual of
Leitner, Ljubić, Luipersbeck and Sinnl 2018. With equal shares, it is equation (6) in the proof of
the paper's Lemma 1.

After each sweep over the bundles, the shares take a step η of mirror ascent, π ← π · exp(η g). The
direction g is a running mean of  (in the bundle's tree) + smoothing · (spread / π)^¼,  for the
edge's `spread` in the moats. The tree alone is a subgradient, but on a large graph it only moves to
the next street. Iterative proportional fitting then restores the sums.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kstage.instances import Instance
from kstage.instances.kernels import kernel
from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Floats, Indices
from kstage.instances.support.limits import TABLE_SIZE
from kstage.instances.tree import Tree
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.first_order import Singles
from kstage.solvers.core.mappings import CEILING
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.proof import Dual
from kstage.solvers.steiner.bundles import Bundles
from kstage.solvers.steiner.moats import GRID, Moats, Record, ascend, connect

#: The step η at sweep k is _FIRST_STEP / (1 + k / _STEP_HALF_LIFE).
_FIRST_STEP = 0.6
_STEP_HALF_LIFE = 20
#: The smoothing at sweep k is _FIRST_SMOOTHING / (1 + k / _SMOOTHING_HALF_LIFE).
_FIRST_SMOOTHING = 3.0
_SMOOTHING_HALF_LIFE = 10
#: The weight of the latest sweep in the direction g.
_DIRECTION_WEIGHT = 0.5
#: The weight of the latest sweep in `use`.
_USE_WEIGHT = 0.15
#: Every share grows as if g were greater by this, so that no price is left unused.
_FILL = 0.02
#: A share grows as if it were greater by this fraction of its first value, so that none stays 0.
_LEAST_SHARE = 1e-3
#: A kernel returns to look at the clock after about this many shares.
_SHARES_PER_CALL = 200_000
#: A use below this is 0, before it turns into a slow subnormal number.
_LEAST_USE = 1e-3
#: This keeps a divisor above 0.
_TINY = 1e-30


def scaled_prices(instance: Instance, exponent: int) -> PricedTree:
    """The table of prices times 2 ** `exponent`, cut off at `CEILING`."""
    priced = PricedTree.of(instance)
    return priced.repriced(np.minimum(np.ldexp(priced.price, exponent), CEILING))


def flow_count(tree: Tree, edges: int) -> int:
    """The clients of all leaves × the edges, which measures the size of an instance."""
    return sum(map(len, tree.clients)) * edges


class _State(NamedTuple):
    """Bundle b has the clients `clients[start[b]:start[b + 1]]`, and row b of each table."""

    start: Indices
    clients: Indices
    fraction: Floats
    shares: Floats
    direction: Singles
    use: Singles


class SplitPrices:
    """`price` is scaled, and has a row for each tree node and a column for each edge.

    With a column for each arc instead, the sweeps give no bound on Z*: see `directed_plans`.
    """

    def __init__(self, graph: Graph, tree: Tree, price: Floats) -> None:
        self.graph, self._moats, self._price = graph, Moats.on(graph), price
        bundles = self.bundles = Bundles.dealt(tree, price.mean(axis=1) + _TINY)
        TABLE_SIZE.enforce(len(bundles.leaves) * price.shape[1], "bundles × edges")
        self._clients = [
            np.unique(np.concatenate([[0], *(tree.clients[leaf] for leaf in leaves)]))[1:]
            for leaves in bundles.leaves
        ]
        #: By bundle and column. They fit the prices only roughly.
        self.shares = np.outer(bundles.fraction, price[0])
        #: By bundle and arc: a running mean of the bundle's trees.
        self.use = np.zeros((len(self.shares), len(graph.tail)), np.float32)
        self._state = _State(
            np.cumsum([0, *map(len, self._clients)]),
            np.concatenate(self._clients),
            bundles.fraction,
            self.shares,
            np.zeros(self.shares.shape, np.float32),
            self.use,
        )
        #: By node and column, the factor by which the last fitting scaled the node's shares.
        self._factor = np.ones(price.shape)
        self.sweeps = 0
        self._fit(self.shares, self._factor, passes=5)
        self._factor[:] = 1

    def fitted(self) -> Floats:
        """A copy of the shares, lowered so that they certainly fit every price."""
        shares = self.shares.copy()
        self._fit(shares, self._factor[:0], passes=1)
        return shares

    def sweep(self, shares: Floats, clock: Clock) -> float:
        """Return the sum of the bundles' bounds at `shares`, and take a step."""
        total, bundles = 0.0, np.arange(len(shares))
        self.sweeps += 1
        for some in np.array_split(bundles, 1 + shares.size // _SHARES_PER_CALL):
            clock.check()
            data = self._moats, Record(), self._state, shares, self._price[0]
            total += _sweep(*data, some, self.sweeps)
        self._fit(self.shares, self._factor, passes=2)
        return total

    def rules(self, shares: Floats) -> Dual:
        """The rules of a certificate that give the bound of a `sweep` at `shares`."""
        moats = Moats.on(self.graph)  # another thread may be in a sweep
        for leaves, clients, own in zip(self.bundles.leaves, self._clients, shares, strict=True):
            steps = np.empty((ascend(moats, own, clients, Record())[1], 2))
            ascend(moats, own, clients, Record(steps))
            integers = (own // GRID).astype(np.int64), (steps / (1, GRID)).astype(np.int64)
            if len(steps):
                yield ("moats", leaves.tolist(), *(own.tolist() for own in integers)), GRID

    def _fit(self, shares: Floats, factor: Floats, passes: int) -> None:
        _fit(self.bundles.start, self.bundles.member, self._price, shares, factor, passes)


@kernel
def _sweep(
    moats: Moats,
    record: Record,
    state: _State,
    fitted: Floats,
    price: Floats,
    bundles: Indices,
    sweep: int,
) -> float:
    """Bound `bundles` at the shares `fitted`, and take their steps of mirror ascent."""
    step = _FIRST_STEP / (1 + sweep / _STEP_HALF_LIFE)
    smoothing = _FIRST_SMOOTHING / (1 + sweep / _SMOOTHING_HALF_LIFE)
    direction_weight, use_weight = max(1 / sweep, _DIRECTION_WEIGHT), max(1 / sweep, _USE_WEIGHT)
    total, tree = 0.0, np.empty(len(moats.spread), np.bool_)
    arcs_per_column = len(tree) // len(price)
    for bundle in bundles:
        clients = state.clients[state.start[bundle] : state.start[bundle + 1]]
        total += ascend(moats, fitted[bundle], clients, record)[0]
        connect(moats, fitted[bundle], clients, tree)
        shares, direction, use = state.shares[bundle], state.direction[bundle], state.use[bundle]
        least = _LEAST_SHARE * state.fraction[bundle]
        for arc in range(len(tree)):
            mean = use[arc] + use_weight * (tree[arc] - use[arc])
            use[arc] = mean if mean > _LEAST_USE else 0.0
        for column in range(len(price)):
            in_tree, spread = False, 0.0
            for arc in range(arcs_per_column * column, arcs_per_column * (column + 1)):
                in_tree, spread = in_tree | tree[arc], spread + moats.spread[arc]
            spread = min(1.0, spread / (fitted[bundle, column] + GRID))
            latest = in_tree + smoothing * np.sqrt(np.sqrt(spread)) + _FILL
            direction[column] += direction_weight * (latest - direction[column])
            growth = step * direction[column]
            shares[column] = (shares[column] + least * growth * price[column]) * np.exp(growth)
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
            for column in range(len(scale)):
                scale[column] = _TINY
            for bundle in own:
                for column in range(len(scale)):
                    scale[column] += shares[bundle, column]
            for column in range(len(scale)):
                scale[column] = price[node, column] / scale[column]
                if len(factor):
                    product = max(min(scale[column] * factor[node, column], 1.0), _TINY)
                    scale[column], factor[node, column] = product / factor[node, column], product
                else:
                    scale[column] = min(scale[column], 1.0)
            _scale(own, shares, scale)


@kernel
def _scale(bundles: Indices, shares: Floats, scale: Floats) -> None:
    for bundle in bundles:
        for column in range(len(scale)):
            shares[bundle, column] *= scale[column]
