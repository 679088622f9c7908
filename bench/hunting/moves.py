"""Random starts, and the random changes by which the search moves."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import TypeVar

from numpy.random import Generator

from kstage.bench.hunting.sketch import NOT_FOR_SALE, Sketch, SketchNode, edge, rounded
from kstage.instances import Problem

T = TypeVar("T")

# Within these ranges every Z* is quick to prove, and no ratio is made of rounding errors.
_COSTS = 0.01, 100.0
_ODDS = 1e-3, 1.0
_INFLATIONS = 1.0, 30.0
_PRICE_FACTORS = 0.01, 100.0
_QUANTITIES = 0.01, 100.0
_VERTICES = 10
_EDGES = 18
_LEAVES = 8

#: The most that prices grow over all the stages of a random start.
_START_GROWTH = 1e5
#: The most vertices of a start.
_START_VERTICES = 6
#: The most branches off a start's main path.
_START_BRANCHES = 4
#: The chance of each edge of a start beyond its spanning tree.
_START_DENSITY = 0.3
#: The range of the standard deviation of a start's log costs.
_START_SPREAD = 0.1, 1.0

#: The chance to stop after each move, and after each branch of a start.
_STOP_CHANCE = 0.6
#: The mean excess over 1 of an inflation that is drawn anew.
_MEAN_INFLATION = 1.5
#: The range of log10 of the standard deviation of a step's logarithm.
_STEP_EXPONENTS = -1.8, 0.4
#: The standard deviation of the logarithm of a cost that is set to match another.
_MATCH_SPREAD = 0.02
#: The same for a new edge's length.
_LENGTH_SPREAD = 0.5
#: The same for a new node's odds.
_ODDS_SPREAD = 1.5
#: The length of a hub's spokes, relative to an edge that they bypass.
_SPOKES = 0.4, 0.8
#: The chance of each client in a new leaf. It reaches past 0 and 1 for empty and full leaves.
_CLIENT_DENSITY = -0.3, 1.2


Move = Callable[[Sketch, Generator], None]


def random_sketch(
    problem: type[Problem], stages: int, rng: Generator, features: frozenset[str] = frozenset()
) -> Sketch:
    """A connected graph, and one path through all the stages with a few branches off it."""
    vertices = range(rng.integers(2, _START_VERTICES + 1))
    edges = {edge(vertex, int(rng.integers(vertex))) for vertex in vertices[1:]}
    edges |= {pair for pair in combinations(vertices, 2) if rng.random() < _START_DENSITY}
    spread = rng.uniform(*_START_SPREAD)
    sketch = Sketch(
        problem,
        {vertex: _within(rng.lognormal(0, spread), _COSTS) for vertex in vertices},
        {ends: _within(rng.lognormal(0, spread), _COSTS) for ends in sorted(edges)},
        SketchNode(),
        features,
    )
    steepest = min(1 + rng.exponential(_MEAN_INFLATION), _START_GROWTH ** (1 / stages))
    gentlest = _pick((1, steepest), rng)
    end = sketch.tree
    for _ in range(stages - 1):
        end.children = [SketchNode(inflation=_within(rng.uniform(gentlest, steepest), _INFLATIONS))]
        end = end.children[0]
    _draw_clients(sketch, end, rng)
    for _ in range(min(rng.geometric(_STOP_CHANCE), _START_BRANCHES) if stages > 1 else 0):
        _add_branch(sketch, rng)
    return sketch


def with_random_scenarios(sketch: Sketch, count: int, rng: Generator) -> Sketch:
    """A copy whose tree is a path that ends in `count` random scenarios."""
    result = sketch.copy()
    end = result.tree = SketchNode()
    for _ in range(sketch.tree.stages - 2):
        end.children = [SketchNode()]
        end = end.children[0]
    end.children = [SketchNode() for _ in range(count)]
    for leaf in end.children:
        _draw_clients(result, leaf, rng)
    return result


def changed(sketch: Sketch, rng: Generator, keep_shape: bool = False) -> Sketch:
    """A copy after a few random moves, within the limits on size. `keep_shape` is of the tree."""
    moves = _GRAPH_MOVES + (_TREE_MOVES if sketch.tree.children and not keep_shape else [])
    moves += [_scale_node_price] * 4 * ("node-costs" in sketch.features)
    moves += [_scale_quantity] * 3 * ("quantities" in sketch.features)
    while True:
        result = sketch.copy()
        for _ in range(rng.geometric(_STOP_CHANCE)):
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
    return math.exp(rng.normal() * 10 ** rng.uniform(*_STEP_EXPONENTS))


def _scale_cost(sketch: Sketch, rng: Generator) -> None:
    table = _pick(sketch.cost_tables, rng)
    key = _pick(list(table), rng)
    table[key] = _within(table[key] * _factor(rng), _COSTS)


def _match_cost(sketch: Sketch, rng: Generator) -> None:
    """Set a cost close to another, or to its half or double: algorithms go wrong at near ties."""
    table, other = _pick(sketch.cost_tables, rng), _pick(sketch.cost_tables, rng)
    level = _pick(list(other.values()), rng) * _pick((0.5, 1, 1, 2), rng)
    table[_pick(list(table), rng)] = _within(level * rng.lognormal(0, _MATCH_SPREAD), _COSTS)


def _scale_vertex(sketch: Sketch, rng: Generator) -> None:
    vertex, factor = _pick(list(sketch.prices), rng), _factor(rng)
    for ends, length in sketch.lengths.items():
        if vertex in ends:
            sketch.lengths[ends] = _within(length * factor, _COSTS)
    if sketch.problem.search_space.optional_vertices and rng.random() < 0.5:
        sketch.prices[vertex] = _pick((0.0, NOT_FOR_SALE), rng)
    else:
        sketch.prices[vertex] = _within(sketch.prices[vertex] * factor, _COSTS)


def _scale_node_price(sketch: Sketch, rng: Generator) -> None:
    factors = _pick(list(sketch.tree.walk()), rng).price_factors
    element = int(rng.integers(len(sketch.cost_tables[0])))
    factors[element] = _within(factors.get(element, 1) * _factor(rng) ** 2, _PRICE_FACTORS)


def _scale_quantity(sketch: Sketch, rng: Generator) -> None:
    by_scenario = sketch.leaves if "final-connections" in sketch.features else []
    quantities = _pick([sketch.tree, *by_scenario], rng).quantities
    vertex = _pick(list(sketch.prices), rng)
    quantities[vertex] = _within(quantities.get(vertex, 1) * _factor(rng) ** 2, _QUANTITIES)


def _add_edge(sketch: Sketch, rng: Generator) -> None:
    """Add an edge between two vertices, or to a new one."""
    u = _pick(list(sketch.prices), rng)
    v = _pick([*sketch.prices.keys() - {u}, max(sketch.prices) + 1], rng)
    sketch.prices.setdefault(v, _pick(list(sketch.prices.values()), rng))
    length = _pick(list(sketch.lengths.values()), rng) * rng.lognormal(0, _LENGTH_SPREAD)
    known = sketch.possible_clients
    sketch.lengths[edge(u, v)] = _within(length, _COSTS)
    _pick(sketch.leaves, rng).clients |= set(sketch.possible_clients) - set(known)


def _add_hub(sketch: Sketch, rng: Generator) -> None:
    """A new vertex near one vertex and its neighbours: a shortcut that pays only when shared."""
    centre = _pick(_pick(list(sketch.lengths), rng), rng)
    hub = max(sketch.prices) + 1
    around = {ends: length for ends, length in sketch.lengths.items() if centre in ends}
    spoke = _within(_pick(list(around.values()), rng) * rng.uniform(*_SPOKES), _COSTS)
    sketch.prices[hub] = sketch.prices[centre]
    for vertex in sorted({end for ends in around for end in ends}):
        sketch.lengths[edge(vertex, hub)] = spoke


def _twin_vertex(sketch: Sketch, rng: Generator) -> None:
    """Copy a vertex with its edges and clients, since a bad case often grows by repetition."""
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


def _draw_clients(sketch: Sketch, leaf: SketchNode, rng: Generator) -> None:
    density = rng.uniform(*_CLIENT_DENSITY)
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
    """Set the inflation of one node, of siblings, or of the whole tree."""
    siblings = _pick(sketch.forks, rng).children
    one = _pick(siblings, rng)
    nearby = one.inflation * _factor(rng)
    anew = 1 + rng.exponential(_MEAN_INFLATION)
    inflation = _within(_pick((nearby, nearby, anew), rng), _INFLATIONS)
    for branch in _pick(([one], siblings, siblings, list(sketch.tree.walk())[1:]), rng):
        branch.inflation = inflation


def _add_branch(sketch: Sketch, rng: Generator) -> None:
    """A new leaf, or a copy of a sibling's subtree with one leaf drawn anew."""
    # The later a tree branches, the less a policy can know, so half of all new branches come last.
    late = min(sketch.forks, key=lambda fork: fork.stages)
    siblings = _pick((late, _pick(sketch.forks, rng)), rng).children
    model = _pick(siblings, rng)
    branch = model.copy() if rng.random() < 0.5 else SketchNode(inflation=model.inflation)
    branch.odds = _within(model.odds * rng.lognormal(0, _ODDS_SPREAD), (_ODDS[0], 1 / _ODDS[0]))
    _draw_clients(sketch, _pick([each for each in branch.walk() if not each.children], rng), rng)
    siblings.append(branch)


def _remove_branch(sketch: Sketch, rng: Generator) -> None:
    siblings = _pick(sketch.forks, rng).children
    if len(siblings) > 1:
        siblings.remove(_pick(siblings, rng))


def _delay(sketch: Sketch, rng: Generator) -> None:
    """Move a branch below its sibling, so that it is revealed one stage later."""
    siblings = _pick(sketch.forks, rng).children
    moved, host = _pick(siblings, rng), _pick(siblings, rng)
    if moved is not host and host.children:
        siblings.remove(moved)
        moved.inflation = host.children[0].inflation
        host.children.append(moved)


def _extend_leaf(sketch: Sketch, rng: Generator) -> None:
    leaf = _pick(sketch.leaves, rng)
    leaf.children = [SketchNode(inflation=leaf.inflation, clients=leaf.clients)]
    leaf.clients = set()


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
