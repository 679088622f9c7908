"""A quick plan for vertex cover: the primal-dual plan, with each vertex bought anew.

The primal-dual algorithm buys both ends of many edges. So each vertex in turn, the most expensive
first, is bought at the cheapest nodes that cover the leaves which still need it.
"""

import numpy as np

from kstage.instances import Instance, VertexCover
from kstage.instances.kernels import kernel
from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Floats, Indices, Mask, group_by
from kstage.solvers.core.duality import listed_prices
from kstage.solvers.core.mappings import Purchases
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.cover.primal_dual import primal_dual


def quick_plan(instance: Instance) -> Purchases:
    problem, tree = instance.problem, instance.tree
    assert isinstance(problem, VertexCover)
    priced = PricedTree(problem, tree, listed_prices(instance))
    bought = np.array(list(primal_dual(instance)[0].masks(instance)))
    owned = np.ascontiguousarray(priced.owned(bought).T)
    start, order = group_by(np.concatenate(tree.clients), len(problem.ends))
    leaves = np.arange(len(tree)).repeat([len(clients) for clients in tree.clients])[order]
    graph, price = Graph.from_ends(problem.ends, len(owned)), np.ascontiguousarray(priced.price.T)
    _buy_anew(np.argsort(-problem.costs), graph, start, leaves, tree.parent, price, owned)
    owned[:, 1:] &= ~owned[:, tree.parent[1:]]
    return Purchases(*owned.T.nonzero())


@kernel
def _buy_anew(
    vertices: Indices,
    graph: Graph,
    start: Indices,
    leaves: Indices,
    parent: Indices,
    price: Floats,
    owned: Mask,
) -> None:
    """Edge e is a client of `leaves[start[e]:start[e + 1]]`. The tables are vertices × nodes."""
    later = np.empty(len(parent))
    for vertex in vertices:
        for node in range(len(parent)):
            later[node] = 0.0
        for slot in range(graph.start[vertex], graph.start[vertex + 1]):
            edge, other = graph.arcs[slot] >> 1, graph.tail[graph.arcs[slot] ^ 1]
            for position in range(start[edge], start[edge + 1]):
                if other == vertex or not owned[other, leaves[position]]:
                    later[leaves[position]] = np.inf
        for node in range(len(parent) - 1, 0, -1):
            later[parent[node]] += min(later[node], price[vertex, node])
        for node in range(len(parent)):
            is_inherited = node > 0 and owned[vertex, parent[node]]
            owned[vertex, node] = is_inherited or price[vertex, node] < later[node]
