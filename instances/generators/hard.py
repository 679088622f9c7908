"""The `hard` suite: families on which boosted sampling comes close to α·k times Z*.

Each hides one client set, for which the algorithm pays nearly α times the optimum, in a rare
scenario that only the last stage reveals. Prices never rise, so the optimum waits. Boosted sampling
draws the set at each of the k stages with the scenario's chance, and pays for it every time.
"""

from kstage.instances.instance import Instance
from kstage.instances.problems.catalog import KINDS, problem_class
from kstage.instances.scenarios import Node
from kstage.instances.support.limits import ITEMS, TREE_DEPTH
from kstage.instances.support.values import as_count

#: The chance of the one scenario with clients.
_RARE = 1e-4
_SUITE_STAGES = range(2, 7)


def hard_instance(problem: str, stages: int, size: int = 40) -> Instance:
    """Build an instance on which boosted sampling does badly.

    Parameters
    ----------
    problem : {"steiner-tree", "facility-location", "vertex-cover"}
    stages : int
        The paper's k.
    size : int
        About so many clients appear. The ratio grows with `stages` and `size`.

    Returns
    -------
    Instance

    Raises
    ------
    InputError
        If the problem is unknown, or a count is below 1 or past its limit.

    Examples
    --------
    >>> hard_instance("vertex-cover", 3)
    <Instance 'hard-vertex-cover-star-k3': vertex-cover, k = 3, 2 scenarios>
    """
    chosen = problem_class(problem)
    TREE_DEPTH.enforce(as_count(stages, "stages"), "stages")
    ITEMS.enforce(as_count(size, "size"), "size")
    family, data, clients = chosen._hard_case(size)
    tree = Node(clients=clients)
    if stages > 1:
        rare = Node(probability=_RARE, clients=clients)
        tree = Node(children=[rare, Node(probability=1 - _RARE, clients=[])])
    for _ in range(stages - 2):
        tree = Node(children=[tree])
    return Instance(data, tree, f"hard-{chosen.kind}-{family}-k{stages}")


def hard_suite() -> list[Instance]:
    """Build the hard instances of the three problems at k = 2 to 6.

    Returns
    -------
    list of Instance

    Examples
    --------
    >>> len(hard_suite())
    15
    """
    return [hard_instance(problem, stages) for problem in KINDS for stages in _SUITE_STAGES]
