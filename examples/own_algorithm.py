"""A cost-sharing algorithm for Steiner tree: the spanning-tree heuristic, with a clean-up.

kstage evaluate FILE --algorithm examples/own_algorithm.py:PrunedTree
kstage audit FILE --algorithm examples/own_algorithm.py:PrunedTree
"""

import networkx as nx

from kstage.bench import evaluate
from kstage.instances import generate
from kstage.solvers import Claims, CostSharing, Solution, SpanningTree

ROOT = 0  # the root's index among the vertices


class PrunedTree(CostSharing):
    """Span the vertices of the heuristic's tree anew, and cut off the leaves that serve nobody."""

    # The tree costs no more than the heuristic's, and keeps its shares. Their strictness needs
    # only that the clients served earlier reach the root, so Theorem 3 carries over.
    claims = Claims(
        alpha=2, c_strictness=1, strictness=2, cross_monotone=True, strict_for_any_solution=True
    )

    def solve(self, prices, clients):
        first = SpanningTree(self.problem).solve(prices, clients)
        vertices = set(self.problem.ends[first.purchases].ravel().tolist())
        graph = nx.MultiGraph()
        for edge, (u, v) in enumerate(self.problem.ends.tolist()):
            if u in vertices and v in vertices:
                graph.add_edge(u, v, key=edge, weight=prices[edge])
        tree, needed = nx.minimum_spanning_tree(graph), {ROOT, *clients.tolist()}
        while spare := [v for v, degree in tree.degree if degree <= 1 and v not in needed]:
            tree.remove_nodes_from(spare)
        return Solution([edge for _, _, edge in tree.edges], first.shares)


if __name__ == "__main__":
    instance = generate("steiner-tree", size=20, stages=2)
    for name, algorithm in ("built in", None), ("pruned", PrunedTree):
        result = evaluate(instance, algorithm=algorithm)
        print(f"{name}: {result.ratio:.3f} times the optimum; the bound {result.verdict}")
