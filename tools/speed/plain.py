"""Boosted sampling as one would first write it: one run at a time, in NetworkX or plain Python.

It takes one inflation among siblings, a whole number. An algorithm maps residual prices and
clients to what it pays for each element.
"""

import math
import random
from collections import Counter
from collections.abc import Callable

import networkx as nx

from kstage.instances import FacilityLocation, Instance, SteinerTree, VertexCover

Algorithm = Callable[[list[float], set[int]], dict[int, float]]


def plain_boosted(instance: Instance) -> Callable[[random.Random], float]:
    """A function that returns the cost of one run."""
    tree, problem = instance.tree, instance.problem
    algorithm = _ALGORITHMS[problem.kind](problem)
    children = [tree.children(node).tolist() for node in range(len(tree))]
    chances = [tree.probability[own].tolist() for own in children]
    clients = [set(own.tolist()) for own in tree.clients]
    draws, weights = tree.inflation.astype(int).tolist(), instance.weights.tolist()

    def sample(node: int, rng: random.Random) -> set[int]:
        if not children[node]:
            return clients[node]
        drawn = rng.choices(children[node], chances[node], k=draws[children[node][0]])
        return set().union(*(sample(child, rng) for child in drawn))

    def cost(node: int, prices: list[float], rng: random.Random) -> float:
        paid, left = algorithm(prices, sample(node, rng)), list(prices)
        for element, amount in paid.items():
            left[element] -= amount
        if not children[node]:
            return weights[node] * sum(paid[element] for element in paid if not left[element])
        later = sum(cost(child, left, rng) for child in children[node])
        return weights[node] * sum(paid.values()) + later

    return lambda rng: cost(0, problem.costs.tolist(), rng)


def _mehlhorn(problem: SteinerTree) -> Algorithm:
    graph: nx.Graph = nx.Graph()
    graph.add_edges_from((u, v, {"index": e}) for e, (u, v) in enumerate(problem.ends.tolist()))
    edges = [data for _, _, data in graph.edges(data=True)]

    def serve(prices: list[float], clients: set[int]) -> dict[int, float]:
        if not clients - {0}:
            return {}
        for data in edges:
            data["weight"] = prices[data["index"]]
        tree = nx.approximation.steiner_tree(graph, list(clients | {0}), method="mehlhorn")
        return {data["index"]: data["weight"] for _, _, data in tree.edges(data=True)}

    return serve


def _opening_times(problem: FacilityLocation) -> Algorithm:
    sites, base = range(len(problem.facilities)), problem.costs.tolist()
    link = [
        [problem.element_index((client, site)) for site in problem.facilities]
        for client in problem.clients
    ]
    apart = [[min(base[own[p]] + base[own[q]] for own in link) for q in sites] for p in sites]

    def time(price: float, distances: list[float]) -> float:
        radius, total = math.inf if price else 0.0, price
        for payers, distance in enumerate(sorted(distances), 1):
            if distance >= radius:
                break
            total += distance
            radius = total / payers
        return radius

    def serve(prices: list[float], clients: set[int]) -> dict[int, float]:
        waiting = [j for j in clients if all(prices[p] or prices[link[j][p]] for p in sites)]
        if not waiting:
            return {}
        times = [time(prices[p], [prices[link[j][p]] for j in waiting]) for p in sites]
        opened: list[int] = []
        for p in sorted(sites, key=times.__getitem__):
            if not prices[p] or all(apart[p][q] > 2 * times[p] for q in opened):
                opened.append(p)
        nearest = [min((link[j][p] for p in opened), key=prices.__getitem__) for j in waiting]
        return {element: prices[element] for element in opened + nearest}

    return serve


def _rising_duals(problem: VertexCover) -> Algorithm:
    ends = problem.ends.tolist()

    def serve(prices: list[float], clients: set[int]) -> dict[int, float]:
        rising = [ends[edge] for edge in clients]
        due = {vertex: prices[vertex] for edge in rising for vertex in edge}
        while rising := [edge for edge in rising if due[edge[0]] and due[edge[1]]]:
            rates = Counter(vertex for edge in rising for vertex in edge)
            step = min(due[vertex] / rate for vertex, rate in rates.items())
            for vertex, rate in rates.items():
                left = due[vertex] - step * rate
                due[vertex] = left if left > 1e-12 else 0.0
        return {vertex: prices[vertex] - left for vertex, left in due.items()}

    return serve


_ALGORITHMS: dict[str, Callable[..., Algorithm]] = {
    SteinerTree.kind: _mehlhorn,
    FacilityLocation.kind: _opening_times,
    VertexCover.kind: _rising_duals,
}
