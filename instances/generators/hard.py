"""The `hard` suite: families on which a policy comes close to its bound.

Each problem has one against boosted sampling. It hides a client set, for which the algorithm pays
nearly α times the optimum, in a rare scenario that only the last stage reveals. Prices never rise,
so the optimum waits. Boosted sampling draws the set at each of the k stages with the scenario's
chance, and pays for it every time. Facility location has two more, against `primal-dual`.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from itertools import product

from kstage.instances.errors import InputError
from kstage.instances.instance import Instance
from kstage.instances.problems.base import MARGIN
from kstage.instances.problems.catalog import KINDS, problem_class
from kstage.instances.problems.facility import FacilityLocation
from kstage.instances.scenarios import Node
from kstage.instances.support.limits import ITEMS, TREE_DEPTH
from kstage.instances.support.values import as_choice, as_count

#: The chance of the one scenario with clients.
_RARE = 1e-4
_SUITE_STAGES = range(2, 7)
#: In the family `nested`, what a client's shortest connection costs, where a facility costs 1.
_CONNECTION_COST = 0.005
#: There, a client's dual stays within this multiple of its shortest distance. Distances shrink by
#: the same factor at each stage, so no client pays for a facility outside its own subtree.
_REACH = 1 + 1 / (3 * _CONNECTION_COST)


def hard_instance(problem: str, stages: int, size: int = 40, family: str | None = None) -> Instance:
    """Build an instance on which boosted sampling, or `primal-dual`, does badly.

    Parameters
    ----------
    problem : {"steiner-tree", "facility-location", "vertex-cover"}
    stages : int
        The paper's k.
    size : int
        About so many clients appear. The ratio grows with `stages` and `size`.
    family : {"rival", "nested"}, optional
        For facility location, a family against `primal-dual`: with final connections, or with
        inflated ones. "nested" has up to `size` scenarios, but 2 ** (stages - 1) at least.

    Raises
    ------
    InputError
        If the problem or the family is unknown, or a count is below 1 or past its limit.

    Examples
    --------
    >>> hard_instance("vertex-cover", 3)
    <Instance 'hard-vertex-cover-star-k3': vertex-cover, k = 3, 2 scenarios>
    """
    chosen = problem_class(problem)
    TREE_DEPTH.enforce(as_count(stages, "stages"), "stages")
    ITEMS.enforce(as_count(size, "size"), "size")
    if family is None:
        family, data, clients = chosen._hard_case(size)
        tree = _rare_scenario(clients, stages)
    else:
        build = _AGAINST_PRIMAL_DUAL[as_choice(family, "family", _AGAINST_PRIMAL_DUAL)]
        data, tree = build(stages, size)
        if data.kind != chosen.kind:
            raise InputError(f"family: {family} is for {data.kind}, not for {chosen.kind}")
    return Instance(data, tree, f"hard-{chosen.kind}-{family}-k{stages}")


def hard_suite() -> list[Instance]:
    """Build the instances against boosted sampling, for the three problems at k = 2 to 6.

    Examples
    --------
    >>> len(hard_suite())
    15
    """
    return [hard_instance(problem, stages) for problem in KINDS for stages in _SUITE_STAGES]


def primal_dual_suite() -> list[Instance]:
    cases = product(_AGAINST_PRIMAL_DUAL, _SUITE_STAGES)
    return [hard_instance(FacilityLocation.kind, k, family=family) for family, k in cases]


def _rare_scenario(clients: Sequence[Hashable], stages: int) -> Node:
    tree = Node(clients=clients)
    if stages > 1:
        rare = Node(probability=_RARE, clients=clients)
        tree = Node(children=[rare, Node(probability=1 - _RARE, clients=[])])
    for _ in range(stages - 2):
        tree = Node(children=[tree])
    return tree


def _rival(stages: int, size: int) -> tuple[FacilityLocation, Node]:
    """One client pays for the rival first, and keeps the near facility shut by paying it too."""
    distances = {f"c{number}": {"near": 1.0, "rival": 3.0} for number in range(1, size + 1)}
    distances["midway"] = {"near": 1.0, "rival": 1.0}
    problem = FacilityLocation(
        {"near": 2 * (size + 1) * MARGIN, "rival": MARGIN}, distances, "final"
    )
    return problem, _rare_scenario(list(distances), stages)


def _nested(stages: int, size: int) -> tuple[FacilityLocation, Node]:
    """Each leaf has a facility, and each node a client who comes in all the scenarios below it.

    The optimum opens each leaf's facility there. Prices rise a little, so `primal-dual` connects a
    client at its own node, and opens a facility for it. That facility serves only one branch
    of the next stage, whose clients have far greater quantities and so need a facility close by.
    Nodes are named by their paths. All lie on the scenario tree itself, so distances are metric.
    """
    branches = max(2, int(size ** (1 / max(stages - 1, 1)) + MARGIN))
    ITEMS.enforce(
        branches ** (2 * stages - 1), "the distances", "use fewer stages or a smaller size"
    )
    paths = [path for depth in range(stages) for path in product(range(branches), repeat=depth)]
    names = {path: "-".join(["n", *map(str, path)]) for path in paths}
    sites = [path for path in paths if len(path) == stages - 1]

    def height(depth: int) -> float:
        return _REACH ** (stages - 1 - depth)

    def distance(path: tuple[int, ...], site: tuple[int, ...]) -> float:
        shared = max(depth for depth in range(len(path) + 1) if path[:depth] == site[:depth])
        return 2 * height(shared) - height(len(path))

    def subtree(path: tuple[int, ...]) -> Node:
        node = Node(probability=1 / branches, inflation=1 + MARGIN) if path else Node()
        if len(path) == stages - 1:
            return replace(node, clients=[names[path[:depth]] for depth in range(stages)])
        return replace(node, children=[subtree((*path, branch)) for branch in range(branches)])

    distances = {names[j]: {names[site]: distance(j, site) for site in sites} for j in paths}
    quantities = {names[path]: _CONNECTION_COST / height(len(path)) for path in paths}
    opening = {names[site]: 1.0 for site in sites}
    return FacilityLocation(opening, distances, quantities=quantities), subtree(())


_AGAINST_PRIMAL_DUAL = {"rival": _rival, "nested": _nested}
