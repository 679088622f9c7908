"""The scenario trees of the pool.

Each node holds the clients that may still appear below it. A child keeps some of its parent's:
those around a centre if demand is regional, and any if it is scattered. A leaf's all appear.
"""

from dataclasses import dataclass

import numpy as np

from kstage.instances import Node, Problem
from kstage.instances.generators.demand import embedding
from kstage.instances.support.arrays import Floats, Indices

#: By regime, the inflations from which each node draws its own. Siblings share one, except under
#: "corr", where a child with higher inflation also keeps more clients.
INFLATIONS = {
    "low": (1.1, 1.2),
    "frac": (1.5, 2.5),
    "two": (2.0,),
    "high": (3.0, 4.0),
    "corr": (1.0, 1.5, 3.0),
    "costs": (1.0,),
}
#: Under "corr", what each of those inflations does to the number of clients that a child drops.
_DROPPED = 1.4, 1.0, 0.6
#: Under "costs", each price grows by a factor of its own in this range, as in SSTPLib.
_GROWTH = 1.1, 1.6
#: In a ragged tree, the chance that a path ends before the last stage.
_EARLY_END = 0.15
#: Siblings' odds are whole numbers in this range, and their probabilities have four decimals.
_ODDS, _UNITS = (2, 6), 10_000


@dataclass(frozen=True)
class TreeRecipe:
    """A leaf has about `turnout` of the possible clients. `branching` is a mean if `ragged`."""

    stages: int
    branching: int
    inflation: str
    ragged: bool
    regional: bool
    turnout: float


def grow(recipe: TreeRecipe, problem: Problem, pool: Indices, rng: np.random.Generator) -> Node:
    """A tree over the clients in `pool`."""
    points = embedding(problem, pool, rng)
    kept = recipe.turnout ** (1 / (recipe.stages - 1))
    inflations = INFLATIONS[recipe.inflation]

    def narrowed(held: Indices, share: float) -> Indices:
        count = max(1, rng.binomial(len(held), max(share, kept / 2)))
        if not recipe.regional:
            return rng.permutation(held)[:count]
        distances = np.abs(points[held] - points[rng.choice(held)]).sum(axis=1)
        return held[np.argsort(distances, kind="stable")[:count]]

    def below(stage: int, held: Indices, costs: Floats, may_end: bool = False) -> dict:
        if stage == recipe.stages or (may_end and rng.random() < _EARLY_END):
            return {"clients": [problem.clients[client] for client in np.sort(pool[held])]}
        count = recipe.branching
        if recipe.ragged:
            count = int(rng.integers(count if stage == 1 else 1, 2 * count))
        level = rng.integers(len(inflations))
        children: list[Node] = []
        for probability in _probabilities(count, rng):
            share, own = kept, None
            if recipe.inflation == "corr":
                level = rng.integers(len(inflations))
                share = 1 - (1 - kept) * _DROPPED[level]
            if recipe.inflation == "costs":
                own = np.ceil(costs * rng.uniform(*_GROWTH, len(costs)))
            may_end = recipe.ragged and bool(children)  # the first child keeps the tree's depth
            rest = below(stage + 1, narrowed(held, share), costs if own is None else own, may_end)
            listed = None if own is None else own.tolist()
            children.append(
                Node(probability=probability, inflation=inflations[level], costs=listed, **rest)
            )
        return {"children": children}

    return Node(**below(1, np.arange(len(pool)), problem.costs[: problem.listed]))


def _probabilities(count: int, rng: np.random.Generator) -> list[float]:
    odds = rng.integers(*_ODDS, count, endpoint=True)
    units = _UNITS * odds // odds.sum()
    units[0] += _UNITS - units.sum()
    return (units / _UNITS).tolist()
