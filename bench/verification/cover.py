"""Vertex cover. Fact e is that edge e is covered."""

from collections import Counter
from itertools import combinations

from kstage.bench.verification.schema import (
    ONE,
    Budget,
    Clique,
    Cycle,
    Edge,
    Inequality,
    Invalid,
    Rule,
    Terms,
    index,
)
from kstage.instances import VertexCover


class CoverRules:
    def __init__(self, problem: VertexCover) -> None:
        self._ends: list[list[int]] = problem.ends.tolist()
        self._vertices = len(problem.vertices)
        self._edge = {frozenset(ends): edge for edge, ends in enumerate(self._ends)}

    def serves(self, owned: set[int], clients: set[int]) -> bool:
        return not any(owned.isdisjoint(self._ends[edge]) for edge in clients)

    def derive(self, rule: Rule, parent: int, clients: set[int], budget: Budget) -> Inequality:
        owned: dict[int, Terms] = {}
        bought: dict[int, Terms] = {}
        if isinstance(rule, Edge):
            # An edge becomes covered at a node only if one of its ends is bought there.
            edges, constant = [index(rule.edge, len(self._ends), "edge")], 0
            bought[rule.node] = dict.fromkeys(self._ends[rule.edge], ONE)
            owned[rule.node] = {}
            if parent >= 0:
                owned[parent] = {self._vertices + rule.edge: ONE}
        elif isinstance(rule, Cycle):
            # Half the sum of owned(u) + owned(v) + 2 uncovered(uv) ≥ 1 over the edges, rounded up.
            budget.spend(len(rule.edges))
            edges = [index(edge, len(self._ends), "edge") for edge in rule.edges]
            constant = (len(edges) + 1) // 2 - len(edges)
            degrees = Counter(end for edge in edges for end in self._ends[edge])
            owned[rule.node] = {end: (degree + 1) // 2 * ONE for end, degree in degrees.items()}
        elif isinstance(rule, Clique):
            # The j members that are not owned leave j (j − 1) / 2 ≥ t j − t (t + 1) / 2 uncovered.
            budget.spend(len(rule.vertices) ** 2)
            members = {index(vertex, self._vertices, "vertex") for vertex in rule.vertices}
            edges, t = (
                [self._edge.get(frozenset(two), -1) for two in combinations(members, 2)],
                rule.order,
            )
            if -1 in edges:
                raise Invalid(f"a clique lacks an edge, at node {rule.node}")
            constant = t * len(members) - t * (t + 1) // 2 - len(edges)
            owned[rule.node] = dict.fromkeys(members, t * ONE)
        else:
            raise Invalid("it has a rule for another problem than vertex cover")
        # Each subtracts covered(node, edge) for each of the edges. For a client that is 1.
        terms = owned[rule.node]
        for edge in edges:
            if edge in clients:
                constant += 1
            else:
                terms[self._vertices + edge] = terms.get(self._vertices + edge, 0) - ONE
        return Inequality(constant * ONE, owned, bought)
