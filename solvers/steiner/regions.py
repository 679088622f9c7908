"""A region of a graph as a Steiner problem of its own, with the rest of a plan held fixed.

At each tree node, what the plan owns outside the region connects some of the region's vertices.
A *link* stands for such a connection: it is an edge that is free at the nodes which have it, and
not on sale at any other. A client outside is replaced by the vertex through which it is reached.
So the region's plans are exactly those that complete the fixed part, at the same cost.
"""

from collections.abc import Iterator

import numpy as np

from kstage.instances import SteinerTree
from kstage.instances.kernels import kernel
from kstage.instances.support.arrays import Indices, Mask
from kstage.instances.tree import Tree
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.toolkit import Region
from kstage.solvers.kernels.shortest_paths import Paths, clear, search

#: Only this inner fraction of a ball's vertices counts as covered, so that the balls overlap.
_COVERED = 2 / 3


def regions(
    priced: PricedTree, plan: Mask, size: int, rng: np.random.Generator
) -> Iterator[Region]:
    """Balls of about `size` edges that cover the graph. `plan` may change between two of them.

    A ball with more edges across its border than inside, as in an expander, is passed over.
    """
    problem = priced.problem
    assert isinstance(problem, SteinerTree)
    paths, is_covered = Paths.on(problem.graph), np.zeros(len(problem.vertices), np.bool_)
    count, length = 1 + size * len(is_covered) // len(problem.ends), np.array(problem.costs)
    for centre in rng.permutation(len(is_covered)).tolist():
        if not is_covered[centre]:
            clear(paths)
            search(problem.graph, length, paths, np.array([centre]), is_covered[:0], np.inf)
            ball = paths.distance.argsort(kind="stable")[:count]
            is_covered[ball[: int(_COVERED * count)]] = True
            ends_inside = np.isin(problem.ends, ball, kind="table").sum(axis=1)
            if (ends_inside == 1).sum() < (ends_inside == 2).sum():
                yield region(priced, plan, ball)


def region(priced: PricedTree, plan: Mask, vertices: Indices) -> Region:
    """The edges among `vertices` and the root. `plan` is feasible."""
    problem, tree = priced.problem, priced.tree
    assert isinstance(problem, SteinerTree)
    is_outside = np.ones(len(problem.vertices), np.bool_)
    is_outside[vertices] = is_outside[0] = False
    # The region's vertices get the lowest numbers, so each component is named by one of them.
    number, size = is_outside.argsort(kind="stable").argsort(), int((~is_outside).sum())
    ends = number[problem.ends]
    is_inside = (ends < size).all(axis=1)
    component = np.empty((len(tree), len(number)), np.int64)
    _find_components(tree.parent, ends, plan & ~is_inside, component)
    own = component[:, :size]
    inherited = np.vstack((np.arange(size), own[tree.parent[1:]]))
    links = np.column_stack(np.divmod(np.unique((inherited * size + own)[inherited != own]), size))
    is_free = own[:, links[:, 0]] == own[:, links[:, 1]]
    small = SteinerTree(0, [(u, v, 0) for u, v in np.vstack((ends[is_inside], links)).tolist()])
    renumbered = np.zeros(size, np.int64)
    renumbered[np.array(small.vertices)] = np.arange(len(small.vertices))
    clients = [
        np.unique(renumbered[names[number[wanted]]])
        for names, wanted in zip(component, tree.clients, strict=True)
    ]
    price = np.hstack((priced.price[:, is_inside], np.where(is_free, 0.0, np.inf)))
    table = PricedTree(small, Tree(tree.parent, clients), price)
    return Region(table, np.hstack((plan[:, is_inside], is_free)), np.flatnonzero(is_inside))


@kernel
def _find_components(parent: Indices, ends: Indices, bought: Mask, component: Indices) -> None:
    """By tree node and vertex: the lowest vertex to which the edges owned there connect it."""
    for node in range(len(parent)):
        lowest = component[node]
        for vertex in range(len(lowest)):
            lowest[vertex] = component[parent[node], vertex] if node else vertex
        for edge in range(len(ends)):
            if bought[node, edge]:
                u, v = ends[edge, 0], ends[edge, 1]
                while lowest[u] != lowest[v]:  # Rem's union–find
                    if lowest[u] < lowest[v]:
                        u, v = v, u
                    lowest[u], u = lowest[v], lowest[u]
        for vertex in range(len(lowest)):
            lowest[vertex] = lowest[lowest[vertex]]
