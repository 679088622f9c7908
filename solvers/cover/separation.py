"""Violated cliques and odd cycles of vertex cover, at all tree nodes at once.

Let o(v) say that a node owns vertex v, and z(e) that edge e is still uncovered after it. At a leaf,
z is 0. Among the edges that may yet come below the node, every plan satisfies

    Σ o(v) + Σ z(e) ≥ (|C| + 1) / 2              for each odd cycle C,
    t Σ o(v) + Σ z(e) ≥ t |Q| − t (t + 1) / 2      for each clique Q and each whole t ≥ 1.

The second holds since j vertices that are not owned leave j (j − 1) / 2 edges uncovered. Both are
facets of the Boolean quadric polytope (Padberg 1989). Cycles are shortest paths in the bipartite
double cover (Grötschel, Lovász and Schrijver 1988), and cliques are grown greedily.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kstage.instances.kernels import kernel
from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Floats, Indices, Mask, ranges
from kstage.instances.tree import Tree
from kstage.solvers.core.proof import Rule
from kstage.solvers.core.slots import Slots
from kstage.solvers.kernels.shortest_paths import REACHED, Paths, clear, search

#: This is added to each edge's length, so that of two cycles the one with fewer edges is found.
_CREEP = 1e-4
#: This length is spread over each cycle that is found, so that the next ones lie elsewhere.
_WEAR = 0.3
#: A search has room for this many entries for each vertex that it starts from.
_ROOM = 40


class NodeGraphs:
    """The disjoint union of the graphs of the clients that may come below each node."""

    def __init__(self, tree: Tree, ends: Indices) -> None:
        self.vertices = Slots.below(tree, [np.unique(ends[own]) for own in tree.clients])
        self.edges = Slots.below(tree, tree.clients)
        self.ends = self.vertices.find(self.edges.node[:, None], ends[self.edges.element])
        self.at_leaf: Mask = tree.is_leaf[self.edges.node]
        members = len(self.vertices.node) + len(self.edges.node)
        self._hash = np.random.default_rng(0).integers(2**63, size=members, dtype=np.uint64)

    def distinct(self, cuts: Cuts) -> Indices:
        """The first of each set of equal `cuts`, ordered by their nodes."""
        names = cuts.total(self._hash[cuts.member]) + np.maximum(cuts.order, 1).astype(np.uint64)
        first = np.unique(names, return_index=True)[1]
        return first[cuts.member[cuts.start[first]].argsort(kind="stable")]


class Cuts(NamedTuple):
    """Cut c has the members `member[start[c]:start[c + 1]]`.

    With V vertices in the `NodeGraphs`, member m < V is a vertex, and V + e is edge e.
    """

    start: Indices
    member: Indices
    #: The t of a clique, or 0 for a cycle.
    order: Indices

    @staticmethod
    def joined(*parts: Cuts) -> Cuts:
        sizes = np.concatenate([[0], *(np.diff(part.start) for part in parts)])
        member, order = (np.concatenate([part[field] for part in parts]) for field in (1, 2))
        return Cuts(sizes.cumsum(), member, order)

    def take(self, chosen: Indices) -> Cuts:
        first, end = self.start[chosen], self.start[chosen + 1]
        start = np.concatenate(([0], (end - first).cumsum()))
        return Cuts(start, self.member[ranges(first, end)], self.order[chosen])

    def total(self, values: np.ndarray) -> np.ndarray:
        """For each cut, the sum of `values`, which are by member."""
        return np.add.reduceat(values, self.start[:-1]) if len(values) else values

    def rows(self, graphs: NodeGraphs) -> tuple[Floats, Floats]:
        """Each cut's right-hand side, and each member's coefficient."""
        is_vertex, t = self.member < len(graphs.vertices.node), self.order
        size = self.total(is_vertex.astype(np.int64))
        lower = np.where(t > 0, t * size - t * (t + 1) / 2, (size + 1) / 2)
        return lower, np.where(is_vertex, np.maximum(t, 1.0).repeat(np.diff(self.start)), 1.0)

    def rule(self, graphs: NodeGraphs, cut: int) -> Rule:
        """The cut as a rule of a certificate."""
        members = self.member[self.start[cut] : self.start[cut + 1]]
        count = len(graphs.vertices.node)
        vertices, edges = members[members < count], members[members >= count] - count
        node = int(graphs.vertices.node[vertices[0]])
        if order := int(self.order[cut]):
            rule = "clique", node, sorted(graphs.vertices.element[vertices].tolist())
            return rule if graphs.at_leaf[edges[0]] else (*rule, order)
        return "cycle", node, sorted(graphs.edges.element[edges].tolist())


class Separation:
    """The cuts that `owned` (by vertex) and `uncovered` (by edge) violate by `margin` or more."""

    def __init__(self, graphs: NodeGraphs, owned: Floats, uncovered: Floats, margin: float) -> None:
        self._graphs, self._margin = graphs, margin
        is_open = owned < 1 - margin
        # No other edge can be in such a cut.
        live = is_open[graphs.ends[:, 0]] & is_open[graphs.ends[:, 1]]
        live &= (uncovered < 1 - margin) & (graphs.ends[:, 0] != graphs.ends[:, 1])
        self._edges = np.flatnonzero(live)
        is_end = np.zeros(len(owned), np.bool_)
        is_end[graphs.ends[self._edges]] = True
        self._vertices = np.flatnonzero(is_end)
        self._ends = (is_end.cumsum() - 1)[graphs.ends[self._edges]]
        self._owned, self._uncovered = owned[self._vertices], uncovered[self._edges]

    def __len__(self) -> int:
        """The vertices from which a search can start."""
        return len(self._vertices)

    def cliques(self, sources: Indices) -> Cuts:
        """One at most from each of `sources`."""
        graph, cuts = Graph.from_ends(self._ends, len(self)), _room(len(sources))
        is_inner = np.zeros(len(self), np.bool_)
        is_inner[self._ends[~self._graphs.at_leaf[self._edges]]] = True
        point = 1 - self._owned, self._uncovered, is_inner
        scratch = np.zeros(len(self), np.int64), np.zeros(len(self))
        return self._found(
            cuts, _find_cliques(graph, *point, sources, self._margin, *scratch, cuts)
        )

    def cycles(self, sources: Indices, steps: float = np.inf) -> Cuts:
        """One at most through each of `sources`, until the searches have taken `steps`."""
        # In the double cover, vertex v becomes 2v and 2v + 1, and edge e becomes 2e and 2e + 1.
        # An odd cycle through v is a path from 2v to 2v + 1. It is violated if shorter than 1.
        doubled = 2 * self._ends[:, None] + np.array([[0, 1], [1, 0]], np.int64)
        double = Graph.from_ends(doubled.reshape(-1, 2), 2 * len(self))
        slack = self._owned[self._ends].sum(axis=1) + 2 * self._uncovered - 1
        length, cuts = np.repeat(np.maximum(slack, 0) + _CREEP, 2), _room(len(sources))
        scratch = Paths.on(double), np.zeros(2 * len(self), np.bool_), np.full(len(self), -1)
        longest = 1 - 2 * self._margin
        found = _find_cycles(double, length, 2 * sources, longest, float(steps), *scratch, cuts)
        return self._found(cuts, found)

    def _found(self, cuts: Cuts, count: int) -> Cuts:
        names = np.concatenate((self._vertices, len(self._graphs.vertices.node) + self._edges))
        members = names[cuts.member[: cuts.start[count]]]
        return Cuts(cuts.start[: count + 1], members, cuts.order[:count])


def _room(searches: int) -> Cuts:
    start, order = np.zeros((2, searches + 1), np.int64)
    return Cuts(start, np.empty(_ROOM * searches, np.int64), order)


@kernel
def _find_cliques(
    graph: Graph,
    lacking: Floats,
    uncovered: Floats,
    is_inner: Mask,
    sources: Indices,
    margin: float,
    links: Indices,
    linked: Floats,
    cuts: Cuts,
) -> int:
    """Fill `cuts`, and return their number.

    `links` counts a vertex's neighbours in the clique, and `linked` sums z over those edges.
    """
    tail, start, arcs = graph.tail, graph.start, graph.arcs
    member, found = cuts.member, 0
    for index in range(len(sources)):
        source = vertex = sources[index]
        first, size, order = cuts.start[found], 0, 1
        missing = open_edges = 0.0
        while vertex >= 0 and first + (size + 1) * (size + 2) // 2 <= len(member):
            member[first + size] = vertex
            size += 1
            missing += lacking[vertex]
            open_edges += linked[vertex]
            order = max(1, int(missing)) if is_inner[source] else 1
            for slot in range(start[vertex], start[vertex + 1]):
                links[tail[arcs[slot] ^ 1]] += 1
                linked[tail[arcs[slot] ^ 1]] += uncovered[arcs[slot] >> 1]
            vertex, most = -1, 0.0
            for slot in range(start[source], start[source + 1]):
                other = tail[arcs[slot] ^ 1]
                gain = order * lacking[other] - linked[other]
                if links[other] == size and gain > most:
                    vertex, most = other, gain
        violation = order * missing - open_edges - order * (order + 1) / 2
        end = first + size
        for position in range(first, first + size):
            links[member[position]] = -1
        for position in range(first, first + size):
            vertex = member[position]
            for slot in range(start[vertex], start[vertex + 1]):
                other = tail[arcs[slot] ^ 1]
                if links[other] < 0 and other < vertex:
                    member[end] = len(links) + (arcs[slot] >> 1)
                    end += 1
        for position in range(first, first + size):
            vertex = member[position]
            for slot in range(start[vertex], start[vertex + 1]):
                links[tail[arcs[slot] ^ 1]] = 0
                linked[tail[arcs[slot] ^ 1]] = 0.0
            links[vertex] = 0
        if size > 2 and violation >= margin * order:
            cuts.order[found] = order
            found += 1
            cuts.start[found] = end
    return found


@kernel
def _find_cycles(
    double: Graph,
    length: Floats,
    sources: Indices,
    longest: float,
    steps: float,
    paths: Paths,
    stop: Mask,
    seen: Indices,
    cuts: Cuts,
) -> int:
    """Fill `cuts`, and return their number. A walk that repeats a vertex is left out."""
    member, found = cuts.member, 0
    for attempt in range(len(sources)):
        source = sources[attempt]
        steps -= paths.counts[REACHED]
        if steps < 0:
            break
        clear(paths)
        stop[source + 1] = True
        copy = search(double, length, paths, sources[attempt : attempt + 1], stop, longest)
        stop[source + 1] = False
        first = end = cuts.start[found]
        while copy >= 0 and copy != source and seen[copy >> 1] != attempt and end + 1 < len(member):
            seen[copy >> 1] = attempt
            member[end], member[end + 1] = copy >> 1, len(seen) + (paths.via[copy] >> 2)
            copy = double.tail[paths.via[copy]]
            end += 2
        if copy == source:
            for position in range(first + 1, end, 2):
                edge = 2 * (member[position] - len(seen))
                length[edge + 1] = length[edge] = length[edge] + 2 * _WEAR / (end - first)
            found += 1
            cuts.start[found] = end
    return found
