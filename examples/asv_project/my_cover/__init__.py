"""A heuristic for stochastic vertex cover. Replace it with your own."""

from kstage.instances import Instance, Plan

#: An edge is covered today if it is needed with more than this probability.
LIKELY = 0.5


def heuristic(instance: Instance) -> Plan:
    """Cover the likely edges today and the others at the leaves, each by its cheaper end."""
    problem, tree = instance.problem, instance.tree
    purchases: list[set[int]] = [set() for _ in range(len(tree))]

    def cover(edge: int, node: int) -> None:
        ends = problem.ends[edge]
        if (purchases[0] | purchases[node]).isdisjoint(ends):
            purchases[node].add(min(ends, key=lambda vertex: problem.costs[vertex]))

    for edge, chance in enumerate(tree.forecast(len(problem.clients))):
        if chance > LIKELY:
            cover(edge, 0)
    for leaf in tree.leaves:
        for edge in tree.clients[leaf]:
            cover(edge, leaf)
    return Plan(purchases)
