"""The compiled moves of the local search. The plan is held as one solution for each leaf.

A leaf's *marginal price* for an element is (the plan's cost if the leaf uses it) − (its cost if
not). A leaf improves by solving its problem again at those prices: block coordinate descent. But
leaves cannot leave a shared purchase one at a time, so a *kick* changes all leaves of a subtree,
and is undone unless it pays.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from kstage.instances.kernels import kernel
from kstage.instances.support.arrays import Bits, Floats, Indices, Mask
from kstage.solvers.core.purchase_timing import Usage, adopt, leaf_prices
from kstage.solvers.local.heuristics import Tables, call, uniform

#: The usual `sharing` of `leaf_prices`, which is just enough to break ties.
TIE_BREAK = 0.02
#: A banned element costs a leaf this multiple of its full price.
_BAN = 3.0
#: The chance that a kick bans an element. Otherwise it makes one free.
_BAN_CHANCE = 0.5
#: The chance that the element made free is one that some leaf uses.
_IN_USE_CHANCE = 0.7
#: A kick at a single leaf also multiplies each price by a random factor in [1 − _NOISE, 1].
_NOISE = 0.5
#: Passing over this many elements counts as a step.
_SCANNED_PER_STEP = 32


class Solver(NamedTuple):
    """What it takes to solve a leaf, whose clients are `clients[start[leaf]:start[leaf + 1]]`."""

    #: The first argument of `call`.
    run: Any
    tables: Tables
    start: Indices
    clients: Indices
    stream: Bits
    #: One number: the steps taken so far.
    steps: Indices


@register_jitable
def _respond(solver: Solver, state: Usage, leaf: int, prices: Floats, focus: Indices) -> float:
    """Let `leaf` take a solution that costs no more at `prices`. Returns the change in cost."""
    current, solution = state.use[leaf], np.empty(len(prices), np.bool_)
    _copy(current, solution)
    clients = solver.clients[solver.start[leaf] : solver.start[leaf + 1]]
    arguments = solver.tables, prices, clients, solution, focus, solver.stream
    solver.steps[0] += call(solver.run, arguments)
    saving = 0.0
    for element in range(len(prices)):
        if solution[element] != current[element]:
            saving += -prices[element] if solution[element] else prices[element]
    return adopt(state, leaf, solution) if saving >= 0 else 0.0


@kernel
def sweep(
    solver: Solver,
    state: Usage,
    leaves: Indices,
    given: Floats,
    weights: Floats,
    sharing: float,
    focus: Indices,
) -> float:
    """Let each of `leaves` respond to its prices, and return the change in the plan's cost.

    Those are a sum of its `leaf_prices` and its row of `given`, with the two rows of `weights`.
    """
    change = 0.0
    for index in range(len(leaves)):
        leaf = leaves[index]
        prices = leaf_prices(state, leaf, sharing)
        for element in range(len(prices)):
            prices[element] *= weights[0, element]
            prices[element] += weights[1, element] * given[leaf, element]
        change += _respond(solver, state, leaf, prices, focus)
    return change


@kernel
def kick(solver: Solver, state: Usage, leaves: Indices, spans: Indices, until: int) -> float:
    """Ban an element in a subtree, or make it free there, and let the subtree's leaves respond.

    A row of `spans` is the range of `leaves` in one subtree. Kicks go on `until` that many steps
    have been taken. Returns the change in the plan's cost.
    """
    elements, stream = state.price.shape[1], solver.stream
    before = np.empty((len(leaves), elements), np.bool_)
    moved, focus = np.empty(len(leaves), np.int64), np.empty(elements + 1, np.int64)
    total = 0.0
    while solver.steps[0] < until:
        solver.steps[0] += elements // _SCANNED_PER_STEP + 1
        span = int(uniform(stream) * len(spans))
        first, last = spans[span, 0], spans[span, 1]
        ban = uniform(stream) < _BAN_CHANCE
        element = int(uniform(stream) * elements)
        if ban or uniform(stream) < _IN_USE_CHANCE:
            leaf = leaves[first + int(uniform(stream) * (last - first))]
            element = _random_member(state.use[leaf], stream)
        focus[0] = element
        noise = _NOISE * uniform(stream) if last - first == 1 else 0.0
        change, count = 0.0, 0
        for index in range(first, last):
            leaf = leaves[index]
            if state.use[leaf, element] == ban:
                _copy(state.use[leaf], before[count])
                prices = leaf_prices(state, leaf, TIE_BREAK)
                for other in range(elements if noise else 0):
                    prices[other] *= 1 - noise * uniform(stream)
                prices[element] = _BAN * state.price[leaf, element] if ban else 0.0
                change += _respond(solver, state, leaf, prices, focus[:1])
                moved[count] = leaf
                count += _list_differences(before[count], state.use[leaf], focus) > 1
        for index in range(count):
            leaf = moved[index]
            listed = _list_differences(before[index], state.use[leaf], focus)
            prices = leaf_prices(state, leaf, TIE_BREAK)
            change += _respond(solver, state, leaf, prices, focus[:listed])
        for index in range(count if change > 0 else 0):
            adopt(state, moved[index], before[index])
        total += min(change, 0.0)
    return total


def compile_kick() -> None:
    """Have `kick` compiled, by a call for no steps."""
    none, table = np.empty(0, np.int64), np.empty((0, 0))
    stream, steps = np.zeros(1, np.uint64), np.zeros(1, np.int64)
    solver = Solver(0, (none, none, none), none, none, stream, steps)
    kick(solver, Usage(none, table, table > 0, table), none, table.astype(np.int64), 0)


@kernel
def _random_member(members: Mask, stream: Bits) -> int:
    """Each is as likely. If there is none, the result is 0."""
    chosen = count = 0
    for element in range(len(members)):
        if members[element]:
            count += 1
            if uniform(stream) * count < 1:
                chosen = element
    return chosen


@kernel
def _list_differences(old: Mask, new: Mask, listed: Indices) -> int:
    """List where two solutions differ in `listed[1:end]`, and return `end`."""
    end = 1
    for element in range(len(old)):
        if old[element] != new[element]:
            listed[end] = element
            end += 1
    return end


@kernel
def _copy(source: Mask, target: Mask) -> None:
    for element in range(len(source)):
        target[element] = source[element]
