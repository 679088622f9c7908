"""The LP of facility location, on each client's nearest facilities.

A *visit* is one client at one leaf. It has an assignment a(p) for each facility p, with

    Σ a(p) = 1,      a(p) ≤ owned(p)  [dual β],      a(p) ≤ owned(connection to p)  [dual γ].

If the β and the γ below each slot sum to at most its price, Z* ≥ Σ over visits of min (β + γ).

A client keeps only its `width` nearest facilities. The next one stands for all the rest, and is
open for free. That is a relaxation, so the bound holds, and the width grows where it is used.

The leaf's own purchase of a connection is no column: it bounds γ by its price. The first row is
kept by projecting onto the simplex (Michelot 1986).
"""

from __future__ import annotations

import copy
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from kstage.instances import FacilityLocation, Instance
from kstage.instances.kernels import kernel, unsigned
from kstage.instances.problems.adjacency import Links
from kstage.instances.support.arrays import Floats, Indices, Mask, group_by, ranges, sum_by
from kstage.instances.support.limits import TABLE_SIZE
from kstage.solvers.core import slots as forest
from kstage.solvers.core.bounding import DualBound, Guide
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.first_order import Singles
from kstage.solvers.core.mappings import TARGET, Core, Purchases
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
from kstage.solvers.core.slots import Slots

#: A client's width grows once one of its visits assigns this much to the free facility.
_OVERFLOW = 0.05
#: The width then grows by this factor.
_GROWTH = 1.5
#: The least scale of a visit's duals, as a fraction of the mean.
_LEAST_SCALE = 1e-6
#: Rounding opens a facility of which the LP owns this much.
_OPEN = 0.49


class _Entries(NamedTuple):
    """Visit v has the entries `start[v]:start[v + 1]`, one for each facility, nearest first."""

    start: Indices
    #: By visit, the size that its duals are expected to have.
    scale: Singles
    #: By visit, σ for its β and for its γ.
    facility_step: Singles
    connection_step: Singles
    #: The symbols for owning the facility, and for owning the connection before the leaf.
    facility: Positions
    connection: Positions
    #: What the connection costs at the leaf.
    price: Singles


class AssignmentLp(SlotLp):
    """The slots are the facilities, the connections at inner nodes, and then the entries.

    The primal point is the purchases, then a. The dual point is β, then γ.
    """

    def __init__(
        self, instance: Instance, exponent: int, clock: Clock, parameters: Parameters
    ) -> None:
        super().__init__(instance, exponent, clock, parameters)
        problem, tree = instance.problem, instance.tree
        assert isinstance(problem, FacilityLocation)
        self._problem, links = problem, problem.links
        self._degree = np.diff(links.start)
        client_of = np.arange(len(self._degree)).repeat(self._degree)
        #: Each client's connections, nearest first.
        self._nearest = np.lexsort((problem.costs[links.facilities :], client_of))
        # Every node sells every facility, and last the free one.
        self._sites = links.facilities + 1
        TABLE_SIZE.enforce(len(tree) * self._sites, "tree nodes × facilities", "use a smaller tree")
        opening = np.zeros((len(tree), self._sites))
        for node in range(len(tree)):
            opening[node, :-1] = node_prices(instance, node)[: links.facilities]
        self._opening = np.ldexp(opening, exponent).ravel()
        self._demands, self._rate = _demands(instance, exponent)
        self._visits = tree.is_leaf[self._demands.node]
        self._width = np.zeros(len(self._degree), np.int64)
        self._size = np.zeros(len(self._rate), np.int64)
        self._lay_out(np.minimum(parameters.nearest_facilities, self._degree))

    @staticmethod
    def pays(instance: Instance, parameters: Parameters) -> bool:
        return len(instance.tree) * len(instance.problem.costs) >= parameters.facility_table

    def _lay_out(self, width: Indices) -> None:
        """Give each client `width` facilities, and carry the iterate over."""
        problem, tree, demands = self._problem, self.instance.tree, self._demands
        facilities = problem.links.facilities
        size = np.minimum(width + 1, self._degree)[demands.element]
        TABLE_SIZE.enforce(size.sum(), "the connections in use", "use a smaller tree")
        first = len(self._opening) + size.cumsum() - size
        rank = ranges(np.zeros_like(size), size)
        link = self._nearest[problem.links.start[demands.element].repeat(size) + rank]
        above = np.where(demands.parent < 0, -len(rank), first[demands.parent] - len(self._opening))
        above = above.repeat(size) + rank
        node, site = np.divmod(np.arange(len(self._opening)), self._sites)
        self.slots = Slots(
            np.concatenate((node, demands.node.repeat(size))),
            np.concatenate((np.where(site < facilities, site, -1), facilities + link)),
            np.concatenate(
                (
                    np.where(node > 0, tree.parent[node] * self._sites + site, -1),
                    np.where(above < 0, -1, above + len(self._opening)),
                )
            ),
        )
        distance = problem.costs[facilities + link]
        self._price = np.concatenate((self._opening, self._rate.repeat(size) * distance))
        counts, leaf = size[self._visits], demands.node[self._visits]
        self._columns_end = end = len(self._price) - int(counts.sum())
        entries = slice(end - len(self._opening), None)
        is_free = rank[entries] == width[demands.element[self._visits]].repeat(counts)
        #: The slot of each entry's facility at its leaf, as it is and as the LP takes it.
        self._real = leaf.repeat(counts) * self._sites + problem.links.facility[link[entries]]
        self._relaxed = np.where(is_free, (leaf.repeat(counts) + 1) * self._sites - 1, self._real)
        self._start = np.concatenate(([0], counts.cumsum()))
        self._carry_over(ranges(first, first + self._size))
        self._width, self._size = width, size
        self._set_steps(distance[entries])

    def _carry_over(self, kept: Indices) -> None:
        """`kept` are the new positions of the connections' old slots."""
        end, sites, parent = self._columns_end, len(self._opening), self.slots.parent
        primal = np.zeros(len(self._price), np.float32)
        dual = np.zeros((2, len(self._price) - end), np.float32)
        at_leaves = np.where(np.arange(len(primal)) < end, 0.0, self._price)
        dual[1] = forest.fitted(parent, self._price, at_leaves)[end:]
        if len(kept):
            primal[:sites], primal[kept] = self.point.primal[:sites], self.point.primal[sites:]
            dual[:, kept[kept >= end] - end] = self.point.dual.reshape(2, -1)
        else:
            primal[self._sites - 1] = primal[end + self._start[1:] - 1] = 1
        self.point = Point(primal, dual.ravel())

    def _set_steps(self, distance: Floats) -> None:
        """Each row is weighted by its visit's scale: its share of a typical distance."""
        end, parent, demands = self._columns_end, self.slots.parent, self._demands
        counts, leaf = np.diff(self._start), demands.node[self._visits]
        typical = np.add.reduceat(distance, self._start[:-1]) / counts
        share = forest.fitted(demands.parent, self._rate, self._rate * self._visits)[self._visits]
        scale = share * (typical + (typical.mean() or 1.0))
        scale = TARGET * np.maximum(scale / (scale.sum() or 1.0), _LEAST_SCALE / len(scale))
        rows = sum_by(self._relaxed, scale.repeat(counts), len(parent))
        rows[end:] = scale.repeat(counts)
        rows = forest.sum_up(parent, rows)[:end]
        step = np.divide(1.0, rows, out=np.zeros(end), where=rows > 0)
        self._columns = Columns.of(parent[:end], self._price[:end], step)
        earlier = forest.sum_down(demands.parent, np.ones(len(self._rate)))[self._visits]
        stages = self.instance.tree.depth[leaf] + 2
        by_visit = np.array([scale, scale / stages, scale / earlier], np.float32)
        self._entries = _Entries(
            self._start,
            by_visit[0],
            by_visit[1],
            by_visit[2],
            self._relaxed.astype(np.uint32),
            np.where(parent[end:] < 0, end, parent[end:]).astype(np.uint32),
            self._price[end:].astype(np.float32),
        )
        primal = np.concatenate((self._columns.step, (0.5 / by_visit[0]).repeat(counts)))
        self.steps = Point(primal, by_visit[1:].repeat(counts, axis=1).ravel())

    def iterate(self, anchor: Point, anchorings: Floats) -> None:
        _iterate(self._columns, self._entries, self.point, anchor, self.weight, anchorings)

    def bound(self) -> DualBound:
        end, parent, counts = self._columns_end, self.slots.parent, np.diff(self._start)
        beta, gamma = np.maximum(self.point.dual.reshape(2, -1), 0, dtype=np.float64)
        claims = sum_by(self._relaxed, beta, len(parent))
        claims[end:] = gamma
        kept = forest.fitted(parent, self._price, claims)
        beta *= np.divide(kept[:end], claims[:end], where=claims[:end] > 0, out=claims[:end])[
            self._relaxed
        ]
        radius = np.minimum.reduceat(beta + kept[end:], self._start[:-1])
        # Each pair needs only the radius, and the facility gets the least share that gives it.
        beta = np.maximum(radius.repeat(counts) - kept[end:], 0.0)
        claims = sum_by(self._relaxed, beta, len(parent))
        claims[end:] = radius.repeat(counts) - beta
        reduced = self._price - forest.sum_up(parent, claims)
        least = np.full(len(self._problem.costs) + 1, np.inf)
        np.minimum.at(least, self.slots.element, reduced)
        rules = partial(self._rules, radius, *self._shares(beta))
        return DualBound(math.fsum(radius), rules, partial(self._needed, least[:-1], self._width))

    def _needed(self, reduced: Floats, width: Indices, gap: float) -> Mask:
        """`reduced` is each element's least reduced cost, where it has slots."""
        links = self._problem.links
        needed = reduced < gap
        nearest = links.facilities + self._nearest
        # A connection past the free one costs no less than that does.
        stand_in = (links.start[:-1] + width).repeat(self._degree)
        needed[nearest] = needed[nearest[np.minimum(np.arange(len(nearest)), stand_in)]]
        needed[links.facilities :] &= needed[links.facility]
        return needed

    def _shares(self, beta: Floats) -> tuple[Indices, Indices, Floats]:
        """The positive β of the real facilities: where each visit's start, and whose they are."""
        paying = np.flatnonzero((beta > 0) & (self._real == self._relaxed) & self.certify)
        return paying.searchsorted(self._start), self._real[paying] % self._sites, beta[paying]

    def _rules(self, radii: Floats, start: Indices, facility: Indices, share: Floats) -> Dual:
        leaves, clients = self._demands.node[self._visits], self._demands.element[self._visits]
        for visit in np.flatnonzero(radii).tolist():
            own = slice(start[visit], start[visit + 1])
            shares = dict(zip(facility[own].tolist(), share[own].tolist(), strict=True))
            yield (
                ("radius", int(leaves[visit]), int(clients[visit]), float(radii[visit]), shares),
                1,
            )

    def refine(self, iterations: int) -> None:
        last = self.point.primal[self._columns_end + self._start[1:] - 1]
        overflowing = self._demands.element[self._visits][last > _OVERFLOW]
        width = self._width.copy()
        width[overflowing] = np.ceil(_GROWTH * width[overflowing])
        width = np.minimum(width, self._degree)
        if (width != self._width).any():
            self._lay_out(width)

    def _usage(self) -> Floats:
        usage = self.point.primal.astype(np.float64)
        end = self._columns_end
        usage[:end] = forest.sum_down(self.slots.parent[:end], usage[:end])
        return usage

    def guide(self) -> Guide:
        usage = self._usage()
        used = np.flatnonzero((usage > 0) & (self.slots.element >= 0))
        return Guide(self.slots.node[used], self.slots.element[used], usage[used])

    def rounded(self) -> tuple[Purchases, float]:
        """Each visit takes the open facility to which it assigns the most, or else the nearest."""
        usage, end, counts = self._usage(), self._columns_end, np.diff(self._start)
        owned = usage[self._real]
        score = np.where(owned >= _OPEN, 2.0, owned) + usage[end:] * (self._real == self._relaxed)
        is_best = score == np.maximum.reduceat(score, self._start[:-1]).repeat(counts)
        best = np.flatnonzero(is_best)
        chosen = best[best.searchsorted(self._start[:-1])]
        used = np.concatenate((self._real[chosen], end + chosen))
        bought = forest.cheapest_purchases(self.slots.parent, self._price, used)
        purchases = Purchases(self.slots.node[bought], self.slots.element[bought])
        return purchases, float(self._price[bought].sum())

    def core(self, wanted: Mask) -> Core:
        """The core keeps all facilities, and only the `wanted` connections."""
        problem, facilities = self._problem, self._sites - 1
        kept = wanted | (np.arange(len(wanted)) < facilities)
        elements = np.flatnonzero(kept)
        links = elements[facilities:] - facilities
        core = copy.copy(problem)
        vars(core).pop("servable", None)
        core.costs = problem.costs[elements]
        start = links.searchsorted(problem.links.start)
        core.links = Links(facilities, start, problem.links.facility[links])
        return Core(core, self.instance.tree, np.where(kept, kept.cumsum() - 1, -1))


def _demands(instance: Instance, exponent: int) -> tuple[Slots, Floats]:
    """Where a client's connections are worth buying, and their price there per unit of cost.

    The inner nodes come first, and then the visits.
    """
    tree = instance.tree
    demands = Slots.below(tree, tree.clients)
    at_leaf = tree.is_leaf[demands.node]
    rate = np.ldexp(instance.weights, exponent)[demands.node]
    for leaf, quantities in tree.quantities.items():
        rate[slice(*demands.node.searchsorted((leaf, leaf + 1)))] *= quantities
    if instance.problem.deferred:
        rate[~at_leaf] = np.inf
    is_early = forest.undominated_slots(demands.parent, rate, at_leaf) & ~at_leaf
    kept = group_by(np.where(is_early, 0, np.where(at_leaf, 1, 2)), 3)[1][
        : (is_early | at_leaf).sum()
    ]
    # Each slot's nearest ancestor that is kept, by its new position.
    position = np.full(len(rate) + 1, -1)
    position[kept] = np.arange(len(kept))
    above = demands.parent[kept]
    while (skipped := (above >= 0) & (position[above] < 0)).any():
        above[skipped] = demands.parent[above[skipped]]
    return Slots(demands.node[kept], demands.element[kept], position[above]), rate[kept]


@kernel(fastmath=True)
def _iterate(
    columns: Columns,
    entries: _Entries,
    point: Point,
    anchor: Point,
    weight: float,
    anchorings: Floats,
) -> None:
    purchases, count = unsigned(len(columns.parent)), unsigned(len(entries.price))
    primal, dual, extrapolated, claim = (
        point.primal,
        point.dual,
        columns.extrapolated,
        columns.claim,
    )
    trial, zero = np.empty(len(extrapolated), np.float32), np.float32(0)
    for index in range(len(anchorings)):
        step_purchases(columns, primal, anchor.primal, weight, anchorings[index])
        anchored = np.float32(anchorings[index])
        for visit in range(len(entries.scale)):
            first, size = (
                unsigned(entries.start[visit]),
                entries.start[visit + 1] - entries.start[visit],
            )
            step, most = np.float32(0.5 * weight / entries.scale[visit]), np.float32(-1e30)
            for rank in range(unsigned(size)):
                entry = first + rank
                trial[rank] = primal[purchases + entry] - step * (dual[entry] + dual[count + entry])
                most = max(most, trial[rank])
            # The threshold rises until the trial values above it exceed it by 1 in all.
            threshold, before = np.float32(-1), np.float32(size + 1)
            while True:
                total = above = zero
                for rank in range(unsigned(size)):
                    is_above = np.float32(trial[rank] - most > threshold)
                    total += is_above * (trial[rank] - most)
                    above += is_above
                threshold = (total - np.float32(1)) / above
                if above >= before or above == 1:
                    break
                before = above
            facility_step = np.float32(entries.facility_step[visit] / weight)
            connection_step = np.float32(entries.connection_step[visit] / weight)
            for rank in range(unsigned(size)):
                entry = first + rank
                new = max(trial[rank] - most - threshold, zero)
                assigned = new + new - primal[purchases + entry]
                change = anchor.primal[purchases + entry] - assigned
                primal[purchases + entry] = assigned + anchored * change
                symbol = entries.facility[entry]
                new = max(dual[entry] + facility_step * (assigned - extrapolated[symbol]), zero)
                new += new - dual[entry]
                new += anchored * (anchor.dual[entry] - new)
                dual[entry] = new
                claim[symbol] += new
                symbol = entries.connection[entry]
                if symbol < purchases:
                    new = dual[count + entry] + connection_step * (assigned - extrapolated[symbol])
                    new = min(max(new, zero), entries.price[entry])
                    new += new - dual[count + entry]
                    new += anchored * (anchor.dual[count + entry] - new)
                    dual[count + entry] = new
                    claim[symbol] += new
