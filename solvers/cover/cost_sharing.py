"""The primal-dual algorithm for vertex cover, with partial payments (Theorem 5)."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kstage.instances.kernels import kernel, unsigned
from kstage.instances.problems.adjacency import Graph
from kstage.instances.problems.cover import VertexCover
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.cost_sharing import Claims, CostSharing, Paid, Solution
from kstage.solvers.kernels.heap import pop, push

#: A vertex with less than this part of its price left to pay is paid in full.
_ROUNDING = 1e-12


class RisingDuals(CostSharing[VertexCover]):
    """Every uncovered edge pays both its ends at one rate, until one is paid in full.

    Strictness needs the partial payments to carry over to later stages.

    Parameters
    ----------
    problem : VertexCover
        The problem to solve.

    Examples
    --------
    >>> import numpy as np
    >>> from kstage.instances import VertexCover
    >>> edge = VertexCover({"u": 1, "v": 3}, [("u", "v")])
    >>> found = RisingDuals(edge).solve(edge.costs, np.array([0]))
    >>> found.purchases.tolist(), found.payments.tolist()
    ([0], [1.0, 1.0])
    """

    claims = Claims(alpha=2, c_strictness=2, strictness=2, cross_monotone=False)
    partial_payments = True

    @cached_property
    def _graph(self) -> Graph:
        return Graph.from_ends(self.problem.ends, len(self.problem.costs))

    def solve(self, prices: Floats, clients: Indices) -> Solution:
        """Cover the edges `clients` at `prices`.

        Parameters
        ----------
        prices : ndarray of float
            One for each element; 0 for what is owned.
        clients : ndarray of int
            Indices into `problem.clients`.

        Returns
        -------
        Solution
            The vertices paid in full, the edges' duals as shares, and all payments.
        """
        demand = np.zeros((1, len(self.problem.ends)), np.bool_)
        demand[0, clients] = True
        state = self._run(np.array(prices, np.float64), np.zeros((1, len(prices))), demand)
        return Solution(state.full.nonzero()[0], state.dual[clients], prices - state.due)

    def augment(self, prices: Floats, paid: Paid, demand: Mask) -> None:
        """Serve many states at once.

        Parameters
        ----------
        prices : ndarray of float
            The full price of each element.
        paid : ndarray
            States × elements, as from `nothing_paid`. It is changed in place.
        demand : ndarray of bool
            States × clients: who is to be served.
        """
        self._run(prices, paid, demand)

    def _run(self, prices: Floats, paid: Paid, demand: Mask) -> "_State":
        """Returns the state in which the last row ends."""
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
