"""The reductions of a Steiner graph, replayed one by one with exact costs."""

from kstage.bench.verification.bounds import Model
from kstage.bench.verification.prices import ExactPrices, numerators
from kstage.bench.verification.schema import (
    Budget,
    Chains,
    DeadEnds,
    Detour,
    Invalid,
    Reduction,
    index,
)
from kstage.bench.verification.steiner import SteinerRules
from kstage.instances import Instance, SteinerTree


def reduced(instance: Instance, model: Model, steps: list[Reduction]) -> tuple[Model, ExactPrices]:
    """What `steps` leave of `instance` and its `model`. It has the same Z*."""
    problem = instance.problem
    if not isinstance(problem, SteinerTree):
        raise Invalid("it has reductions, which only Steiner tree has")
    costs = [row.tolist() for row in (problem.costs, *instance.tree.costs.values())]
    graph = _Graph(problem, {0}.union(*model.clients), costs, model.budget)
    for step in steps:
        graph.apply(step)
    edges = sorted(graph.ends)
    # Only the shape of this problem is used: its costs would be rounded sums.
    shape = SteinerTree(0, [(*sorted(graph.ends[edge]), 0) for edge in edges])
    number = {vertex: position for position, vertex in enumerate(shape.vertices)}
    clients = [{number[client] for client in own} for own in model.clients]
    small = Model(SteinerRules(shape), len(edges), model.parent, clients, model.budget)
    return small, ExactPrices(instance, [], [graph.parts[edge] for edge in edges])


class _Graph:
    """Vertices keep their numbers. An edge has the number of the first of its `parts`."""

    def __init__(
        self, problem: SteinerTree, terminals: set[int], costs: list[list[float]], budget: Budget
    ) -> None:
        """`costs` has the base costs, and then those of each node that has its own."""
        self._terminals, self._budget = terminals, budget
        #: Each row has its own unit, so only costs of one row may be compared.
        self._costs = [numerators(row)[0] for row in costs]
        self._varies = [len(set(own)) > 1 for own in zip(*costs, strict=True)]
        self.ends: dict[int, list[int]] = dict(enumerate(problem.ends.tolist()))
        self.parts = [[edge] for edge in self.ends]
        self._edges_at: list[set[int]] = [set() for _ in problem.vertices]
        for edge, ends in self.ends.items():
            for vertex in ends:
                self._edges_at[vertex].add(edge)

    def apply(self, step: Reduction) -> None:
        if isinstance(step, DeadEnds):
            for vertex in step.vertices:
                self._drop(*self._edges_of(vertex, degree=1))
        elif isinstance(step, Chains):
            for vertex in step.vertices:
                self._join(vertex, *self._edges_of(vertex, degree=2))
        elif isinstance(step, Detour):
            self._check_detour(step.edge, step.path)
            self._drop(step.edge)
        else:
            self._drop_detached()

    def _edges_of(self, vertex: int, degree: int) -> list[int]:
        """The edges of a vertex that is no terminal, and has that degree and no loop."""
        self._budget.spend(len(self._costs))
        edges = sorted(self._edges_at[index(vertex, len(self._edges_at), "vertex")])
        if vertex in self._terminals:
            raise Invalid(f"a reduction removes vertex {vertex}, which is the root or a client")
        if len(edges) != degree or any(self.ends[edge] == [vertex, vertex] for edge in edges):
            raise Invalid(f"a reduction needs vertex {vertex} to have degree {degree}, and no loop")
        return edges

    def _join(self, vertex: int, first: int, second: int) -> None:
        if self._varies[first] or self._varies[second]:
            raise Invalid(f"a reduction joins edges at vertex {vertex} whose costs vary by node")
        ends = [self._other_end(edge, vertex) for edge in (first, second)]
        self._drop(first)
        self._drop(second)
        self.ends[first] = ends
        for end in ends:
            self._edges_at[end].add(first)
        for row in self._costs:
            row[first] += row[second]
        fewer, more = sorted((self.parts[first], self.parts[second]), key=len)
        more += fewer
        self.parts[first] = more

    def _check_detour(self, edge: int, path: list[int]) -> None:
        self._budget.spend(len(self._costs) * (1 + len(path)))
        if edge in path or any(own not in self.ends for own in (edge, *path)):
            raise Invalid(f"the detour for edge {edge} names that edge, or one that is not there")
        ends = self.ends[edge]
        if self._walk(ends[0], path) != ends[1] and self._walk(ends[1], path) != ends[0]:
            raise Invalid(f"the detour for edge {edge} is no path between its ends")
        if any(sum(row[own] for own in path) > row[edge] for row in self._costs):
            raise Invalid(f"the detour for edge {edge} costs more than the edge")

    def _walk(self, vertex: int, path: list[int]) -> int | None:
        """Where `path` leads from `vertex`, if it does."""
        for edge in path:
            if vertex not in self.ends[edge]:
                return None
            vertex = self._other_end(edge, vertex)
        return vertex

    def _drop_detached(self) -> None:
        self._budget.spend(1 + len(self.ends))
        reached, pending = set(), [0]
        while pending:
            if (vertex := pending.pop()) not in reached:
                reached.add(vertex)
                pending += (self._other_end(edge, vertex) for edge in self._edges_at[vertex])
        for edge in [edge for edge, ends in self.ends.items() if ends[0] not in reached]:
            self._drop(edge)

    def _other_end(self, edge: int, vertex: int) -> int:
        return sum(self.ends[edge]) - vertex

    def _drop(self, edge: int) -> None:
        for vertex in self.ends.pop(edge):
            self._edges_at[vertex].discard(edge)
