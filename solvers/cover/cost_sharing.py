"""Primal-dual algorithms for vertex cover, with partial payments (Theorem 5 and Result 1)."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kstage.instances import VertexCover
from kstage.instances.kernels import kernel, unsigned
from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.cost_sharing import Claims, CostSharing, Paid, Solution
from kstage.solvers.kernels.heap import pop, push

#: A vertex with less than this part of its price left to pay is paid in full.
_ROUNDING = 1e-12


class EdgeByEdge(CostSharing[VertexCover]):
    """Result 1: each edge in turn pays both its ends what is left to pay of the cheaper one.

    `solve` takes the edges as they are listed. `augment` takes them by their rank in `demand`,
    which is 0 for an absent edge, and equal ranks by index. Only its α is proved, and used.
    """

    claims = Claims(alpha=2, c_strictness=2, strictness=2, cross_monotone=False)
    partial_payments = True

    def solve(self, prices: Floats, clients: Indices) -> Solution:
        prices, paid = np.array(prices, np.float64), np.zeros(len(prices))
        duals = _pay_in_turn(self.problem.ends[clients], prices, paid)
        return Solution(np.flatnonzero(paid == 1), duals, prices * paid)

    def augment(self, prices: Floats, paid: Paid, demand: Mask) -> None:
        for row, ranks in zip(paid, demand, strict=True):
            edges = ranks.nonzero()[0]
            _pay_in_turn(self.problem.ends[edges[ranks[edges].argsort(kind="stable")]], prices, row)


@kernel
def _pay_in_turn(ends: Indices, prices: Floats, paid: Floats) -> Floats:
    """Raise `paid`, the paid part of each vertex, edge by edge. Returns the edges' duals."""
    duals = np.zeros(len(ends))
    for edge in range(len(ends)):
        u, v = ends[edge, 0], ends[edge, 1]
        if paid[u] == 1 or paid[v] == 1:
            continue
        due_u, due_v = prices[u] * (1 - paid[u]), prices[v] * (1 - paid[v])
        duals[edge] = dual = min(due_u, due_v)
        paid[u] = 1.0 if due_u == dual else min(1.0, paid[u] + dual / prices[u])
        paid[v] = 1.0 if due_v == dual else min(1.0, paid[v] + dual / prices[v])
    return duals


class RisingDuals(CostSharing[VertexCover]):
    """Every uncovered edge pays both its ends at one rate, until one is paid in full.

    Strictness needs the partial payments to carry over to later stages.

    Parameters
    ----------
    problem : VertexCover

    Examples
    --------
    >>> from kstage.instances import VertexCover
    >>> edge = VertexCover({"u": 1, "v": 3}, [("u", "v")])
    >>> found = RisingDuals(edge).solve(edge.costs, np.array([0]))
    >>> found.purchases.tolist(), found.payments.tolist()
    ([0], [1.0, 1.0])
    """

    claims = Claims(alpha=2, c_strictness=2, strictness=2, cross_monotone=False)
    partial_payments = True
    _ordered = EdgeByEdge

    @staticmethod
    def _improved_bound(stages: int) -> float:
        """Its shares are in the core, so the optimum of a sample at most doubles in a stage."""
        return 2.0 * (2**stages - 1)

    @cached_property
    def _graph(self) -> Graph:
        return Graph.from_ends(self.problem.ends, len(self.problem.costs))

    def solve(self, prices: Floats, clients: Indices) -> Solution:
        demand = np.zeros((1, len(self.problem.ends)), np.bool_)
        demand[0, clients] = True
        state = self._run(np.array(prices, np.float64), np.zeros((1, len(prices))), demand)
        return Solution(state.full.nonzero()[0], state.dual[clients], prices - state.due)

    def augment(self, prices: Floats, paid: Paid, demand: Mask) -> None:
        self._run(prices, paid, demand)

    def _run(self, prices: Floats, paid: Paid, demand: Mask) -> "_State":
        """Augment each row of `paid`, and return the state in which the last one ends."""
        vertices, edges = len(prices), len(self.problem.ends)
        state = _State(
            due=np.empty(vertices),
            full=np.empty(vertices, np.bool_),
            dual=np.zeros(edges),
            rising=np.zeros(edges, np.bool_),
        )
        _augment(self._graph, prices, paid, demand, state)
        return state


class _State(NamedTuple):
    #: By vertex: what is left to pay, and whether it is bought.
    due: Floats
    full: Mask
    #: By edge. No dual is rising before or after a run.
    dual: Floats
    rising: Mask


@kernel
def _augment(graph: Graph, prices: Floats, paid: Floats, demand: Mask, state: _State) -> None:
    residual, clients = np.empty(len(prices)), np.empty(len(state.dual) + 1, np.int64)
    for row in range(len(paid)):
        for vertex in range(len(prices)):
            residual[vertex] = prices[vertex] * (1.0 - paid[row, vertex])
        count = 0
        for edge in range(len(state.dual)):
            clients[unsigned(count)] = edge
            count += demand[row, edge]
        _raise_duals(graph, residual, clients[:count], state)
        for vertex in range(len(prices)):
            if state.full[vertex]:
                paid[row, vertex] = 1.0
            elif state.due[vertex] < residual[vertex]:
                paid[row, vertex] = 1.0 - state.due[vertex] / prices[vertex]


@kernel
def _raise_duals(graph: Graph, price: Floats, clients: Indices, state: _State) -> None:
    """A vertex's `due` is as of the time `since`, and falls at the `rate` of its rising edges."""
    vertices = len(price)
    due, full = state.due, state.full
    dual, rising = state.dual, state.rising
    rate, since = np.empty(vertices), np.empty(vertices)
    for vertex in range(vertices):
        due[vertex], full[vertex] = price[vertex], False
        rate[vertex] = since[vertex] = 0.0
    for position in range(len(clients)):
        edge = clients[position]
        u, v = graph.tail[2 * edge], graph.tail[2 * edge + 1]
        if price[u] == 0 or price[v] == 0:
            full[u if price[u] == 0 else v] = True
        else:
            rising[edge] = True
            rate[u] += 1.0
            rate[v] += u != v
    keys, items = np.empty(vertices), np.empty(vertices, np.int64)
    size = 0
    for vertex in range(vertices):
        if rate[vertex]:
            size = push(keys, items, size, due[vertex] / rate[vertex], vertex)
    while size:
        time, vertex = keys[0], items[0]
        size = pop(keys, items, size)
        if not rate[vertex]:
            continue
        # Rates only fall, so an entry that is out of date is early, and goes back in.
        paid_at = since[vertex] + due[vertex] / rate[vertex]
        if paid_at > time:
            size = push(keys, items, size, paid_at, vertex)
            continue
        due[vertex], rate[vertex], full[vertex] = 0.0, 0.0, True
        for slot in range(graph.start[vertex], graph.start[vertex + 1]):
            arc = graph.arcs[slot]
            other = graph.tail[arc ^ 1]
            if rising[arc >> 1]:
                rising[arc >> 1], dual[arc >> 1] = False, time
                if other != vertex:
                    due[other] -= rate[other] * (time - since[other])
                    rate[other], since[other] = rate[other] - 1.0, time
                    if due[other] <= _ROUNDING * price[other]:
                        due[other], full[other] = 0.0, True
