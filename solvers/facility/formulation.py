"""Facility location's textbook model, and its LP for branch and cut.

That LP has the assignments projected out, and one cost column for each leaf and client.
A client owns f(p) of facility p and c(p) of the connection, and pays d(p) for more of the latter.
It takes min(c, f) for nothing, and the rest nearest first. For any distance D, its cost is at least

    D − Σ max(0, D − d(p)) · f(p) − Σ min(D, d(p)) · min(c(p), f(p)),

with equality at the distance where its demand is met. Either c or f may stand for their minimum.
"""

import numpy as np

from kstage.instances import FacilityLocation
from kstage.instances.kernels import kernel
from kstage.instances.support.arrays import Floats, Indices
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.proof import Rule
from kstage.solvers.core.relaxation import Relaxation, Rows, sum_below, undominated
from kstage.solvers.core.toolkit import Leaf

#: A client that lacks no more than this is served.
_SERVED = 1e-9


def constrain_leaf(problem: FacilityLocation, leaf: Leaf) -> None:
    links = problem.links
    for client in leaf.clients:
        assigned = {link: leaf.variable() for link in range(*links.start[client : client + 2])}
        leaf.require(leaf.total(assigned.values()) == 1)
        for link, assignment in assigned.items():
            leaf.require(assignment <= leaf.owned(links.facility[link]))
            leaf.require(assignment <= leaf.owned(links.facilities + link))


class FacilityCuts(Relaxation):
    """No plan worth finding costs `ceiling`."""

    smooth = True

    def __init__(self, priced: PricedTree, ceiling: float, certify: bool = False) -> None:
        assert isinstance(priced.problem, FacilityLocation)
        tree, links = priced.tree, priced.problem.links
        self._ceiling = ceiling
        self._certify = certify
        self._facilities = first = links.facilities
        # A visit is one client at one leaf, and has one entry per connection, nearest first.
        self._leaf = np.repeat(np.arange(len(tree)), [len(clients) for clients in tree.clients])
        self._client = np.concatenate(tree.clients)
        lengths = np.diff(links.start)[self._client]
        self._start = np.concatenate(([0], np.cumsum(lengths)))
        self._visit = np.repeat(np.arange(len(lengths)), lengths)
        offset = links.start[self._client] - self._start[:-1]
        link = np.arange(self._start[-1]) + offset[self._visit]
        leaf = self._leaf[self._visit]
        distance = np.minimum(priced.price[leaf, first + link], ceiling)
        order = np.lexsort((distance, self._visit))
        self._connection = first + link[order]
        self._facility = links.facility[link[order]]
        self._distance = distance[order]
        useful = np.zeros(priced.price.shape, np.bool_)
        useful[leaf, self._connection] = useful[leaf, self._facility] = True
        most = self._distance[self._start[1:] - 1]
        if certify:
            # The verifier knows no dominance. It is needless for a connection that the leaves
            # buy for less, as those purchases are never branched on.
            sold = sum_below(priced, useful) > 0
            at_leaves = sum_below(priced, np.where(useful, priced.price, 0.0))
            sold[:, first:] &= (priced.price < at_leaves)[:, first:]
            most = 2 * most + 1  # nor has it a rule for this bound, which must never be tight
        else:
            sold = undominated(priced, useful)
        sold[tree.leaves, first:] = False
        super().__init__(priced, sold, np.ones(len(lengths)), most)

    def _certifying(self) -> Relaxation:
        return FacilityCuts(self.priced, self._ceiling, certify=True)

    def first_rows(self) -> Rows:
        """Each client can reach a facility. One row serves all those that can reach every one."""
        complete = np.diff(self._start) == self._facilities
        _, first_of_leaf = np.unique(self._leaf[complete], return_index=True)
        needed = ~complete
        needed[np.flatnonzero(complete)[first_of_leaf]] = True
        owned = self.owned(self._leaf[self._visit], self._facility)
        rows = Rows(np.ones(len(needed)), self._start, owned, np.ones(len(owned)))
        return self.resolved(self._with_reasons(rows).take(needed))

    def cuts(self, values: Floats) -> Rows:
        return self.resolved(self._with_reasons(self._assign(values)[0]))

    def usage(self, values: Floats) -> Floats:
        return self._assign(values)[1]

    def _assign(self, values: Floats) -> tuple[Rows, Floats]:
        """The tight cut of each visit, over symbols; and the cheapest assignments, as usage."""
        visits = len(self._leaf)
        radius, start = np.zeros(visits), np.zeros(visits + 1, np.int64)
        symbol = np.empty(2 * len(self._distance) + visits, np.int64)
        value = np.empty(len(symbol))
        usage = np.zeros(self.sold.shape)
        entries = self._leaf, self._start, self._facility, self._connection, self._distance
        _cuts(*entries, self.ownership(values), radius, start, symbol, value, usage)
        return Rows(radius, start, symbol[: start[-1]], value[: start[-1]]), usage

    def _with_reasons(self, rows: Rows) -> Rows:
        """`rows` has one row for each visit."""

        def rules(visit: int) -> list[Rule]:
            leaf = int(self._leaf[visit])
            entries = slice(rows.start[visit], rows.start[visit + 1])
            elements = rows.column[entries] - leaf * self.sold.shape[1]
            pairs = zip(elements.tolist(), rows.value[entries].tolist(), strict=True)
            shares = {element: share for element, share in pairs if element < self._facilities}
            return [("radius", leaf, int(self._client[visit]), float(rows.lower[visit]), shares)]

        return self._explained(rows, rules)


@kernel
def _cuts(
    leaves: Indices,
    first: Indices,
    facilities: Indices,
    connections: Indices,
    distance: Floats,
    owned: Floats,
    radii: Floats,
    start: Indices,
    symbol: Indices,
    value: Floats,
    usage: Floats,
) -> None:
    """Fill the last five: see `_assign`."""
    nodes, elements = owned.shape
    size = 0
    for visit in range(len(leaves)):
        leaf = leaves[visit]
        missing = 1.0
        radius = 0.0
        for paying in range(2):
            for entry in range(first[visit], first[visit + 1]):
                if missing <= _SERVED:
                    break
                facility, connection = facilities[entry], connections[entry]
                free = min(owned[leaf, facility], owned[leaf, connection])
                amount = min(missing, owned[leaf, facility] - free if paying else free)
                missing -= amount
                radius = distance[entry] if paying else 0.0
                usage[leaf, connection] += amount
                usage[leaf, facility] = max(usage[leaf, facility], usage[leaf, connection])
        radii[visit] = radius
        symbol[size] = 2 * nodes * elements + visit
        value[size] = 1.0
        size += 1
        for entry in range(first[visit], first[visit + 1] if radius else 0):
            facility, connection = facilities[entry], connections[entry]
            scarcer = owned[leaf, connection] <= owned[leaf, facility]
            near = min(radius, distance[entry]) if scarcer else 0.0
            if near > 0:
                symbol[size] = leaf * elements + connection
                value[size] = near
                size += 1
            if radius > near:
                symbol[size] = leaf * elements + facility
                value[size] = radius - near
                size += 1
        start[visit + 1] = size
