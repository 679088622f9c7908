"""Vertex cover's textbook model, and its LP for branch and cut.

The textbook LP buys half of every vertex at the root, and no single leaf has the cycles that would
forbid it. So let z(n, e) say that edge e is still uncovered after node n. It is 0 at a leaf, and
falls only by what a node buys of the edge's ends. `separation` has the cliques and odd cycles.
"""

from functools import partial

import numpy as np

from kstage.instances import VertexCover
from kstage.instances.support.arrays import Floats
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.proof import Rule
from kstage.solvers.core.relaxation import Relaxation, Rows, sum_below, undominated
from kstage.solvers.core.toolkit import Leaf
from kstage.solvers.cover.separation import Cuts, NodeGraphs, Separation

#: A cut that is violated by less is not worth a row.
_MARGIN = 0.005
#: One round searches this often for a cycle through each vertex.
_PASSES = 3
#: Up to this many vertices, our proof of a one-stage cover is done before PuLP has its model.
_FEW_VERTICES = 30


def constrain_leaf(problem: VertexCover, leaf: Leaf) -> None:
    for edge in leaf.clients:
        leaf.require(leaf.total(leaf.owned(end) for end in set(problem.ends[edge].tolist())) >= 1)


def suits_extensive(priced: PricedTree) -> bool:
    """HiGHS's presolve and clique cuts suit a deterministic cover, whose model is small anyway."""
    return len(priced.tree) == 1 and priced.price.size > _FEW_VERTICES


class CoverCuts(Relaxation):
    """An extra column is z at an inner node. Unless `strong`, there are no cuts."""

    def __init__(self, priced: PricedTree, strong: bool, certify: bool = False) -> None:
        assert isinstance(priced.problem, VertexCover)
        tree = priced.tree
        self._strong = strong
        self._certify = certify
        graphs = self._graphs = NodeGraphs(tree, priced.problem.ends)
        useful = np.zeros(priced.price.shape, np.bool_)
        useful[graphs.vertices.node, graphs.vertices.element] = True
        sold = sum_below(priced, useful) > 0 if certify else undominated(priced, useful)
        extras = int((~graphs.at_leaf).sum())
        super().__init__(priced, sold, np.zeros(extras), np.ones(extras))
        #: By edge at an inner node, the symbol of its z.
        self._z = self.extra((~graphs.at_leaf).cumsum() - 1)

    def _certifying(self) -> Relaxation:
        return CoverCuts(self.priced, self._strong, certify=True)

    def first_rows(self) -> Rows:
        """bought(u) + bought(v) + z(node) ≥ z(parent), with 1 before the root."""
        graphs, (node, edge, parent) = self._graphs, self._graphs.edges
        rows, (u, v) = np.arange(len(node)), graphs.vertices.element[graphs.ends].T
        is_inner, is_below = ~graphs.at_leaf, parent >= 0
        first = Rows.from_entries(
            np.where(is_below, 0.0, 1.0),
            (rows, self.bought(node, u), 1.0),
            (rows[u != v], self.bought(node, v)[u != v], 1.0),
            (rows[is_inner], self._z[is_inner], 1.0),
            (rows[is_below], self._z[parent[is_below]], -1.0),
        )
        explained = self._explained(first, lambda row: [("edge", int(node[row]), int(edge[row]))])
        return self.resolved(explained)

    def cuts(self, values: Floats) -> Rows:
        """The violated cliques and odd cycles of all stages."""
        graphs = self._graphs
        owned = self.ownership(values)[graphs.vertices.node, graphs.vertices.element]
        uncovered = np.zeros(len(graphs.at_leaf))
        uncovered[~graphs.at_leaf] = values[self.purchases :]
        separation = Separation(graphs, owned, uncovered, _MARGIN)
        if not self._strong or not len(separation):
            return Rows.joined([])
        sources = np.arange(len(separation))
        cuts = Cuts.joined(
            separation.cliques(sources), separation.cycles(np.tile(sources, _PASSES))
        )
        return self._rows(cuts.take(graphs.distinct(cuts))) if len(cuts.order) else Rows.joined([])

    def _rows(self, cuts: Cuts) -> Rows:
        graphs, (node, vertex, _) = self._graphs, self._graphs.vertices
        lower, value = cuts.rows(graphs)
        symbol = np.concatenate((self.owned(node, vertex), np.where(graphs.at_leaf, -1, self._z)))
        symbol, row = symbol[cuts.member], np.arange(len(lower)).repeat(np.diff(cuts.start))
        rows = Rows.from_entries(lower, (row[symbol >= 0], symbol[symbol >= 0], value[symbol >= 0]))
        return self.resolved(self._explained(rows, partial(_rules, graphs, cuts)))


def _rules(graphs: NodeGraphs, cuts: Cuts, cut: int) -> list[Rule]:
    return [cuts.rule(graphs, cut)]
