"""The basis of the cut-packing LP of a leaf in `benders`, and the pivots on it.

Only the tight arcs and the basic variables form the working basis, which has a dense inverse.
A variable below the number of edges is that edge's price. Any other is the weight of a cut.
"""

from typing import NamedTuple

import numpy as np

from kstage.instances.kernels import kernel, signed, unsigned
from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Floats, Indices, Mask

#: Stands for the slack of a tight arc, when that enters the basis.
SLACK = -1
#: An entry of a column below this is rounding noise.
_NOISE = 1e-12
#: No pivot may be smaller than this.
_LEAST_PIVOT = 1e-7
#: The multiples of this have evenly spread fractional parts, which perturb the prices.
_GOLDEN_RATIO = 0.6180339887498949


class Simplex(NamedTuple):
    """Slot s holds `variable[s]`, and row s the tight `arc[s]`. `inverse` is slots × rows."""

    arc: Indices
    variable: Indices
    #: The vertices that the cut in each slot enters.
    sets: Mask
    #: The edges whose price is not basic, and stands at its upper bound.
    full: Mask
    #: A column's arcs are `members[slot, :width[slot]]`. The last slot is the entering one's.
    members: Indices
    width: Indices
    inverse: Floats
    value: Floats
    slack: Floats
    #: The entering column's effect on the basic variables, and on the slacks.
    direction: Floats
    residual: Floats
    work: Floats


@kernel
def set_column(graph: Graph, lp: Simplex, variable: int, inside: Mask) -> float:
    """Make `variable` the entering one. Returns the sign of its column's entries."""
    members, width = lp.members[-1], 0
    if variable < len(lp.full):
        members[0], members[1] = 2 * variable, 2 * variable + 1
        lp.width[-1] = 2
        return -1.0
    tail = graph.tail
    for arc in range(len(tail)):
        members[unsigned(width)] = arc
        width += inside[unsigned(tail[arc ^ 1])] > inside[unsigned(tail[arc])]
    lp.width[-1] = width
    return 1.0


@kernel
def solve_column(lp: Simplex, size: int, entry: float) -> None:
    """Express the entering column in the basis, as `direction` and `residual`."""
    residual, members = lp.residual, lp.members
    for arc in range(len(residual)):
        residual[arc] = 0.0
    for position in range(lp.width[-1]):
        residual[members[-1, position]] = entry
    express(lp, size)


@kernel
def express(lp: Simplex, size: int) -> None:
    """Take from `residual`, a vector over the arcs, what makes it 0 on the tight ones."""
    direction, residual, members, inverse = lp.direction, lp.residual, lp.members, lp.inverse
    for slot in range(size):
        direction[slot] = 0.0
    for row in range(size):
        entry = residual[lp.arc[row]]
        if entry:
            for slot in range(size):
                direction[slot] += entry * inverse[slot, row]
    for slot in range(size):
        amount = direction[slot] if lp.variable[slot] >= len(lp.full) else -direction[slot]
        if abs(amount) > _NOISE:
            for position in range(lp.width[slot]):
                residual[unsigned(members[slot, position])] -= amount
        else:
            direction[slot] = 0.0


@kernel
def _enter(graph: Graph, lp: Simplex, size: int, slot: int) -> None:
    """Put the entering column into `slot`. A new slot, at `size`, comes with a new `arc[size]`."""
    inverse, direction, pivot_row = lp.inverse, lp.direction, lp.work
    if slot == size:
        # First let the arc's own slack fill the slot; the exchange below then replaces it.
        arc = lp.arc[size]
        tail, head = graph.tail[arc], graph.tail[arc ^ 1]
        for other in range(size):
            pivot_row[other] = inverse[other, size] = 0.0
        for other in range(size):
            if lp.variable[other] < len(lp.full):
                entry = -1.0 if lp.variable[other] == arc >> 1 else 0.0
            else:
                entry = 1.0 if lp.sets[other, head] > lp.sets[other, tail] else 0.0
            if entry:
                for row in range(size):
                    pivot_row[row] -= entry * inverse[other, row]
        pivot_row[size], direction[size] = 1.0, lp.residual[arc]
        size += 1
    else:
        for row in range(size):
            pivot_row[row] = inverse[slot, row]
    scale = 1 / direction[slot]
    for row in range(size):
        pivot_row[row] = inverse[slot, row] = pivot_row[row] * scale
    for other in range(size):
        amount = direction[other]
        if amount and other != slot:
            for row in range(size):
                inverse[other, row] -= amount * pivot_row[row]
    _copy_members(lp, len(lp.width) - 1, slot)


@kernel
def _copy_members(lp: Simplex, source: int, slot: int) -> None:
    lp.width[slot] = lp.width[source]
    for position in range(lp.width[source]):
        lp.members[slot, position] = lp.members[source, position]


@kernel
def factor(graph: Graph, lp: Simplex, size: int) -> int:
    """Build the inverse of a stored basis. Returns its size, or -1 if it is singular."""
    for slot in range(size):
        solve_column(lp, slot, set_column(graph, lp, lp.variable[slot], lp.sets[slot]))
        best = slot
        for row in range(slot + 1, size):
            if abs(lp.residual[lp.arc[row]]) > abs(lp.residual[lp.arc[best]]):
                best = row
        if abs(lp.residual[lp.arc[best]]) < _LEAST_PIVOT:
            return -1
        lp.arc[slot], lp.arc[best] = lp.arc[best], lp.arc[slot]
        _enter(graph, lp, slot, slot)
    return size


@kernel
def set_values(lp: Simplex, size: int, price: Floats, perturbation: float) -> None:
    """The basic solution. Arcs get uneven room of about `perturbation` times the mean price."""
    scale = 1e-300
    for edge in range(len(price)):
        scale += price[edge] * perturbation / len(price)
    for arc in range(len(lp.slack)):
        spread = arc * arc * _GOLDEN_RATIO
        room = scale * (1 + (spread - int(spread))) if perturbation else 0.0
        lp.residual[arc] = room + (price[arc >> 1] if lp.full[arc >> 1] else 0.0)
    express(lp, size)
    for slot in range(size):
        lp.value[slot] = lp.direction[slot]
    for arc in range(len(lp.slack)):
        lp.slack[arc] = lp.residual[arc]


@kernel
def pivot(
    graph: Graph,
    lp: Simplex,
    size: int,
    price: Floats,
    entering: int,
    gain: float,
    freed: int,
    inside: Mask,
    dual: Floats,
) -> int:
    """Move `entering` as far as it goes, and exchange it for what blocks it.

    `gain` is its reduced cost; a slack is that of row `freed`; a cut enters `inside`. `dual`, over
    the arcs, is kept up to date. Returns the new size, or -1 if nothing blocks.
    """
    is_price = 0 <= entering < len(price)
    sign = 1.0 if gain > 0 else -1.0
    if entering == SLACK:
        lp.members[-1, 0], lp.width[-1] = lp.arc[freed], 1
    solve_column(lp, size, 1.0 if entering == SLACK else set_column(graph, lp, entering, inside))
    # The ratio test: the entering price's own bound, the basic variables, then the other arcs.
    step = price[entering] if is_price else np.inf
    leaving, blocked = signed(-1), -1
    for slot in range(size):
        rate, room = sign * lp.direction[slot], lp.value[slot]
        if rate < 0 and lp.variable[slot] < len(price):
            rate, room = -rate, price[lp.variable[slot]] - room
        if rate > _LEAST_PIVOT and max(room, 0.0) < step * rate:
            step, leaving = max(room, 0.0) / rate, slot
    for arc in range(len(lp.slack)):
        rate = sign * lp.residual[arc]
        if rate > _LEAST_PIVOT and max(lp.slack[arc], 0.0) < step * rate:
            step, leaving, blocked = max(lp.slack[arc], 0.0) / rate, size, arc
    if step == np.inf:
        return -1
    for slot in range(size):
        lp.value[slot] -= sign * step * lp.direction[slot]
    for arc in range(len(lp.slack)):
        lp.slack[arc] -= sign * step * lp.residual[arc]
    if is_price:
        lp.full[entering] = leaving < 0 and sign > 0
    if leaving < 0:
        return size
    if leaving == size:
        lp.arc[size], lp.slack[blocked] = blocked, 0.0
    elif lp.variable[leaving] < len(price):
        lp.full[lp.variable[leaving]] = sign * lp.direction[leaving] < 0
    _enter(graph, lp, size, leaving)
    size = max(size, leaving + 1)
    for row in range(size):
        dual[lp.arc[row]] += gain * lp.inverse[leaving, row]
    lp.variable[leaving] = entering
    lp.value[leaving] = step if sign > 0 else price[entering] - step
    if entering == SLACK:
        # A basic slack needs neither slot nor row: the last of each takes its place.
        size -= 1
        dual[lp.arc[freed]], lp.slack[lp.arc[freed]] = 0.0, step
        lp.arc[freed] = lp.arc[size]
        lp.variable[leaving], lp.value[leaving] = lp.variable[size], lp.value[size]
        inside = lp.sets[size]
        _copy_members(lp, size, leaving)
        for row in range(size + 1):
            lp.inverse[leaving, row] = lp.inverse[size, row]
        for slot in range(size):
            lp.inverse[slot, freed] = lp.inverse[slot, size]
    for vertex in range(len(inside)):
        lp.sets[leaving, vertex] = inside[vertex]
    return size
