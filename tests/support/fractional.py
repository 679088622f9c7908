"""Instances whose LP is often fractional: past brute force, but easy for the extensive form."""

import random

from kstage.instances import FacilityLocation, Instance, Node, SteinerTree, VertexCover


def fractional_instance(problem, stages, seed):
    """Rings with chords and nearly equal costs, whose leaves each want a few clients."""
    rng = random.Random(f"{problem} {stages} {seed}")
    whole = rng.random() < 0.5

    def cost(low=4, high=6):
        return rng.randint(low, high) if whole else rng.uniform(low, high)

    size = rng.randint(7, 9)
    pairs = [(v, (v + 1) % size) for v in range(size)]
    pairs += [tuple(rng.sample(range(size), 2)) for _ in range(rng.randint(2, 6))]
    if problem == "vertex-cover":
        built, share = VertexCover({v: cost() for v in range(size)}, pairs), 0.7
    elif problem == "facility-location":
        distances = {j: {v: cost(0, 1) for v in pair} for j, pair in enumerate(pairs)}
        connections = rng.choice(["inflated", "final"])
        built = FacilityLocation({v: cost() for v in range(size)}, distances, connections)
        share = 0.7
    elif stages == 1 or rng.random() < 0.3:  # set cover in two layers, fractional at the leaves too
        edges = [(0, f"s{v}", cost()) for v in range(size)]
        edges += [(f"s{v}", f"t{j}", 9) for j, pair in enumerate(pairs[:size]) for v in pair]
        built, share = SteinerTree(0, edges), 0.95
    else:
        built, share = SteinerTree(0, [(*pair, cost()) for pair in pairs]), 0.3
    pool = [client for client in built.clients if not str(client).startswith("s")]

    def node(left, **fields):
        if left == 1:
            return Node(clients=[client for client in pool if rng.random() < share], **fields)
        count, inflation = 4 if stages == 2 else 2, rng.choice([1.1, 2, 3, 5])
        step = {"probability": 1 / count, "inflation": inflation}
        return Node(children=[node(left - 1, **step) for _ in range(count)], **fields)

    return Instance(built, node(stages), f"{problem}-k{stages}-{seed}")
