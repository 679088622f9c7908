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
    Forest,
    Inequality,
    Invalid,
    Moats,
    Packing,
    Rule,
    Table,
    fixed,
    index,
)
from kstage.instances import SteinerTree
from kstage.instances.support.arrays import Floats, Indices

#: Some vertices, and its values there. Elsewhere it is 0.
_Potential = tuple[Indices, Floats]

_FLOAT = np.dtype("<f4")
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
        first = self._first_vertices(owned)
        return all(first.get(client, client) == 0 for client in clients)

    def _first_vertices(self, edges: set[int]) -> dict[int, int]:
        """For each end of `edges`, the first vertex to which they connect it."""
        neighbours = defaultdict(list)
        for edge in edges:
            for arc in 2 * edge, 2 * edge + 1:
                neighbours[self._tail[arc]].append(self._tail[arc ^ 1])
        first: dict[int, int] = {}
        for start in sorted(neighbours):
            pending = [start]
            while pending:
                if (vertex := pending.pop()) not in first:
                    first[vertex] = start
                    pending += neighbours[vertex]
        return first

    def derive(self, rule: Rule, parent: int, clients: set[int], budget: Budget) -> Inequality:
        if isinstance(rule, Moats):
            return self._moats(rule, clients, budget)
        if isinstance(rule, Packing):
            return self._packing(rule, clients, budget)
        if isinstance(rule, Forest):
            return self._forest(rule, budget)
        raise Invalid("it has a rule for another problem than Steiner tree")

    def _forest(self, rule: Forest, budget: Budget) -> Inequality:
        """If the node owns all these edges, an arc enters all but the first vertex of each tree."""
        budget.spend(1 + len(rule.edges) + len(rule.degrees))
        edges = {index(edge, len(self._ends), "edge") for edge in rule.edges}
        first = self._first_vertices(edges)
        weights = {index(v, self._vertices, "vertex"): fixed(w) for v, w in rule.degrees.items()}
        gain = sum(weight for v, weight in weights.items() if first.get(v, v) < v)
        terms = {len(self._ends) + vertex: weight for vertex, weight in weights.items()}
        terms |= dict.fromkeys(edges, -gain)
        return Inequality(gain - gain * len(edges), {rule.node: terms}, {})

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
        if potentials := self._read_potentials(rule, budget):
            gain, loads = self._rises(potentials, clients)
            load.update((arc, loads[arc]) for arc in self._arcs)
        for name, number in rule.cuts.items():
            inside, entering = self._cut(name)
            budget.spend(1 + len(inside) + len(entering))
            weight = fixed(number)
            if 0 not in inside and not inside.isdisjoint(clients):
                gain += weight
            for arc in entering:
                load[arc] += weight
        for vertex, number in rule.degrees.items():
            weight = fixed(number)
            for arc in self._into[index(vertex, self._vertices, "vertex")]:
                load[arc] += weight
            terms[len(self._ends) + vertex] = -weight
        for arc, amount in load.items():
            opposite = load.get(arc ^ 1, 0) if arc ^ 1 in self._arcs else amount
            terms[arc >> 1] = amount if amount > opposite else opposite
        return Inequality(gain, {rule.node: terms}, {})

    def _read_potentials(self, rule: Packing, budget: Budget) -> list[_Potential]:
        width = -(-self._vertices // 8)
        count = len(rule.potentials) + (len(rule.table.bits) // width if rule.table else 0)
        if count:
            budget.spend(len(self._tail) + count * (1 + len(self._ends) // _EDGES_PER_STEP))
        potentials = _unpacked(rule.table, width) if rule.table else []
        for own in rule.potentials:
            index(max(own, default=0), self._vertices, "vertex")
            potentials.append((np.fromiter(own, np.int64), np.fromiter(own.values(), float)))
        for vertices, _ in potentials:
            index(int(vertices.max(initial=0)), self._vertices, "vertex")
        return potentials

    def _rises(self, potentials: list[_Potential], clients: set[int]) -> tuple[int, list[int]]:
        """Their gain, and each arc's load. They are cut to a unit in which no sum leaves int64."""
        most = 2 * len(potentials) * max(np.abs(own).max(initial=1.0) for _, own in potentials)
        bits = _SAFE_BITS - math.frexp(most)[1]
        targets = np.array([0, *clients])
        gain, load = 0, np.zeros(self._ends.shape, np.int64)
        for vertices, values in potentials:
            level = np.zeros(self._vertices, np.int64)
            level[vertices] = np.ldexp(values, bits).astype(np.int64)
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


def _unpacked(table: Table, width: int) -> list[_Potential]:
    """Its rows of bits have `width` bytes each."""
    size = _FLOAT.itemsize * int.from_bytes(table.bits).bit_count()
    if len(table.bits) % width or len(table.values) != size:
        raise Invalid("a table of potentials needs whole rows of bits, and a value for each")
    values = np.frombuffer(table.values, _FLOAT)
    if not np.isfinite(values).all():
        raise Invalid("a table of potentials has a value that is not finite")
    potentials, taken = [], 0
    for row in np.frombuffer(table.bits, np.uint8).reshape(-1, width):
        vertices = np.flatnonzero(np.unpackbits(row, bitorder="little"))
        own = values[taken : taken + len(vertices)]
        potentials.append((vertices, own.astype(float) * table.unit))
        taken += len(vertices)
    return potentials
