"""One-stage Steiner trees against SteinerPy, both in this process and from a NetworkX graph."""

import logging
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import cast

import networkx as nx

from kstage.instances import Instance, Node, SteinerTree, load
from kstage.solvers import solve
from tools.speed.sheet import Sheet, least_seconds

_NAMES = (*(f"b{number:02}" for number in range(1, 19)), "c01", "c02", "c06")


def _ours(graph: nx.Graph, terminals: list) -> float | None:
    found = solve(Instance(SteinerTree.from_graph(graph, terminals[0]), Node(clients=terminals)))
    return found.objective if found.proved else None


def _theirs(graph: nx.Graph, terminals: list) -> float:
    from steinerpy import SteinerProblem

    return round(SteinerProblem(graph, [terminals], weight="weight").get_solution().objective, 6)


def steinerpy(sheet: Sheet, data: Path) -> None:
    logging.getLogger("steinerpy").setLevel(logging.WARNING)
    sheet.table("One stage", "instance", "Z*", "SteinerPy, ms", "kstage, ms", "speed-up")
    factors = []
    for name in _NAMES:
        instance = load(data / f"steinlib/{name}.stp")
        problem = cast(SteinerTree, instance.problem)
        graph: nx.Graph = nx.Graph(problem.to_graph())
        task = graph, [problem.clients[client] for client in instance.tree.clients[0]]
        optimum = _ours(*task)
        if optimum != _theirs(*task):
            raise SystemExit(f"{name}: kstage gives {optimum}, and SteinerPy {_theirs(*task)}")
        slow, fast = (1e3 * least_seconds(partial(solve, *task), 3) for solve in (_theirs, _ours))
        factors.append(slow / fast)
        sheet.row(name, f"{optimum:g}", slow, fast, factors[-1])
    sheet.at_least("Speed-up, geometric mean", geometric_mean(factors), 1)
