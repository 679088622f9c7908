"""Directed cuts between the root and a client: found by maximum flow, or packed by dual ascent."""

import numpy as np

from kstage.instances.kernels import kernel, signed, unsigned
from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.kernels.heap import pop, push

#: An arc with no more capacity left than this is saturated.
_FLOW_NOISE = 1e-9
#: Dual ascent raises a cut unless it has this many times the arcs of another client's last cut.
_LARGER_CUT = 1.25


@kernel
def violated_cut(
    graph: Graph,
    capacity: Floats,
    client: int,
    need: float,
    inside: Mask,
    flow: Floats,
    work: Indices,
) -> bool:
    """Whether less than `need` can flow from the root to `client`.

    If so, `inside` is the smallest client's side of a minimum cut. `flow` (arcs; zero before and
    after) and `work` (2 × vertices) are scratch space.
    """
    queue, via = work[0], work[1]
    total, dirty = 0.0, False
    while total < need:
        for vertex in range(len(inside)):
            inside[vertex] = False
        inside[client], queue[0] = True, client
        head, size = 0, 1
        while head < size and not inside[0]:
            vertex = queue[head]
            head += 1
            for slot in range(unsigned(graph.start[vertex]), unsigned(graph.start[vertex + 1])):
                arc = unsigned(graph.arcs[slot] ^ 1)
                tail = unsigned(graph.tail[arc])
                if capacity[arc] - flow[arc] > _FLOW_NOISE and not inside[tail]:
                    inside[tail], via[tail], queue[size] = True, arc, tail
                    size += 1
        if not inside[0]:
            break
        amount, vertex = need, 0
        while vertex != client:
            amount = min(amount, capacity[via[vertex]] - flow[via[vertex]])
            vertex = graph.tail[via[vertex] ^ 1]
        total, vertex = total + amount, 0
        while vertex != client and total < need:
            flow[via[vertex]] += amount
            flow[via[vertex] ^ 1] -= amount
            vertex, dirty = graph.tail[via[vertex] ^ 1], True
    if dirty:
        for arc in range(len(flow)):
            flow[arc] = 0.0
    return total < need


@kernel
def dual_ascent(
    graph: Graph, reduced: Floats, clients: Indices, sets: Mask, arcs: Indices
) -> tuple[int, float]:
    """Wong's dual ascent: pack cuts into the arcs' prices, and leave the rest in `reduced`.

    Cut i enters `sets[i]` and exhausts `arcs[i]`; as many are recorded as there is room for.
    Returns their number and the lower bound.
    """
    vertices = len(graph.start) - 1
    inside, active = np.empty(vertices, np.bool_), np.empty(vertices, np.bool_)
    queue, border = np.empty(vertices, np.int64), np.empty(len(reduced), np.int64)
    for vertex in range(vertices):
        inside[vertex], active[vertex] = False, vertex == 0
    # The client whose cut had the fewest arcs goes next, since a small cut uses up the least.
    keys, items = np.empty(len(clients) + 1), np.empty(len(clients) + 1, np.int64)
    waiting, count, bound = signed(0), 0, 0.0
    for position in range(len(clients)):
        if not active[clients[position]]:
            active[clients[position]] = True
            waiting = push(keys, items, waiting, 0.0, clients[position])
    while waiting:
        client = items[0]
        waiting = pop(keys, items, waiting)
        inside[client], queue[0] = True, client
        head, size, width = 0, 1, 0
        while head < size and active[client]:
            for slot in range(graph.start[queue[head]], graph.start[queue[head] + 1]):
                arc = graph.arcs[slot] ^ 1
                tail = graph.tail[arc]
                if not inside[tail] and reduced[arc] > 0:
                    border[width] = arc
                    width += 1
                elif not inside[tail]:
                    inside[tail], queue[size] = True, tail
                    size += 1
                    active[client] &= not active[tail]
            head += 1
        entering, tightest = 0, -1
        for position in range(width):
            arc = border[position]
            if not inside[graph.tail[arc]]:
                border[entering] = arc
                entering += 1
                if tightest < 0 or reduced[arc] < reduced[tightest]:
                    tightest = arc
        if active[client] and tightest >= 0 and reduced[tightest] < np.inf:
            if not waiting or entering <= _LARGER_CUT * keys[0]:
                step = reduced[tightest]
                for position in range(entering):
                    reduced[border[position]] -= step
                bound += step
                if count < len(arcs):
                    for vertex in range(vertices):
                        sets[count, vertex] = inside[vertex]
                    arcs[count] = tightest
                    count += 1
            waiting = push(keys, items, waiting, 1.0 * entering, client)
        for position in range(size):
            inside[queue[position]] = False
    return count, bound


@kernel
def entering_amount(graph: Graph, amounts: Floats, inside: Mask) -> float:
    """The sum of `amounts` over the arcs that enter `inside`."""
    total = 0.0
    for arc in range(len(amounts)):
        tail, head = unsigned(graph.tail[arc]), unsigned(graph.tail[arc ^ 1])
        total += amounts[arc] * (inside[head] > inside[tail])
    return total
