"""The two ways to a generated instance: from a family, or from a user's own data."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING

import numpy as np

from kstage.instances.arrays import Indices
from kstage.instances.choices import as_choice
from kstage.instances.errors import InputError
from kstage.instances.generators.demand import Shape, as_count, grow
from kstage.instances.generators.families import FAMILIES
from kstage.instances.generators.graphs import KINDS, facility_count, problem_on
from kstage.instances.generators.nearness import coordinates
from kstage.instances.instance import Instance
from kstage.instances.limits import ITEMS
from kstage.instances.problems.base import Problem
from kstage.instances.problems.facility import FacilityLocation
from kstage.instances.problems.steiner import SteinerTree
from kstage.instances.values import brief

if TYPE_CHECKING:
    import networkx as nx

#: The other vertices of a generated Steiner instance are never clients.
_TERMINAL_SHARE = 0.6


def generate(
    problem: str,
    *,
    family: str = "random",
    size: int = 20,
    stages: int = 3,
    branching: int = 3,
    inflation: float = 2.0,
    seed: int = 0,
) -> Instance:
    """An instance of `problem` on a "random", "geometric" or "grid" graph of `size` vertices.

    `problem` is "steiner-tree", "facility-location" (always metric) or "vertex-cover". The graph
    depends on `family`, `size` and `seed` alone, so that trees can be compared on it.
    """
    import networkx as nx

    as_choice(problem, "problem", KINDS)
    make_graph = FAMILIES[as_choice(family, "family", FAMILIES)]
    size, shape = as_count(size, "size", 2), Shape(stages, branching, inflation)
    data_rng, tree_rng = _streams(seed)
    ITEMS.enforce(min(2 * size, 1e300), "edges of the graph", "use a smaller size")
    shape.refuse_past_limit(size)
    if problem == FacilityLocation.kind:
        facility_count(size)
    graph: nx.Graph = nx.Graph()
    lengths = make_graph(size, data_rng)
    weights = data_rng.integers(5, 21, size).tolist()
    graph.add_nodes_from((f"v{v}", {"weight": weight}) for v, weight in enumerate(weights))
    graph.add_weighted_edges_from((f"v{u}", f"v{v}", cost) for (u, v), cost in lengths.items())
    base = problem_on(graph, problem, data_rng)
    pool = _possible_clients(base)
    if problem == SteinerTree.kind:
        pool = data_rng.permutation(pool)[: math.ceil(_TERMINAL_SHARE * len(pool))]
    return _lifted(base, pool, shape, tree_rng, _name(f"{problem}-{family}-n{size}", shape, seed))


def lift(
    source: Instance | Problem | nx.Graph,
    *,
    stages: int = 3,
    branching: int = 3,
    inflation: float = 2.0,
    seed: int = 0,
    problem: str | None = None,
) -> Instance:
    """Give `source` a scenario tree whose signals tell in which region demand will arise.

    The possible clients are those of a one-stage `Instance`, or all that a `Problem` can serve.
    A NetworkX graph needs `problem` to name the kind. Its costs are the `weight` attributes, or 1;
    the root has the highest degree in the largest component; facilities are drawn from the nodes.
    """
    shape = Shape(stages, branching, inflation)
    data_rng, tree_rng = _streams(seed)
    if isinstance(source, Instance):
        if source.stages > 1 or source.tree.costs:
            found = f"{source.stages} stages" if source.stages > 1 else "costs on its tree"
            raise InputError(
                f"source: only a plain one-stage instance can be lifted, and this one has {found}"
            )
        base, name = source.problem, source.name or source.problem.kind
        pool = np.intersect1d(source.tree.clients[0], _possible_clients(base))
    else:
        if isinstance(source, Problem):
            base, name = source, source.kind
        else:
            base = _problem_on_graph(source, problem, data_rng)
            name = "-".join([*re.findall(r"\w+", str(source.name).replace("'", "")), base.kind])
        pool = _possible_clients(base)
    if problem not in (None, base.kind):
        raise InputError(f"problem: the source is {base.kind}, not {brief(problem)}; leave it out")
    if not len(pool):
        raise InputError("source: it has no clients for the scenarios to draw from")
    return _lifted(base, pool, shape, tree_rng, _name(name, shape, seed))


def _problem_on_graph(source: object, kind: str | None, rng: np.random.Generator) -> Problem:
    import networkx as nx

    if not isinstance(source, nx.Graph):
        raise InputError(
            f"source: expected an Instance, a Problem or a NetworkX graph, not {brief(source)}"
        )
    if kind is None:
        raise InputError(f"problem: a graph needs one of {', '.join(KINDS)}")
    return problem_on(source, as_choice(kind, "problem", KINDS), rng)


def _streams(seed: int) -> list[np.random.Generator]:
    """One stream for the problem and one for the tree, so that neither shifts the other."""
    return np.random.default_rng(as_count(seed, "seed", 0)).spawn(2)


def _possible_clients(problem: Problem) -> Indices:
    servable = np.flatnonzero(problem.servable)
    return servable[1:] if isinstance(problem, SteinerTree) else servable  # the first is the root


def _lifted(
    problem: Problem, pool: Indices, shape: Shape, rng: np.random.Generator, name: str
) -> Instance:
    shape.refuse_past_limit(len(pool))
    return Instance(problem, grow(shape, pool, coordinates(problem, pool, rng), rng), name)


def _name(stem: str, shape: Shape, seed: int) -> str:
    return f"{stem}-k{shape.stages}-b{shape.branching}-i{float(shape.inflation):.12g}-s{seed}"
