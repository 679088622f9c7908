"""The two ways to a generated instance: from a family, or from a user's own data."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING

import numpy as np

from kstage.instances.errors import InputError
from kstage.instances.generators.demand import TreeShape, embedding, grow
from kstage.instances.generators.families import FAMILIES
from kstage.instances.instance import Instance
from kstage.instances.problems.base import Problem
from kstage.instances.problems.catalog import KINDS, ProblemSpec, problem_class
from kstage.instances.problems.graphs import Weight, undirected
from kstage.instances.support.arrays import Indices
from kstage.instances.support.limits import ITEMS
from kstage.instances.support.plugins import user_code
from kstage.instances.support.values import as_choice, as_count, as_seed, as_type, brief

if TYPE_CHECKING:
    import networkx as nx

#: The range of a generated vertex's weight, with both ends.
_VERTEX_WEIGHTS = 5, 20


def generate(
    problem: ProblemSpec,
    *,
    family: str = "random",
    size: int = 20,
    stages: int = 3,
    branching: int = 3,
    inflation: float = 2.0,
    seed: int = 0,
) -> Instance:
    """Generate a seeded instance on a random graph.

    Parameters
    ----------
    problem : str or type
        "steiner-tree", "facility-location" (always metric) or "vertex-cover"; or your own class
        with `on_graph`, itself or as "file.py:Class".
    family : {"random", "geometric", "grid"}
        The kind of graph. The last two have coordinates.
    size : int
        The number of vertices, at least 2.
    stages : int
        The paper's k.
    branching : int
        The children of each inner node.
    inflation : float
        The growth of prices in one stage, at least 1.
    seed : int
        The graph depends on `family`, `size` and `seed` alone, so trees can be compared on it.

    Raises
    ------
    InputError
        If an argument is out of its range.
    LimitError
        If the instance would be too large.

    Examples
    --------
    >>> generate("vertex-cover", family="grid", size=9, stages=2)
    <Instance 'vertex-cover-grid-n9-k2-b3-i2-s0': vertex-cover, k = 2, 3 scenarios>
    """
    chosen = problem_class(problem)
    as_choice(family, "family", FAMILIES)
    size = as_count(size, "size", 2)
    shape = TreeShape(stages, branching, inflation)
    data_rng, tree_rng = _streams(seed)
    ITEMS.enforce(2 * size, "edges of the graph", "use a smaller size")
    shape.refuse_past_limit(size)
    chosen._check_size(size)
    base = _on_graph(chosen, _random_graph(family, size, data_rng), "weight", data_rng)
    pool = _possible_clients(base)
    if chosen._generated_share < 1:
        pool = data_rng.permutation(pool)[: math.ceil(chosen._generated_share * len(pool))]
    return _lifted(base, pool, shape, tree_rng, _name(f"{base.kind}-{family}-n{size}", shape, seed))


def lift(
    source: Instance | Problem | nx.Graph,
    *,
    stages: int = 3,
    branching: int = 3,
    inflation: float = 2.0,
    seed: int = 0,
    problem: ProblemSpec | None = None,
    weight: Weight = "weight",
    ignore_direction: bool = False,
) -> Instance:
    """Give your data a scenario tree whose signals tell in which region demand will arise.

    Parameters
    ----------
    source : Instance, Problem or networkx.Graph
        The possible clients are those of a one-stage instance, or all that a problem can serve.
        On a graph, the root has the highest degree in the largest component, and facilities are
        drawn from the nodes.
    stages, branching, inflation, seed
        As in `generate`.
    problem : str or type, optional
        For a graph: the problem to pose on it, as in `generate`.
    weight, ignore_direction
        For a graph: as in the problem's `from_graph`.

    Raises
    ------
    InputError
        If `source` has a tree already or has no clients, or a graph comes without `problem`.
    LimitError
        If the instance would be too large.

    Examples
    --------
    >>> import networkx as nx
    >>> lift(nx.petersen_graph(), problem="vertex-cover", stages=2).stages
    2
    """
    shape = TreeShape(stages, branching, inflation)
    data_rng, tree_rng = _streams(seed)
    if isinstance(source, Instance | Problem):
        base = source.problem if isinstance(source, Instance) else source
        if problem not in (None, base.kind, type(base)):
            raise InputError(
                f"problem: the source is {base.kind}, not {brief(problem)}; leave it out"
            )
        if weight != "weight":
            raise InputError("weight: the source has its costs already; leave it out")
        name = base.kind
    else:
        graph = _as_graph(source, weight, ignore_direction)
        if problem is None:
            raise InputError(f"problem: a graph needs one of {', '.join(KINDS)}")
        base = _on_graph(problem_class(problem), graph, weight, data_rng)
        name = "-".join([*re.findall(r"\w+", str(graph.name).replace("'", "")), base.kind])
    pool = _possible_clients(base)
    if isinstance(source, Instance):
        if source.stages > 1 or source.tree.costs:
            found = f"{source.stages} stages" if source.stages > 1 else "costs on its tree"
            raise InputError(
                f"source: only a plain one-stage instance can be lifted, and this one has {found}"
            )
        name = source.name or name
        pool = np.intersect1d(source.tree.clients[0], pool)
    return _lifted(base, pool, shape, tree_rng, _name(name, shape, seed))


def _random_graph(family: str, size: int, rng: np.random.Generator) -> nx.Graph:
    import networkx as nx

    graph: nx.Graph = nx.Graph()
    lengths, points = FAMILIES[family](size, rng)
    weights = rng.integers(*_VERTEX_WEIGHTS, size, endpoint=True).tolist()
    graph.add_nodes_from((f"v{v}", {"weight": weight}) for v, weight in enumerate(weights))
    graph.add_nodes_from((f"v{v}", {"pos": point}) for v, point in enumerate(points or ()))
    graph.add_weighted_edges_from((f"v{u}", f"v{v}", cost) for (u, v), cost in lengths.items())
    return graph


def _as_graph(source: object, weight: Weight, ignore_direction: bool) -> nx.Graph:
    import networkx as nx

    if not isinstance(source, nx.Graph):
        raise InputError(
            f"source: expected an Instance, a Problem or a NetworkX graph, not {brief(source)}"
        )
    graph = undirected(source, weight, ignore_direction)
    if not graph.number_of_edges():
        raise InputError("graph: it has no edges")
    return graph


def _on_graph(
    problem: type[Problem], graph: nx.Graph, weight: Weight, rng: np.random.Generator
) -> Problem:
    place = f"{problem.__name__}.on_graph"
    with user_code(place):
        return as_type(problem.on_graph(graph, weight, rng), place, problem)


def _streams(seed: int) -> list[np.random.Generator]:
    """One stream for the problem and one for the tree, so that neither shifts the other."""
    return np.random.default_rng(as_seed(seed)).spawn(2)


def _possible_clients(problem: Problem) -> Indices:
    """The clients that can be served, except those that need no purchase, such as a root."""
    nothing = np.zeros((1, len(problem.costs)), np.bool_)
    served_anyway = problem.served(nothing, np.arange(len(problem.clients)))[0]
    return np.flatnonzero(np.logical_and(problem.servable, np.logical_not(served_anyway)))


def _lifted(
    problem: Problem, pool: Indices, shape: TreeShape, rng: np.random.Generator, name: str
) -> Instance:
    if not len(pool):
        raise InputError("source: it has no clients for the scenarios to draw from")
    shape.refuse_past_limit(len(pool))
    return Instance(problem, grow(shape, pool, embedding(problem, pool, rng), rng), name)


def _name(stem: str, shape: TreeShape, seed: int) -> str:
    return f"{stem}-k{shape.stages}-b{shape.branching}-i{float(shape.inflation):.12g}-s{seed}"
