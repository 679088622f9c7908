"""Steiner tree. Each node owns a forest, whose trees are oriented away from their first vertices.

The root is vertex 0. Fact v is that an arc enters v: its in-degree.
"""

import heapq
import math
from collections import defaultdict
from functools import cache

import numpy as np

from kstage.bench.verification.schema import (
    ONE,
    Budget,
    Inequality,
    Invalid,
    Moats,
    Packing,
    Rule,
    fixed,
    index,
)
from kstage.instances.problems.steiner import SteinerTree

_SAFE_BITS = 62
#: NumPy passes over this many edges in one step of work.
_EDGES_PER_STEP = 10


class SteinerRules:
    def __init__(self, problem: SteinerTree) -> None:
        self._vertices = len(problem.vertices)
        #: Edge e has the arcs 2e and 2e + 1, and arc a runs from `tail[a]` to `tail[a ^ 1]`.
        self._tail: list[int] = problem.ends.ravel().tolist()
        #: The arcs that an orientation can have: no loops, and none into the root.
        self._arcs = {a for a, u in enumerate(self._tail) if self._tail[a ^ 1] not in (0, u)}
        self._into: list[list[int]] = [[] for _ in range(self._vertices)]
        for arc in self._arcs:
            self._into[self._tail[arc ^ 1]].append(arc)
        self._ends = problem.ends
        self._cut = cache(self._read_cut)

    def serves(self, owned: set[int], clients: set[int]) -> bool:
        reached, pending = {0}, [0]
        neighbours = defaultdict(list)
        for edge in owned:
            for arc in 2 * edge, 2 * edge + 1:
                neighbours[self._tail[arc]].append(self._tail[arc ^ 1])
        while pending:
            new = set(neighbours[pending.pop()]) - reached
            reached |= new
            pending += new
        return clients <= reached

    def derive(self, rule: Rule, parent: int, clients: set[int], budget: Budget) -> Inequality:
        if isinstance(rule, Moats):
            return self._moats(rule, clients, budget)
        if isinstance(rule, Packing):
            return self._packing(rule, clients, budget)
        raise Invalid("it has a rule for another problem than Steiner tree")

    def _moats(self, rule: Moats, clients: set[int], budget: Budget) -> Inequality:
        """Dual ascent, replayed. At the shares, any tree for `clients` costs at least its gain."""
        if len(rule.shares) != len(self._ends):
            raise Invalid("a rule of moats needs a share for each edge")
        budget.spend(len(self._tail))
        left, gain = [share for share in rule.shares for _ in range(2)], 0
        for client, radius in rule.steps:
            if client not in clients:
                raise Invalid(f"a moat surrounds vertex {client}, which is no client of its leaves")
            distance = self._distances(client, radius, left)
            budget.spend(1 + sum(len(self._into[vertex]) for vertex in distance))
            gain += distance.get(0, radius)
            for vertex, here in distance.items():
                for arc in self._into[vertex]:
                    left[arc] -= max(0, distance.get(self._tail[arc], radius) - here)
        terms = {edge: share * ONE for edge, share in enumerate(rule.shares) if share}
        return Inequality(gain * ONE, {}, {0: terms})

    def _distances(self, client: int, radius: int, length: list[int]) -> dict[int, int]:
        """To `client`, from each vertex that is nearer than `radius`."""
        distance: dict[int, int] = {}
        queue = [(0, client)]
        while queue and queue[0][0] < radius:
            here, vertex = heapq.heappop(queue)
            if vertex not in distance:
                distance[vertex] = here
                for arc in self._into[vertex]:
                    if self._tail[arc] not in distance:
                        heapq.heappush(queue, (here + length[arc], self._tail[arc]))
        return distance

    def _packing(self, rule: Packing, clients: set[int], budget: Budget) -> Inequality:
        """The loads on the node's arcs sum to at least `gain` plus the weighted in-degrees."""
        gain, terms = 0, {}
        load: dict[int, int] = defaultdict(int)
        for name, number in rule.cuts.items():
            inside, entering = self._cut(name)
            budget.spend(1 + len(inside) + len(entering))
            weight = fixed(number)
            if 0 not in inside and not inside.isdisjoint(clients):
                gain += weight
            for arc in entering:
                load[arc] += weight
        if rule.potentials:
            budget.spend(
                len(self._tail) + len(rule.potentials) * (1 + len(self._ends) // _EDGES_PER_STEP)
            )
            rise, loads = self._potentials(rule.potentials, clients)
            gain += rise
            for arc in self._arcs:
                load[arc] += loads[arc]
        for vertex, number in rule.degrees.items():
            for arc in self._into[index(vertex, self._vertices, "vertex")]:
                load[arc] += fixed(number)
            terms[len(self._ends) + vertex] = -fixed(number)
        for edge in {arc >> 1 for arc in load}:
            terms[edge] = max(load[arc] for arc in (2 * edge, 2 * edge + 1) if arc in self._arcs)
        return Inequality(gain, {rule.node: terms}, {})

    def _potentials(
        self, given: list[dict[int, float]], clients: set[int]
    ) -> tuple[int, list[int]]:
        """Their gain, and each arc's load. They are cut to a unit in which no sum leaves int64."""
        values = [np.fromiter(potential.values(), float) for potential in given]
        most = 2 * len(given) * max(np.abs(own).max(initial=1.0) for own in values)
        bits = _SAFE_BITS - math.frexp(most)[1]
        targets = np.array([0, *clients])
        gain, load = 0, np.zeros(self._ends.shape, np.int64)
        for potential, own in zip(given, values, strict=True):
            index(max(potential, default=0), self._vertices, "vertex")
            level = np.zeros(self._vertices, np.int64)
            level[list(potential)] = np.ldexp(own, bits).astype(np.int64)
            gain += int(level[targets].max() - level[0])
            at_ends = level[self._ends]
            load += np.maximum(at_ends[:, ::-1] - at_ends, 0)
        unit = fixed(2.0**-bits)
        return gain * unit, [amount * unit for amount in load.ravel().tolist()]

    def _read_cut(self, name: str) -> tuple[set[int], list[int]]:
        """The set whose vertex v is bit v of the hexadecimal `name`, and the arcs that enter it."""
        if not name or name.strip("0123456789abcdef"):
            raise Invalid("the name of a cut is no hexadecimal number")
        bits = reversed(format(int(name, 16), "b"))
        inside = {index(v, self._vertices, "vertex") for v, bit in enumerate(bits) if bit == "1"}
        return inside, [a for v in inside for a in self._into[v] if self._tail[a] not in inside]
