"""Random starts, and the random changes by which the search moves."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import TypeVar

from numpy.random import Generator

from kstage.bench.hunting.sketch import NO_FACILITY, Branch, Sketch, edge, rounded
from kstage.instances.problems.facility import FacilityLocation

T = TypeVar("T")

# Within these ranges every Z* is quick to prove, and no ratio is made of rounding errors.
_COSTS = 0.01, 100.0
_ODDS = 1e-3, 1.0
_INFLATIONS = 1.0, 30.0
_VERTICES, _EDGES, _LEAVES = 10, 18, 8
#: The most that prices grow over all the stages of a random start.
_START_GROWTH = 1e5


def random_sketch(kind: str, stages: int, rng: Generator) -> Sketch:
    """A connected graph, and one path through all the stages with a few branches off it."""
    vertices = range(rng.integers(2, 7))
    edges = {edge(vertex, int(rng.integers(vertex))) for vertex in vertices[1:]}
    edges |= {pair for pair in combinations(vertices, 2) if rng.random() < 0.3}
    spread = rng.uniform(0.1, 1)
    sketch = Sketch(
        kind,
        {vertex: _within(rng.lognormal(0, spread), _COSTS) for vertex in vertices},
        {ends: _within(rng.lognormal(0, spread), _COSTS) for ends in sorted(edges)},
        Branch(),
    )
    steepest, end = min(1 + rng.exponential(1.5), _START_GROWTH ** (1 / stages)), sketch.tree
    gentlest = _pick((1, steepest), rng)
    for _ in range(stages - 1):
        end.children = [Branch(inflation=_within(rng.uniform(gentlest, steepest), _INFLATIONS))]
        end = end.children[0]
    _draw_clients(sketch, end, rng)
    for _ in range(min(rng.geometric(0.6), 4) if stages > 1 else 0):
        _add_branch(sketch, rng)
    return sketch


def changed(sketch: Sketch, rng: Generator) -> Sketch:
    """A copy after one random move or a few, within the limits on size."""
    moves = _GRAPH_MOVES + (_TREE_MOVES if sketch.tree.children else [])
    while True:
        result = sketch.copy()
        for _ in range(rng.geometric(0.6)):
            _pick(moves, rng)(result, rng)
        small = len(result.prices) <= _VERTICES and len(result.lengths) <= _EDGES
        if small and len(result.leaves) <= _LEAVES and result.tree.stages == sketch.tree.stages:
            return result


def _pick(options: Sequence[T], rng: Generator) -> T:
    return options[int(rng.integers(len(options)))]


def _within(value: float, limits: tuple[float, float]) -> float:
    return rounded(min(max(value, limits[0]), limits[1]))


def _factor(rng: Generator) -> float:
    """Steps of all sizes: large ones explore, and small ones close in on a threshold."""
    return math.exp(rng.normal() * 10 ** rng.uniform(-1.8, 0.4))


def _scale_cost(sketch: Sketch, rng: Generator) -> None:
    table = _pick(sketch.cost_tables, rng)
    key = _pick(list(table), rng)
    table[key] = _within(table[key] * _factor(rng), _COSTS)


def _match_cost(sketch: Sketch, rng: Generator) -> None:
    """Algorithms go wrong where two options are nearly level."""
    table, other = _pick(sketch.cost_tables, rng), _pick(sketch.cost_tables, rng)
    level = _pick(list(other.values()), rng) * _pick((0.5, 1, 1, 2), rng)
    table[_pick(list(table), rng)] = _within(level * rng.lognormal(0, 0.02), _COSTS)


def _scale_vertex(sketch: Sketch, rng: Generator) -> None:
    vertex, factor = _pick(list(sketch.prices), rng), _factor(rng)
    for ends, length in sketch.lengths.items():
        if vertex in ends:
            sketch.lengths[ends] = _within(length * factor, _COSTS)
    if sketch.kind == FacilityLocation.kind and rng.random() < 0.5:
        sketch.prices[vertex] = _pick((0.0, NO_FACILITY), rng)
    else:
        sketch.prices[vertex] = _within(sketch.prices[vertex] * factor, _COSTS)


def _add_edge(sketch: Sketch, rng: Generator) -> None:
    """Between two vertices, or to a new one."""
    u = _pick(list(sketch.prices), rng)
    v = _pick([*sketch.prices.keys() - {u}, max(sketch.prices) + 1], rng)
    sketch.prices.setdefault(v, _pick(list(sketch.prices.values()), rng))
    length = _pick(list(sketch.lengths.values()), rng) * rng.lognormal(0, 0.5)
    known = sketch.possible_clients
    sketch.lengths[edge(u, v)] = _within(length, _COSTS)
    _pick(sketch.leaves, rng).clients |= set(sketch.possible_clients) - set(known)


def _add_hub(sketch: Sketch, rng: Generator) -> None:
    """A new vertex near one vertex and its neighbours: a shortcut that pays only when shared."""
    centre, hub = _pick(_pick(list(sketch.lengths), rng), rng), max(sketch.prices) + 1
    around = {ends: length for ends, length in sketch.lengths.items() if centre in ends}
    spoke = _within(_pick(list(around.values()), rng) * rng.uniform(0.4, 0.8), _COSTS)
    sketch.prices[hub] = sketch.prices[centre]
    for vertex in sorted({end for ends in around for end in ends}):
        sketch.lengths[edge(vertex, hub)] = spoke


def _twin_vertex(sketch: Sketch, rng: Generator) -> None:
    """A copy with the same edges and demand: whatever fools a policy once may do so twice."""
    vertex, twin = _pick(list(sketch.prices), rng), max(sketch.prices) + 1
    sketch.prices[twin] = sketch.prices[vertex]
    for ends, length in list(sketch.lengths.items()):
        if vertex in ends:
            sketch.lengths[edge(sum(ends) - vertex, twin)] = length
    for leaf in sketch.leaves:
        leaf.clients |= {
            (*(end for end in client if end != vertex), twin)
            for client in leaf.clients
            if vertex in client
        }


def _remove_part(sketch: Sketch, rng: Generator) -> None:
    part = _pick([*sketch.lengths, *((vertex,) for vertex in sketch.prices if vertex)], rng)
    if any(not set(part) <= set(ends) for ends in sketch.lengths):
        sketch.remove(part)


def _toggle_client(sketch: Sketch, rng: Generator) -> None:
    _pick(sketch.leaves, rng).clients ^= {_pick(sketch.possible_clients, rng)}


def _draw_clients(sketch: Sketch, leaf: Branch, rng: Generator) -> None:
    density = rng.uniform(-0.3, 1.2)
    leaf.clients = {client for client in sketch.possible_clients if rng.random() < density}


def _redraw_leaf(sketch: Sketch, rng: Generator) -> None:
    _draw_clients(sketch, _pick(sketch.leaves, rng), rng)


def _scale_odds(sketch: Sketch, rng: Generator) -> None:
    forks = [fork for fork in sketch.forks if len(fork.children) > 1] or sketch.forks
    siblings = _pick(forks, rng).children
    _pick(siblings, rng).odds *= _factor(rng) ** 2
    greatest = max(sibling.odds for sibling in siblings)
    for sibling in siblings:
        sibling.odds = _within(sibling.odds / greatest, _ODDS)


def _set_inflation(sketch: Sketch, rng: Generator) -> None:
    """Of one node, of siblings, or of the whole tree."""
    siblings = _pick(sketch.forks, rng).children
    one = _pick(siblings, rng)
    nearby, anew = one.inflation * _factor(rng), 1 + rng.exponential(1.5)
    inflation = _within(_pick((nearby, nearby, anew), rng), _INFLATIONS)
    for branch in _pick(([one], siblings, siblings, list(sketch.tree.walk())[1:]), rng):
        branch.inflation = inflation


def _add_branch(sketch: Sketch, rng: Generator) -> None:
    """A new leaf, or a copy of a sibling's subtree with one leaf drawn anew."""
    # The later the news, the less a policy can know, so half of all new branches come last.
    late = min(sketch.forks, key=lambda fork: fork.stages)
    siblings = _pick((late, _pick(sketch.forks, rng)), rng).children
    model = _pick(siblings, rng)
    branch = model.copy() if rng.random() < 0.5 else Branch(inflation=model.inflation)
    branch.odds = _within(model.odds * rng.lognormal(0, 1.5), (_ODDS[0], 1 / _ODDS[0]))
    _draw_clients(sketch, _pick([each for each in branch.walk() if not each.children], rng), rng)
    siblings.append(branch)


def _remove_branch(sketch: Sketch, rng: Generator) -> None:
    siblings = _pick(sketch.forks, rng).children
    if len(siblings) > 1:
        siblings.remove(_pick(siblings, rng))


def _delay(sketch: Sketch, rng: Generator) -> None:
    """Move a branch below its sibling, so that the news comes one stage later."""
    siblings = _pick(sketch.forks, rng).children
    moved, host = _pick(siblings, rng), _pick(siblings, rng)
    if moved is not host and host.children:
        siblings.remove(moved)
        moved.inflation = host.children[0].inflation
        host.children.append(moved)


def _extend_leaf(sketch: Sketch, rng: Generator) -> None:
    leaf = _pick(sketch.leaves, rng)
    leaf.children, leaf.clients = [Branch(1.0, leaf.inflation, clients=leaf.clients)], set()


Move = Callable[[Sketch, Generator], None]

# A move that stands twice is made twice as often.
_GRAPH_MOVES: list[Move] = [
    *[_scale_cost] * 4,
    *[_match_cost, _toggle_client] * 2,
    _scale_vertex,
    _add_edge,
    _add_hub,
    _twin_vertex,
    _remove_part,
    _redraw_leaf,
]
_TREE_MOVES: list[Move] = [
    *[_scale_odds, _set_inflation] * 2,
    _add_branch,
    _remove_branch,
    _delay,
    _extend_leaf,
]
