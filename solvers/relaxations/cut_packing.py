"""The Steiner LP of one leaf, solved through its dual by a small simplex method.

With the amounts y already owned, the dual packs cuts S, with weights u, into edge prices π:

    maximise Σ u(S) − Σ y(e) π(e)   with   Σ {u(S): S is entered by a} ≤ π(e) for both arcs a of e,

and 0 ≤ π ≤ price. Any feasible point gives the Benders cut  cost ≥ Σ u − Σ π y, and y stands in the
objective only, so the last basis is always a feasible start. These programs are so small and so
many that calling a solver costs more than solving them, hence this kernel. The proof does not rest
on it: `_benders_cut` derives a valid cut from whatever weights it is given.

Only the tight arcs and the basic cuts and prices form the working basis, with a dense inverse.
"""

from typing import NamedTuple

import numpy as np

from kstage.instances.arrays import Floats, Indices, Mask, kernel
from kstage.instances.problems.steiner import Graph
from kstage.solvers.relaxations.flows import dual_ascent, violated_cut

_CUT, _SLACK = -1, -2
_TOLERANCE = 1e-9


class Bases(NamedTuple):
    """For each leaf: its basis, and the result of its last solve."""

    #: The number of slots in use; -1 before the first solve.
    size: Indices
    #: The tight arc of each slot, and its variable: an edge's price, or the cut into `sets`.
    arc: Indices
    edge: Indices
    sets: Mask
    #: The edges whose price is not basic, and stands at its upper bound.
    full: Mask
    owned: Floats
    constant: Floats
    slope: Floats
    usage: Floats


def empty_bases(leaves: int, vertices: int, edges: int) -> Bases:
    slots = 2 * edges + 1
    return Bases(
        np.full(leaves, -1),
        np.zeros((leaves, slots), np.int64),
        np.zeros((leaves, slots), np.int64),
        np.zeros((leaves, slots, vertices), np.bool_),
        np.zeros((leaves, edges), np.bool_),
        np.full((leaves, edges), -1.0),
        np.zeros(leaves),
        np.zeros((leaves, edges)),
        np.zeros((leaves, edges)),
    )


class _Simplex(NamedTuple):
    """`matrix[slot]` is a variable's column over all arcs; `inverse` is slots × tight arcs."""

    arc: Indices
    edge: Indices
    sets: Mask
    full: Mask
    matrix: Floats
    inverse: Floats
    value: Floats
    slack: Floats
    #: The entering column; its effect on the basic variables; and on the slacks.
    column: Floats
    direction: Floats
    residual: Floats
    work: Floats


@kernel
def solve_leaves(
    graph: Graph,
    price: Floats,
    start: Indices,
    clients: Indices,
    owned: Floats,
    bases: Bases,
    first: int,
    stride: int,
) -> int:
    """Bring every `stride`-th leaf up to date with `owned`."""
    arcs = len(graph.tail)
    matrix, inverse = np.empty((arcs + 1, arcs)), np.empty((arcs + 1, arcs + 1))
    rows, slots = np.empty((3, arcs)), np.empty((3, arcs + 1))
    pivots = 0
    for leaf in range(first, len(price), stride):
        changed = False
        for edge in range(arcs // 2):
            changed |= abs(owned[leaf, edge] - bases.owned[leaf, edge]) > 1e-13
            bases.owned[leaf, edge] = owned[leaf, edge]
        if not changed:
            continue
        lp = _Simplex(
            bases.arc[leaf], bases.edge[leaf], bases.sets[leaf], bases.full[leaf], matrix, inverse,
            slots[0], rows[0], rows[1], slots[1], rows[2], slots[2],
        )  # fmt: skip
        own = clients[start[leaf] : start[leaf + 1]]
        size = _factor(graph, lp, bases.size[leaf]) if bases.size[leaf] >= 0 else -1
        if size < 0:
            for edge in range(arcs // 2):
                lp.full[edge] = owned[leaf, edge] < 0.5
            _set_values(lp, 0, price[leaf], 1.0)
            size = dual_ascent(graph, lp.slack, own, lp.sets, lp.arc)[0]
            lp.edge[:size] = _CUT
            size = max(0, _factor(graph, lp, size))
        _set_values(lp, size, price[leaf], 1.0)
        usage = bases.usage[leaf]
        size, solved, n = _optimise(graph, lp, size, price[leaf], own, owned[leaf], usage)
        pivots += n
        bases.size[leaf] = size if solved else -1
        _set_values(lp, size, price[leaf], 0.0)
        bases.constant[leaf] = _benders_cut(lp, size, price[leaf], bases.slope[leaf])
    return pivots


@kernel
def _benders_cut(lp: _Simplex, size: int, price: Floats, slope: Floats) -> float:
    load, constant = lp.residual, 0.0
    load[:] = 0.0
    for slot in range(size):
        if lp.edge[slot] == _CUT and 0 < lp.value[slot] < np.inf:
            weight = lp.value[slot]
            constant += weight
            for arc in range(len(load)):
                load[arc] += weight * lp.matrix[slot, arc]
    for edge in range(len(price)):
        # A tree uses an edge once at most, so a load beyond the price costs no more than that.
        most = max(load[2 * edge], load[2 * edge + 1])
        slope[edge] = min(most, price[edge])
        constant -= most - slope[edge]
    return constant


@kernel
def _set_column(graph: Graph, column: Floats, edge: int, inside: Mask) -> None:
    if edge == _CUT:
        for arc in range(0, len(column), 2):
            tail, head = inside[graph.tail[arc]], inside[graph.tail[arc + 1]]
            column[arc], column[arc + 1] = head > tail, tail > head
    else:
        column[:] = 0.0
        column[2 * edge] = column[2 * edge + 1] = -1.0


@kernel
def _solve_column(lp: _Simplex, size: int) -> None:
    """Express `column` in the basis: `direction` over the slots, and `residual` over the arcs."""
    column, direction, residual, matrix = lp.column, lp.direction, lp.residual, lp.matrix
    direction[:size] = 0.0
    for row in range(size):
        entry = column[lp.arc[row]]
        if entry:
            for slot in range(size):
                direction[slot] += entry * lp.inverse[slot, row]
    for arc in range(len(column)):
        residual[arc] = column[arc]
    for slot in range(size):
        amount = direction[slot]
        if lp.edge[slot] >= 0:
            residual[2 * lp.edge[slot]] += amount
            residual[2 * lp.edge[slot] + 1] += amount
        elif amount:
            for arc in range(len(column)):
                residual[arc] -= amount * matrix[slot, arc]


@kernel
def _enter(lp: _Simplex, size: int, slot: int) -> None:
    """Put `column` into `slot`. A new slot, at `size`, comes with the newly tight `arc[size]`."""
    inverse, direction = lp.inverse, lp.direction
    if slot == size:
        # First let the arc's own slack fill the slot; the exchange below then replaces it.
        arc = lp.arc[size]
        for other in range(size):
            inverse[size, other] = inverse[other, size] = 0.0
        for other in range(size):
            entry = lp.matrix[other, arc]
            if entry:
                for row in range(size):
                    inverse[size, row] -= entry * inverse[other, row]
        inverse[size, size], direction[size] = 1.0, lp.residual[arc]
        size += 1
    pivot_row = lp.work
    for row in range(size):
        pivot_row[row] = inverse[slot, row] = inverse[slot, row] / direction[slot]
    for other in range(size):
        amount = direction[other]
        if other != slot and abs(amount) > 1e-14:
            for row in range(size):
                inverse[other, row] -= amount * pivot_row[row]
    for arc in range(len(lp.column)):
        lp.matrix[slot, arc] = lp.column[arc]


@kernel
def _factor(graph: Graph, lp: _Simplex, size: int) -> int:
    """Build the inverse of a stored basis. Returns its size, or -1 if it is singular."""
    for slot in range(size):
        _set_column(graph, lp.column, lp.edge[slot], lp.sets[slot])
        _solve_column(lp, slot)
        best = slot
        for row in range(slot + 1, size):
            if abs(lp.residual[lp.arc[row]]) > abs(lp.residual[lp.arc[best]]):
                best = row
        if abs(lp.residual[lp.arc[best]]) < 1e-7:
            return -1
        lp.arc[slot], lp.arc[best] = lp.arc[best], lp.arc[slot]
        _enter(lp, slot, slot)
    return size


@kernel
def _set_values(lp: _Simplex, size: int, price: Floats, blur: float) -> None:
    """The basic solution. With `blur`, arcs get slightly uneven room, which prevents cycling."""
    scale = 1e-300
    for edge in range(len(price)):
        scale += price[edge] * 1e-10 / len(price)
    for arc in range(len(lp.slack)):
        room = blur * scale * (1 + (arc * arc * 0.6180339887498949) % 1.0)
        lp.column[arc] = room + (price[arc >> 1] if lp.full[arc >> 1] else 0.0)
    _solve_column(lp, size)
    for slot in range(size):
        lp.value[slot] = lp.direction[slot]
    for arc in range(len(lp.slack)):
        lp.slack[arc] = lp.residual[arc]


@kernel
def _optimise(
    graph: Graph,
    lp: _Simplex,
    size: int,
    price: Floats,
    clients: Indices,
    owned: Floats,
    usage: Floats,
) -> tuple[int, bool]:
    """Primal simplex with cuts as generated columns. Returns the size, and whether it finished."""
    arcs, vertices = len(graph.tail), len(graph.start) - 1
    oriented, dual = np.zeros(arcs), np.empty(arcs + 1)
    inside, other = np.empty(vertices, np.bool_), np.empty(vertices, np.bool_)
    flow, creep, work = np.zeros(arcs), np.empty(arcs), np.empty((2, vertices), np.int64)
    basic, turn = np.zeros(len(price), np.bool_), 0
    for it in range(50 * arcs + 1):
        # The duals of the tight arcs are the leaf's orientation z.
        dual[:size], oriented[:], basic[:] = 0.0, 0.0, False
        for slot in range(size):
            gain = 1.0 if lp.edge[slot] == _CUT else -owned[lp.edge[slot]]
            if lp.edge[slot] >= 0:
                basic[lp.edge[slot]] = True
            if gain:
                for row in range(size):
                    dual[row] += gain * lp.inverse[slot, row]
        most, entering, freed, sign = _TOLERANCE, _CUT, -1, 1.0
        for row in range(size):
            oriented[lp.arc[row]] = dual[row]
            if -dual[row] > most:
                most, entering, freed = -dual[row], _SLACK, row
        for edge in range(len(price)):
            usage[edge] = oriented[2 * edge] + oriented[2 * edge + 1]
            gain = owned[edge] - usage[edge] if lp.full[edge] else usage[edge] - owned[edge]
            if gain > most and not basic[edge]:
                most, entering, sign = gain, edge, -1.0 if lp.full[edge] else 1.0
        if entering == _CUT:
            found, need, client = False, 1 - 10 * _TOLERANCE, 0
            for _ in range(len(clients)):
                client, turn = clients[turn], (turn + 1) % len(clients)
                if client and violated_cut(graph, oriented, client, need, inside, flow, work):
                    found = True
                    break
            if not found:
                return size, True, it
            # Of the violated cuts, one with few arcs, and slack in them, takes the longest step.
            lack = 1 - _entering(graph, oriented, inside)
            for arc in range(arcs):
                tightness = 1 - max(0.0, lp.slack[arc]) / (price[arc >> 1] + 1e-6)
                creep[arc] = oriented[arc] + 1e-3 * lack * (1 + 30 * (tightness * tightness) ** 2)
            violated_cut(graph, creep, client, 2.0, other, flow, work)
            if not other[0] and _entering(graph, oriented, other) < need:
                inside, other = other, inside
        if entering == _SLACK:
            lp.column[:] = 0.0
            lp.column[lp.arc[freed]] = 1.0
        else:
            _set_column(graph, lp.column, entering, inside)
        size = _pivot(lp, size, price, entering, sign, freed, inside)
        if size < 0:
            break
    return max(size, 0), False, it


@kernel
def _entering(graph: Graph, amounts: Floats, inside: Mask) -> float:
    total = 0.0
    for arc in range(len(amounts)):
        if inside[graph.tail[arc ^ 1]] and not inside[graph.tail[arc]]:
            total += amounts[arc]
    return total


@kernel
def _pivot(
    lp: _Simplex, size: int, price: Floats, entering: int, sign: float, freed: int, inside: Mask
) -> int:
    """Move `column` as far as it goes, and exchange it for what blocks it. Returns the size."""
    _solve_column(lp, size)
    step, leaving, blocked = price[entering] if entering >= 0 else np.inf, -1, -1
    for slot in range(size):
        rate, room = sign * lp.direction[slot], lp.value[slot]
        if rate < 0 and lp.edge[slot] >= 0:
            rate, room = -rate, price[lp.edge[slot]] - room
        if rate > 1e-7 and max(room, 0.0) < step * rate:
            step, leaving = max(room, 0.0) / rate, slot
    for arc in range(len(lp.slack)):
        rate = sign * lp.residual[arc]
        if rate > 1e-7 and max(lp.slack[arc], 0.0) < step * rate:
            step, leaving, blocked = max(lp.slack[arc], 0.0) / rate, size, arc
    if step == np.inf:
        return -1
    for slot in range(size):
        lp.value[slot] -= sign * step * lp.direction[slot]
    for arc in range(len(lp.slack)):
        lp.slack[arc] -= sign * step * lp.residual[arc]
    if entering >= 0:
        lp.full[entering] = leaving < 0 and sign > 0
    if leaving < 0:
        return size
    if leaving == size:
        lp.arc[size], lp.slack[blocked] = blocked, 0.0
    elif lp.edge[leaving] >= 0:
        lp.full[lp.edge[leaving]] = sign * lp.direction[leaving] < 0
    _enter(lp, size, leaving)
    size = max(size, leaving + 1)
    lp.edge[leaving], lp.value[leaving] = entering, step if sign > 0 else price[entering] - step
    if entering == _SLACK:
        # A basic slack needs neither slot nor row: the last of each takes its place.
        size -= 1
        lp.slack[lp.arc[freed]], lp.arc[freed] = step, lp.arc[size]
        lp.edge[leaving], lp.value[leaving], inside = lp.edge[size], lp.value[size], lp.sets[size]
        for arc in range(len(lp.slack)):
            lp.matrix[leaving, arc] = lp.matrix[size, arc]
        for row in range(size + 1):
            lp.inverse[leaving, row] = lp.inverse[size, row]
        for slot in range(size):
            lp.inverse[slot, freed] = lp.inverse[slot, size]
    for vertex in range(len(inside)):
        lp.sets[leaving, vertex] = inside[vertex]
    return size
