"""Steiner tree's textbook model, and the choice of the LP that cuts solve."""

from kstage.instances import SteinerTree
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.priced_tree import PricedTree
from kstage.solvers.core.relaxation import Relaxation
from kstage.solvers.core.toolkit import Leaf, LeafSolver
from kstage.solvers.steiner.directed_cuts import SteinerCuts

#: Past this many edges, the dense simplex of the Benders decomposition is too slow.
_BENDERS_EDGES = 1000


def constrain_leaf(problem: SteinerTree, leaf: Leaf) -> None:
    """Purchases are undirected. The leaf orients them, and sends a unit flow to each client."""
    clients = [client for client in leaf.clients.tolist() if client != 0]
    if not clients:
        return
    tail = problem.graph.tail.tolist()
    arcs = [arc for arc in range(len(tail)) if tail[arc] != tail[arc ^ 1]]
    leaving: dict[int, list[int]] = {}
    for arc in arcs:
        leaving.setdefault(tail[arc], []).append(arc)
    oriented = {arc: leaf.variable() for arc in arcs}
    for arc in arcs[::2]:
        leaf.require(oriented[arc] + oriented[arc ^ 1] <= leaf.owned(arc >> 1))
    for client in clients:
        flow = {arc: leaf.variable() for arc in arcs}
        for arc in arcs:
            leaf.require(flow[arc] <= oriented[arc])
        for vertex, out in leaving.items():
            net = leaf.total(flow[arc ^ 1] for arc in out) - leaf.total(flow[arc] for arc in out)
            leaf.require(net == (vertex == client) - (vertex == 0))


def flow_variables(priced: PricedTree) -> int:
    """About how many variables `constrain_leaf` adds over all leaves."""
    commodities = sum(len(clients) + 1 for clients in priced.tree.clients if len(clients))
    return 2 * len(priced.problem.costs) * commodities


def relaxation(
    priced: PricedTree, ceiling: float, clock: Clock, exactly: LeafSolver | None
) -> Relaxation:
    """Directed cuts; or Benders decomposition, if only the textbook LP's value is wanted."""
    if exactly is None and priced.tree.stages > 1 and priced.price.shape[1] <= _BENDERS_EDGES:
        from kstage.solvers.steiner.benders import SteinerBenders

        return SteinerBenders(priced, ceiling, clock)
    return SteinerCuts(priced, strong=exactly is not None)
