"""The value of the textbook LP by Benders decomposition, for `lp_bound` and `lp-round`.

Inner nodes are in the master LP. A leaf that owns y(e) of each edge has a small LP, whose dual
packs cuts S with weights u into edge prices π:

    maximise Σ u(S) − Σ y(e) π(e),

where the weights of the cuts that an arc enters sum to at most its edge's π, and 0 ≤ π ≤ price.
Any feasible point gives a Benders cut. As y stands in the objective only, the last basis is always
a feasible start. These programs are so small and so many that calling a solver costs more than
solving them, so they have a `simplex` of their own.

No proof uses this. But with 200 scenarios, one LP with directed cuts takes ten times as long to
give the value, and the flow LP does not reach its seventh digit.
"""

from typing import NamedTuple

import numpy as np

from kstage.instances import SteinerTree
from kstage.instances.kernels import kernel, signed
from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.relaxation import Relaxation, Rows
from kstage.solvers.kernels.flows import dual_ascent, entering_amount, violated_cut
from kstage.solvers.steiner.directed_cuts import undominated_edges
from kstage.solvers.steiner.simplex import SLACK, Simplex, factor, pivot, set_values

#: Beyond this many leaves, they share their cost columns, so that the master stops growing.
_GROUPS = 1000
#: A rough solve of a leaf takes at most this many pivots, plus one for every two edges.
_ROUGH_PIVOTS = 20
#: A full solve takes at most this many pivots for each edge.
_FULL_PIVOTS = 100
#: The pivots between two looks at the clock.
_PIVOTS_PER_CALL = 2000
#: A leaf whose y has moved by no more than this is not solved again.
_UNCHANGED = 1e-13
#: A reduced cost or a violation below this is rounding noise.
_TOLERANCE = 1e-9
#: Setting a leaf up takes about as long as this many pivots.
_SETUP_PIVOTS = 10
#: To choose among violated cuts, each arc gets this fraction of the violation as creep flow.
_CREEP = 1e-3
#: An arc without slack gets this many times as much again.
_TIGHT_ARC = 30
#: This keeps the tightness of a free edge finite.
_LEAST_PRICE = 1e-6
#: Against cycling, the prices are perturbed by this fraction of their mean.
_PERTURBATION = 1e-10


class SteinerBenders(Relaxation):
    """An extra column is what a group of leaves pays. No price counts for more than `ceiling`."""

    smooth = True

    def __init__(self, priced: PricedTree, ceiling: float, clock: Clock) -> None:
        assert isinstance(priced.problem, SteinerTree)
        tree, self._graph, self._clock = priced.tree, priced.problem.graph, clock
        self._nodes = np.flatnonzero([clients.any() for clients in tree.clients])
        price = np.minimum(priced.price[self._nodes], ceiling)
        clients = [tree.clients[leaf] for leaf in self._nodes]
        self._leaves = Leaves.unsolved(price, clients, len(self._graph.start) - 1)
        self._unsolved = np.ones(len(self._nodes), np.bool_)
        parents = len(np.unique(tree.parent[self._nodes]))
        groups = min(len(self._nodes), max(_GROUPS, parents))
        self._group = np.arange(len(self._nodes)) * groups // max(1, len(self._nodes))
        sold = undominated_edges(priced)
        sold[tree.leaves] = False
        super().__init__(priced, sold, np.ones(groups), np.bincount(self._group, price.sum(axis=1)))

    def cuts(self, values: Floats) -> Rows:
        return self._cuts(values, rough=False)

    def rough_cuts(self, values: Floats) -> Rows:
        """The last pivots of a leaf add little to its cut, and the next call goes on from here."""
        return self._cuts(values, rough=True)

    def usage(self, values: Floats) -> Floats:
        usage = np.zeros(self.sold.shape)
        usage[self._nodes] = self._leaves.usage
        return usage

    def _cuts(self, values: Floats, rough: bool) -> Rows:
        leaves, edges = self._leaves, self.sold.shape[1]
        gain = np.column_stack((-self.ownership(values)[self._nodes], np.ones(len(self._nodes))))
        self._unsolved |= np.abs(gain - leaves.gain).max(axis=1) > _UNCHANGED
        changed = np.flatnonzero(self._unsolved)
        self._unsolved &= rough
        leaves.gain[changed] = gain[changed]
        leaves.patience[changed] = _ROUGH_PIVOTS + edges // 2 if rough else _FULL_PIVOTS * edges
        while leaves.patience.any():
            self._clock.check()
            advance_leaves(self._graph, leaves, changed, _PIVOTS_PER_CALL)
        row, edge = np.nonzero(leaves.weight[:, :edges])
        lower = np.bincount(self._group, leaves.weight[:, -1])
        groups = np.arange(len(lower))
        costs = groups, self.extra(groups), 1.0
        savings = self._group[row], self.owned(self._nodes[row], edge), leaves.weight[row, edge]
        return self.resolved(Rows.from_entries(lower, costs, savings))


class Leaves(NamedTuple):
    """For each leaf: its data, its basis, and the result of its last solve.

    The variables are the edges' prices π, and last any cut's weight u.
    """

    price: Floats
    start: Indices
    clients: Indices
    #: The objective's coefficients: −y, then 1.
    gain: Floats
    #: How many more pivots it may take; 0 once it is solved.
    patience: Indices
    #: The basis, as in `Simplex`. The size is -1 where there is none.
    size: Indices
    arc: Indices
    variable: Indices
    sets: Mask
    full: Mask
    value: Floats
    #: The leaf's cost is at least `weight @ gain`, for any y.
    weight: Floats
    usage: Floats

    @staticmethod
    def unsolved(price: Floats, clients: list[Indices], vertices: int) -> "Leaves":
        """Leaves with these rows of prices and these clients, and no basis yet."""
        leaves, edges = price.shape
        slots = 2 * edges + 1
        return Leaves(
            price=price,
            start=np.cumsum([0] + [len(own) for own in clients]),
            clients=np.concatenate([np.empty(0, np.int64), *clients]),
            gain=np.zeros((leaves, edges + 1)),
            patience=np.zeros(leaves, np.int64),
            size=np.full(leaves, -1),
            arc=np.zeros((leaves, slots), np.int64),
            variable=np.zeros((leaves, slots), np.int64),
            sets=np.zeros((leaves, slots, vertices), np.bool_),
            full=np.zeros((leaves, edges), np.bool_),
            value=np.zeros((leaves, slots)),
            weight=np.zeros((leaves, edges + 1)),
            usage=np.zeros((leaves, edges)),
        )


class _Separation(NamedTuple):
    """Working space for finding violated cuts."""

    #: The duals of the arcs, which are the leaf's orientation z, and the same with creep flow.
    oriented: Floats
    creep: Floats
    #: Two cuts, and what `violated_cut` needs.
    inside: Mask
    other: Mask
    flow: Floats
    work: Indices


def advance_leaves(graph: Graph, leaves: Leaves, chosen: Indices, pivots: int) -> None:
    """Work on the `chosen` leaves that have patience left, for about `pivots` pivots."""
    arcs, vertices = len(graph.tail), len(graph.start) - 1
    basis = (
        np.empty((arcs + 2, arcs + 1), np.int64),
        np.empty(arcs + 2, np.int64),
        np.empty((arcs + 1, arcs + 1)),
    )
    vectors = np.empty(arcs), np.empty(arcs + 1), np.empty(arcs), np.empty(arcs + 1)
    separation = _Separation(
        oriented=np.empty(arcs),
        creep=np.empty(arcs),
        inside=np.empty(vertices, np.bool_),
        other=np.empty(vertices, np.bool_),
        flow=np.zeros(arcs),
        work=np.empty((2, vertices), np.int64),
    )
    _solve_leaves(graph, leaves, chosen, pivots, basis, vectors, separation)


@kernel
def _solve_leaves(
    graph: Graph,
    leaves: Leaves,
    chosen: Indices,
    pivots: int,
    basis: tuple[Indices, Indices, Floats],
    vectors: tuple[Floats, Floats, Floats, Floats],
    separation: _Separation,
) -> None:
    """`basis` and `vectors` are the fields of `Simplex` that no leaf keeps."""
    for position in range(len(chosen)):
        leaf = chosen[position]
        if pivots <= 0 or not leaves.patience[leaf]:
            continue
        lp = Simplex(
            leaves.arc[leaf], leaves.variable[leaf], leaves.sets[leaf], leaves.full[leaf],
            basis[0], basis[1], basis[2], leaves.value[leaf],
            vectors[0], vectors[1], vectors[2], vectors[3],
        )  # fmt: skip
        price, gain = leaves.price[leaf], leaves.gain[leaf]
        clients = leaves.clients[leaves.start[leaf] : leaves.start[leaf + 1]]
        size = factor(graph, lp, leaves.size[leaf]) if leaves.size[leaf] >= 0 else -1
        if size < 0:
            # Start from dual ascent, at the prices of the edges that are mostly not owned.
            for edge in range(len(price)):
                lp.full[edge] = gain[edge] > -0.5
            set_values(lp, signed(0), price, _PERTURBATION)
            size = dual_ascent(graph, lp.slack, clients, lp.sets, lp.arc)[0]
            for slot in range(size):
                lp.variable[slot] = len(gain) - 1
            size = max(0, factor(graph, lp, size))
        set_values(lp, size, price, _PERTURBATION)
        limit = min(leaves.patience[leaf], 2 * len(graph.tail))
        usage = leaves.usage[leaf]
        size, taken = _optimise(graph, lp, size, price, clients, gain, usage, limit, separation)
        pivots -= taken + _SETUP_PIVOTS
        leaves.size[leaf] = size
        leaves.patience[leaf] = leaves.patience[leaf] - taken if taken == limit else 0
        set_values(lp, max(size, 0), price, 0.0)
        _benders_cut(lp, max(size, 0), price, leaves.weight[leaf])


@kernel
def _benders_cut(lp: Simplex, size: int, price: Floats, weight: Floats) -> None:
    """Fill `weight` with a cut that is valid whatever values the simplex method has left."""
    load = lp.residual
    for arc in range(len(load)):
        load[arc] = 0.0
    for variable in range(len(weight)):
        weight[variable] = 0.0
    for slot in range(size):
        if lp.variable[slot] >= len(price) and 0 < lp.value[slot] < np.inf:
            weight[lp.variable[slot]] += lp.value[slot]
            for position in range(lp.width[slot]):
                load[lp.members[slot, position]] += lp.value[slot]
    for edge in range(len(price)):
        # A forest uses an edge once at most, so a load beyond the price costs no more than that.
        most = max(load[2 * edge], load[2 * edge + 1])
        weight[edge] = min(most, price[edge])
        weight[-1] -= most - weight[edge]


@kernel
def _optimise(
    graph: Graph,
    lp: Simplex,
    size: int,
    price: Floats,
    clients: Indices,
    gain: Floats,
    usage: Floats,
    limit: int,
    separation: _Separation,
) -> tuple[int, int]:
    """Primal simplex with cuts as generated columns. Returns the size, and the pivots taken."""
    edges, turn = len(price), 0
    oriented, creep = separation.oriented, separation.creep
    inside, other = separation.inside, separation.other
    flow, work = separation.flow, separation.work
    for arc in range(2 * edges):
        oriented[arc] = 0.0
    for slot in range(size):
        for row in range(size):
            oriented[lp.arc[row]] += gain[lp.variable[slot]] * lp.inverse[slot, row]
    for taken in range(limit):
        entering, reduced, freed = _price(lp, size, gain, oriented, usage)
        if not reduced:
            need = 1 - 10 * _TOLERANCE
            found, client = False, 0
            for _ in range(len(clients)):
                client = clients[turn]
                turn = turn + 1 if turn + 1 < len(clients) else 0
                if client and violated_cut(graph, oriented, client, need, inside, flow, work):
                    found = True
                    break
            if not found:
                return size, taken
            # Of the violated cuts, one with few arcs, and slack in them, takes the longest step.
            entering, reduced = len(gain) - 1, 1 - entering_amount(graph, oriented, inside)
            for arc in range(2 * edges):
                tightness = 1 - max(0.0, lp.slack[arc]) / (price[arc >> 1] + _LEAST_PRICE)
                tightness *= tightness
                creep[arc] = oriented[arc] + _CREEP * reduced * (
                    1 + _TIGHT_ARC * (tightness * tightness)
                )
            violated_cut(graph, creep, client, 2.0, other, flow, work)
            amount = entering_amount(graph, oriented, other)
            if amount < need and not other[0]:
                inside, other, reduced = other, inside, 1 - amount
        size = pivot(graph, lp, size, price, entering, reduced, freed, inside, oriented)
        if size < 0:
            return size, taken
    return size, limit


@kernel
def _price(
    lp: Simplex, size: int, gain: Floats, oriented: Floats, usage: Floats
) -> tuple[int, float, int]:
    """The slack or price that gains the most, its reduced cost, and a slack's row."""
    entering, freed = SLACK, -1
    reduced, most = 0.0, _TOLERANCE
    for row in range(size):
        if -oriented[lp.arc[row]] > most:
            reduced = most = -oriented[lp.arc[row]]
            freed = row
    for edge in range(len(usage)):
        usage[edge] = oriented[2 * edge] + oriented[2 * edge + 1]
        lack = usage[edge] + gain[edge]
        if (-lack if lp.full[edge] else lack) > most and not _is_basic(lp, size, edge):
            entering, reduced, most = edge, lack, abs(lack)
    return entering, reduced, freed


@kernel
def _is_basic(lp: Simplex, size: int, variable: int) -> bool:
    slot = 0
    while slot < size and lp.variable[slot] != variable:
        slot += 1
    return slot < size
