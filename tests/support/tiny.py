"""Tiny random instances, and their optimum by a method that shares nothing with the solvers."""

import random

import numpy as np
from hypothesis import strategies as st

from kstage.instances import FacilityLocation, Instance, Node, SteinerTree, VertexCover

PROBLEMS = ("steiner-tree", "facility-location", "vertex-cover")
#: The built-in policies that are not for every problem.
ONLY_FOR = {
    "lp-threshold": ["vertex-cover"],
    "boosted-ordered": ["vertex-cover"],
    "primal-dual": ["facility-location", "vertex-cover"],
}


def tiny_instance(problem, stages, seed, *, paper=False):
    """An instance of exactly `stages` stages with at most 12 elements.

    Trees are ragged, and have fractional and correlated inflation and branches of probability 0.
    Graphs have free elements, parallel edges and loops. With `paper`, the guarantees apply: no
    per-node costs, and facility location is metric with inflated connections.
    """
    rng = random.Random(f"{problem} {stages} {seed}")
    make = {"steiner-tree": _steiner, "facility-location": _facility, "vertex-cover": _cover}
    built = make[problem](rng, paper)
    return Instance(built, _tree(rng, built, stages, paper), f"{problem}-k{stages}-{seed}")


def tiny_instances(problem=None, stages=None, *, paper=False):
    """A Hypothesis strategy: any problem at k = 1 to 4, unless one is named."""
    return st.builds(
        tiny_instance,
        st.sampled_from(PROBLEMS) if problem is None else st.just(problem),
        st.integers(1, 4) if stages is None else st.just(stages),
        st.integers(0, 2**32),
        paper=st.just(paper),
    )


def _cost_source(rng):
    """Nearly equal costs make fractional LPs, whole ones make ties, and real ones make neither."""
    draw = rng.choice(
        [lambda: rng.randint(4, 5), lambda: rng.randint(1, 9), lambda: rng.uniform(0.1, 10)]
    )
    return lambda: 0 if rng.random() < 0.07 else draw()


def _steiner(rng, paper):
    cost = _cost_source(rng)
    if rng.random() < 0.3:  # two layers, as in the reduction from set cover
        pairs = [(0, 1), (0, 2), (0, 3), (1, 4), (2, 4), (2, 5), (3, 5), (3, 6), (1, 6)]
    else:
        size = rng.randint(2, 6)
        pairs = [(rng.randrange(vertex), vertex) for vertex in range(1, size)]
        pairs += [(rng.randrange(size), rng.randrange(size)) for _ in range(rng.randint(0, 5))]
    rng.shuffle(pairs)
    return SteinerTree(0, [(u, v, cost()) for u, v in pairs])


def _facility(rng, paper):
    cost = _cost_source(rng)
    facilities, clients = rng.choice([(1, 3), (2, 2), (2, 4), (3, 2), (3, 3), (3, 3)])
    opening = {f"f{p}": 2 * cost() for p in range(facilities)}
    if paper or rng.random() < 0.4:
        spots = {name: (rng.randint(0, 5), rng.randint(0, 5)) for name in [*opening, *range(4)]}
        distances = {
            j: {
                p: sum(abs(a - b) for a, b in zip(spots[j], spots[p], strict=True)) for p in opening
            }
            for j in range(clients)
        }
    else:  # each client may miss one facility, which makes odd cycles
        distances = {j: {p: cost() / 4 for p in opening} for j in range(clients)}
        for j, row in distances.items():
            if facilities > 1 and rng.random() < 0.7:
                del row[f"f{j % facilities}"]
    final = not paper and rng.random() < 0.4
    return FacilityLocation(opening, distances, "final" if final else "inflated")


def _cover(rng, paper):
    cost, size = _cost_source(rng), rng.randint(2, 6)
    edges = [rng.sample(range(size), 2) for _ in range(rng.randint(1, 8))]
    if rng.random() < 0.25:
        edges.append([rng.randrange(size)] * 2)
    return VertexCover({vertex: cost() for vertex in range(size)}, edges)


def _tree(rng, problem, stages, paper):
    own_costs = not paper and rng.random() < 0.25
    correlated = rng.random() < 0.5
    inflations = rng.choice([[1, 2, 3], [2], [1, 1.2, 1.5, 1.99, 2.5, 4]])
    demand = rng.choice([0.3, 0.6, 0.9])

    def node(left, deepest, **fields):
        if own_costs and rng.random() < 0.6:
            fields["costs"] = [rng.randint(0, 9) for _ in range(problem.listed)]
        if left == 1 or (not deepest and rng.random() < 0.25):
            return Node(clients=[c for c in problem.clients if rng.random() < demand], **fields)
        weights = [rng.choice([0, 1, 1, 2, 3, 5, 8]) for _ in range(rng.choice([1, 2, 2, 3, 3]))]
        weights[rng.randrange(len(weights))] += 1
        shared, deep = rng.choice(inflations), rng.randrange(len(weights))
        children = [
            node(
                left - 1,
                deepest and position == deep,
                probability=weight / sum(weights),
                inflation=rng.choice(inflations) if correlated else shared,
            )
            for position, weight in enumerate(weights)
        ]
        return Node(children=children, **fields)

    return node(stages, True)


def serves(problem, owned, client):
    """Whether the elements `owned`, a set of indices, serve the client of that name."""
    names = [problem.elements[element] for element in owned]
    if problem.kind == "vertex-cover":
        return any(end in names for end in client)
    if problem.kind == "facility-location":
        return any(p in names and (client, p) in names for p in problem.facilities)
    reached, size = {problem.root}, 0
    while len(reached) > size:
        size = len(reached)
        reached.update(*[edge[:2] for edge in names if not reached.isdisjoint(edge[:2])])
    return client in reached


def _prices(problem, node, inflation):
    """What each element costs at a `Node` of total `inflation`; None if it is not on sale."""
    base = problem.costs.tolist()
    base[: len(node.costs or ())] = node.costs or ()
    prices = [inflation * cost for cost in base]
    if getattr(problem, "connections", None) == "final":
        first = len(problem.facilities)
        prices[first:] = [None if node.children else cost for cost in base[first:]]
    return prices


def brute_force(instance):
    """Z*, by dynamic programming over the sets of owned elements, each a bit mask."""
    problem, count = instance.problem, len(instance.problem.costs)
    sets = [[e for e in range(count) if mask >> e & 1] for mask in range(2**count)]
    served = {
        client: np.array([serves(problem, owned, client) for owned in sets])
        for client in problem.clients
    }

    def cost_to_go(node, inflation):
        """For each set owned on reaching `node`, the least expected cost from there on."""
        values = np.zeros(len(sets))
        for client in node.clients or ():
            values[~served[client]] = np.inf
        for child in node.children or ():
            values += child.probability * cost_to_go(child, inflation * child.inflation)
        for element, price in enumerate(_prices(problem, node, inflation)):
            if price is not None:
                without, with_it = values.reshape(-1, 2, 2**element).transpose(1, 0, 2)
                np.minimum(without, price + with_it, out=without)
        return values

    return float(cost_to_go(instance.tree.nested(problem), 1.0)[0])


def plain_cost(instance, plan):
    """The expected cost of `plan`, or infinity if it is infeasible: a twin of the checker."""
    problem, purchases = instance.problem, iter(plan.purchases)

    def cost(node, owned, reach, inflation):
        bought = set(next(purchases))
        prices = _prices(problem, node, inflation)
        unserved = any(not serves(problem, owned | bought, c) for c in node.clients or ())
        if unserved or any(prices[element] is None for element in bought):
            return np.inf
        return reach * sum(prices[element] for element in bought) + sum(
            cost(child, owned | bought, reach * child.probability, inflation * child.inflation)
            for child in node.children or ()
        )

    return cost(instance.tree.nested(problem), set(), 1.0, 1.0)
