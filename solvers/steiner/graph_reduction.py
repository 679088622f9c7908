"""Reductions of a Steiner graph that keep Z* on any scenario tree.

A *terminal* is the root, or a client of some leaf. Three rules are repeated:

- A **dead end** is an edge to a vertex of degree 1 that is no terminal. It goes.
- A **chain** is a path whose inner vertices have degree 2 and are no terminals. It becomes one
  edge, unless some node has a cost of its own for a part: the parts may then be bought apart.
- A **detour** is a path between the ends of an edge, and no dearer at any node. The edge goes.

docs/concepts/certificates.md proves them, and gives the form of their steps.
"""

import math
from typing import Any

import numpy as np

from kstage.instances import InputError, Instance, SteinerTree
from kstage.instances.kernels import kernel, signed
from kstage.instances.problems.adjacency import Graph, first_of_trees
from kstage.instances.scenarios import ScenarioTree
from kstage.instances.support.arrays import Floats, Indices, Mask, group_by
from kstage.instances.tree import Tree
from kstage.solvers.core.mappings import Core
from kstage.solvers.kernels.heap import pop, push

#: The rules are repeated at most this often. Street networks need about six rounds, but a ladder
#: would take one for each rung.
_MOST_ROUNDS = 30
#: The search for detours from one vertex ends once it has settled this many vertices.
_MOST_SETTLED = 50
#: A detour has at most this many edges.
_LONGEST_DETOUR = 8
#: Two sums of costs that differ by less than this fraction are compared again, exactly.
_NEAR_TIE = 1e-9


def reduce_graph(instance: Instance) -> tuple[Instance, Indices, list[Any]] | None:
    """A smaller instance with the same tree shape and Z*, or None if no rule applies.

    With it come, for each edge of `instance`, the smaller one's edge that it is part of, or -1;
    and the steps for a certificate.
    """
    problem, tree = instance.problem, instance.tree
    if type(problem) is not SteinerTree:  # a subclass may serve its clients in another way
        return None
    graph = _ShrinkingGraph(problem, tree, np.array([problem.costs, *tree.costs.values()]))
    graph.drop_detached()
    for _ in range(_MOST_ROUNDS):
        graph.contract()
        if not graph.drop_edges_with_detours():
            break
    if not graph.steps:
        return None
    small, clients = graph.as_problem()
    own_costs = dict(zip(tree.costs, np.ascontiguousarray(graph.costs[1:]), strict=True))
    small_tree = ScenarioTree(tree.parent, clients, tree.probability, tree.inflation, own_costs)
    try:
        return Instance(small, small_tree, instance.name), graph.position, graph.steps
    except InputError:  # a chain is past the greatest cost that an instance may have
        return None


def contracted(problem: SteinerTree, tree: Tree, wanted: Mask) -> Core:
    """The `wanted` edges, which serve every leaf, without dead ends and with all chains joined."""
    graph = _ShrinkingGraph(problem, tree, problem.costs[None])
    graph.drop(~wanted | (problem.ends[:, 0] == problem.ends[:, 1]))
    graph.drop_detached()
    graph.contract()
    small, clients = graph.as_problem()
    return Core(small, Tree(tree.parent, clients), graph.position)


class _ShrinkingGraph:
    """Vertices keep their numbers. An edge is made of *parts*, which are edges of the problem."""

    def __init__(self, problem: SteinerTree, tree: Tree, costs: Floats) -> None:
        """`costs` has a column for each edge, and a row for each set of costs that nodes use."""
        self._tree, self._vertices, self._part_costs = tree, len(problem.vertices), costs
        self._is_terminal = np.zeros(self._vertices, np.bool_)
        self._is_terminal[0] = self._is_terminal[np.concatenate(tree.clients)] = True
        #: By vertex: whether it has an edge for which no detour has been sought yet.
        self._is_new = np.ones(self._vertices, np.bool_)
        self.ends, self.costs = problem.ends, costs
        #: By edge: its first part, which names it in the `steps`. Edges stay in this order.
        self._names = np.arange(len(self.ends))
        #: By edge of the problem: the edge that it is a part of, or -1.
        self.position = np.arange(len(self.ends))
        self.steps: list[Any] = []

    def drop(self, edges: Mask) -> None:
        kept = np.flatnonzero(~edges)
        renumbered = np.full(len(edges) + 1, -1)
        renumbered[kept] = np.arange(len(kept))
        self.position = renumbered[self.position]
        self.ends, self.costs, self._names = self.ends[kept], self.costs[:, kept], self._names[kept]

    def drop_detached(self) -> None:
        """Drop the edges that no path connects to the root."""
        first = first_of_trees(self._graph(), np.ones(len(self.ends), np.bool_))
        is_detached = first[self.ends[:, 0]] > 0
        if is_detached.any():
            self.steps.append(("detached",))
            self.drop(is_detached)

    def contract(self) -> None:
        """Join all chains, and drop all dead ends. Joining first keeps the rounds few."""
        self._join_chains()
        while (is_tip := self._has_degree(1)).any():
            self.steps.append(("dead-ends", np.flatnonzero(is_tip).tolist()))
            self.drop(is_tip[self.ends[:, 0]] | is_tip[self.ends[:, 1]])
            self._join_chains()

    def _join_chains(self) -> None:
        is_inner = self._has_degree(2)
        is_inner[self.ends[(self.costs != self.costs[0]).any(axis=0)]] = False
        if not is_inner.any():
            return
        self.steps.append(("chains", np.flatnonzero(is_inner).tolist()))
        tail, edges = self.ends.ravel(), len(self.ends)
        # The two edges at an inner vertex belong to one chain, which its first edge stands for.
        inner_arcs = np.flatnonzero(is_inner[tail])
        pairs = inner_arcs[tail[inner_arcs].argsort()].reshape(-1, 2) >> 1
        joined, links = np.unique(pairs, return_inverse=True)
        links = links.reshape(-1, 2)
        first = first_of_trees(Graph.from_ends(links, len(joined)), np.ones(len(links), np.bool_))
        head = np.arange(edges + 1)
        head[joined], head[-1] = joined[first], -1
        arcs = np.concatenate([2 * joined, 2 * joined + 1])
        outer_arcs = arcs[~is_inner[tail[arcs]]]
        outer_arcs = outer_arcs[head[outer_arcs >> 1].argsort()]
        chains = head[outer_arcs[::2] >> 1]
        self.ends, self.costs = self.ends.copy(), self.costs.copy()
        self.ends[chains] = tail[outer_arcs].reshape(-1, 2)
        self.costs[:, chains] = np.bincount(head[joined], self.costs[0, joined])[chains]
        self._is_new[self.ends[chains, 0]] = True
        self.position = head[self.position]
        self.drop(head[:-1] != np.arange(edges))

    def drop_edges_with_detours(self) -> bool:
        """Seek detours at the mean costs, and check them at all. Returns whether an edge went."""
        # A power just above 1 makes a path shorter than a single edge of the same cost.
        length = self.costs.mean(axis=0) ** (1 + _NEAR_TIE)
        found = np.full((len(length), 1 + _LONGEST_DETOUR), -1)
        found = found[: _find_detours(self._graph(), length, self._is_new, found)]
        if not len(found):
            return False
        found = found[self._are_no_dearer(found[:, 0], found[:, 1:])]
        for edge, *path in np.append(self._names, -1)[found].tolist():
            self.steps.append(("detour", edge, [name for name in path if name >= 0]))
        self.drop(np.bincount(found[:, 0], minlength=len(length)) > 0)
        return len(found) > 0

    def _are_no_dearer(self, edges: Indices, paths: Indices) -> Mask:
        """Whether each path, padded with -1, costs no more than its edge: exactly, at all nodes."""
        direct = self.costs[:, edges]
        excess = sum(self.costs[:, step] * (step >= 0) for step in paths.T) - direct
        is_no_dearer: Mask = np.all(excess <= _NEAR_TIE * direct, axis=0)
        is_near_tie = is_no_dearer & (excess >= -_NEAR_TIE * direct).any(axis=0)
        start, parts = (own.tolist() for own in group_by(self.position + 1, len(self.ends) + 1))
        for row in np.flatnonzero(is_near_tie).tolist():
            own, *others = (
                parts[start[edge + 1] : start[edge + 2]]
                for edge in (edges[row], *paths[row].tolist())
                if edge >= 0
            )
            terms = self._part_costs[:, own + [part for other in others for part in other]]
            terms[:, : len(own)] *= -1
            is_no_dearer[row] = max(map(math.fsum, terms.tolist())) <= 0
        return is_no_dearer

    def as_problem(self) -> tuple[SteinerTree, list[Indices]]:
        """The graph as it stands, and each tree node's clients in its numbers of vertices."""
        low, high = np.sort(self.ends).T.tolist()
        problem = SteinerTree(0, zip(low, high, self.costs[0].tolist(), strict=True))
        renumbered = np.zeros(self._vertices, np.int64)
        renumbered[np.array(problem.vertices)] = np.arange(len(problem.vertices))
        return problem, [np.sort(renumbered[own]) for own in self._tree.clients]

    def _graph(self) -> Graph:
        return Graph.from_ends(self.ends, self._vertices)

    def _has_degree(self, degree: int) -> Mask:
        """The vertices of that degree which are no terminals."""
        degrees = np.bincount(self.ends.ravel(), minlength=self._vertices)
        return np.logical_and(degrees == degree, ~self._is_terminal)


@kernel
def _find_detours(graph: Graph, length: Floats, is_new: Mask, found: Indices) -> int:
    """Run Dijkstra's algorithm from each new vertex, as far as its longest edge reaches.

    Each row of `found` gets an edge, and then a path between its ends that avoids the edges of
    earlier rows. Returns the number of rows.
    """
    tail, start, arcs = graph
    distance, via = np.empty(len(is_new)), np.empty(len(is_new), np.int64)
    hops, reached = np.empty(len(is_new), np.int64), np.empty(len(is_new), np.int64)
    keys, items, rows = np.empty(len(tail) + 2), np.empty(len(tail) + 2, np.int64), 0
    for vertex in range(len(is_new)):
        distance[vertex] = np.inf
    for source in range(len(is_new)):
        if not is_new[source]:
            continue
        is_new[source], radius = False, 0.0
        for slot in range(start[source], start[source + 1]):
            if length[arcs[slot] >> 1] < np.inf:
                radius = max(radius, length[arcs[slot] >> 1])
        distance[source], via[source], hops[source], reached[0] = 0.0, -1, 0, source
        count, settled, queued = 1, 0, push(keys, items, signed(0), 0.0, source)
        while queued and settled < _MOST_SETTLED:
            here, vertex = keys[0], items[0]
            queued = pop(keys, items, queued)
            if here > distance[vertex] or hops[vertex] == _LONGEST_DETOUR:
                continue
            settled += 1
            for slot in range(start[vertex], start[vertex + 1]):
                head, there = tail[arcs[slot] ^ 1], here + length[arcs[slot] >> 1]
                if there <= radius and there < distance[head]:
                    if distance[head] == np.inf:
                        reached[count], count = head, count + 1
                    distance[head], via[head], hops[head] = there, arcs[slot], hops[vertex] + 1
                    queued = push(keys, items, queued, there, head)
        for slot in range(start[source], start[source + 1]):
            edge, vertex = arcs[slot] >> 1, tail[arcs[slot] ^ 1]
            if length[edge] < np.inf and via[vertex] != arcs[slot]:
                found[rows, 0], length[edge] = edge, np.inf
                for hop in range(hops[vertex]):
                    found[rows, 1 + hop], vertex = via[vertex] >> 1, tail[via[vertex]]
                rows += 1
        for position in range(count):
            distance[reached[position]] = np.inf
    return rows
