"""The public functions that read tables."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import compress

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.formats.tabular.demand import Demand
from kstage.instances.formats.tabular.layouts import SCENARIOS, SCENARIOS_BY_PROBLEM
from kstage.instances.formats.tabular.networks import BUILDERS
from kstage.instances.formats.tabular.sources import Source, Sources
from kstage.instances.formats.tabular.table import TableAccount
from kstage.instances.formats.text import plain_stem
from kstage.instances.instance import Instance
from kstage.instances.problems.base import Problem, as_problem
from kstage.instances.processes.paths import Branching, PathProcess
from kstage.instances.scenarios import Node
from kstage.instances.support.values import as_choice, listed


def import_tables(
    problem: str,
    *,
    edges: Source = None,
    vertices: Source = None,
    sites: Source = None,
    customers: Source = None,
    distances: Source = None,
    scenarios: Source = None,
    root: Hashable = None,
    rate: float | None = None,
    site_cost: float | None = None,
    connections: str | None = None,
    inflation: float | Sequence[float] = 2.0,
    branching: Branching = None,
    neighbours: int | None = None,
    seed: int = 0,
    name: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    quantity: str | None = None,
    periods: Sequence[Hashable] | None = None,
    account: Callable[[TableAccount], object] | None = None,
    headers: Mapping[str, int] | None = None,
) -> Instance:
    """Build an instance from tables.

    A table is the path of a CSV, TSV or XLSX file, "book.xlsx:Sheet", a data frame, a dict of
    columns or a list of dicts. Columns may come in any order and letter case. Coordinates are the
    columns `x` and `y`, or `latitude` and `longitude`, between which distances are in kilometres.

    Parameters
    ----------
    problem : str
        "steiner-tree", "facility-location" or "vertex-cover".
    edges : table, optional
        `from`, `to` and, except in vertex cover, `cost`. In facility location, distances are
        shortest paths along them.
    vertices : table, optional
        `vertex`, coordinates and, in vertex cover, `cost`.
    sites : table, optional
        `site`, its opening `cost`, and coordinates.
    customers : table, optional
        `customer` and coordinates.
    distances : table, optional
        `customer`, `site` and `cost`, or a matrix, in place of distances between coordinates.
    scenarios : table, optional
        A row for each `scenario` and `client`, with an optional `probability` and `stage`; see
        `load_paths`. Without it there is one stage, with every client that can be served.
    root : str or int, optional
        The root of a Steiner tree. By default it is a client that every scenario has.
    rate : float, optional
        A factor on the costs of edges and connections, such as the price of a kilometre.
    site_cost : float, optional
        One opening cost for all sites, in place of their column `cost`.
    connections : str, optional
        "inflated" (the default) or "final", as in `FacilityLocation`.
    inflation : float or sequence of float
        The growth of prices in a stage: one number, or one for each stage after the first.
    branching : int or sequence, optional
        Reduce the scenarios to a tree with at most so many children a node; see
        `PathProcess.tree`. By default every scenario is a leaf.
    neighbours : int, optional
        In place of `branching`, for sampled paths: give each history the futures of so many
        nearest paths.
    seed : int
        The seed of that reduction, or of ties between neighbours.
    name : str, optional
        The name of the instance; by default that of the first file.
    encoding : str, optional
        The code page of files that are not in UTF-8, UTF-16 or UTF-32. By default it is guessed.
    decimal : str, optional
        The decimal mark, "." or ",". By default the numbers show it.
    columns : dict, optional
        The title of the column for each "TABLE.ROLE", as in `{"sites.cost": "Rent ($)"}`.
        None says that the table has no such column.
    quantity : str, optional
        In facility location, the title of the column of the customers or of the scenarios that
        multiplies a client's cost of service. Rows of one client in one scenario add up, and 0 is
        no demand. In the scenarios it needs `connections="final"`.
    periods : sequence, optional
        The years, dates or labels of the column `stage` in their order, with today's first.
        By default they are sorted, and all lie ahead.
    account : callable, optional
        Is called with the `TableAccount` of each table: `print` shows what was read.
    headers : dict, optional
        For a table, the line or sheet row that has its titles, as in `{"edges": 5}`. With 0 it has
        none, and `columns` names its columns by letter, as in `{"edges.cost": "column C"}`.

    Raises
    ------
    InputError
        If a table is missing, faulty or ambiguous, with its sheet, row and column; if an argument
        does not apply to `problem`; or if a limit on size is passed.

    Warns
    -----
    InputWarning
        If a column that may matter is ignored, a row is odd, the data say more than the model
        can, or inner nodes of the tree rest on one path.

    Examples
    --------
    >>> edges = {"from": ["plant", "hub"], "to": ["hub", "east"], "cost": [6, 2]}
    >>> scenarios = {"scenario": ["boom", "slump"], "client": ["east", None]}
    >>> instance = import_tables("steiner-tree", edges=edges, scenarios=scenarios, root="plant")
    >>> instance.stages, len(instance.tree.leaves)
    (2, 2)
    """
    build, takes = BUILDERS[as_choice(problem, "problem", BUILDERS)]
    tables = {
        "edges": edges,
        "vertices": vertices,
        "sites": sites,
        "customers": customers,
        "distances": distances,
    }
    options = {"root": root, "rate": rate, "connections": connections, "site_cost": site_cost}
    for key, value in (tables | options).items():
        if value is not None and key not in takes:
            raise InputError(f"{key}: {problem} takes only {', '.join(takes)}")
    if scenarios is None and branching is not None:
        raise InputError("branching: there are no scenarios to reduce (--scenarios)")
    if neighbours is not None and (scenarios is None or branching is not None):
        raise InputError("neighbours: they need --scenarios, and take the place of --branching")
    if scenarios is None and periods is not None:
        raise InputError("periods: there are no scenarios to have them (--scenarios)")

    tables["scenarios"] = scenarios
    sources = Sources(tables, encoding, decimal, columns, quantity, headers)
    demand = None if scenarios is None else _demand(sources, problem, periods)
    given = {key: value for key, value in options.items() if value is not None}
    built, aliases = build(sources, demand, **given)
    sources.check_quantity()
    if name is None:
        name = next((plain_stem(file) for file, _ in sources.files.values()), "")
    if demand is None:
        sources.close(account)
        return _one_stage(built, name)
    process, labels = demand.as_process(built, aliases, inflation, neighbours=neighbours)
    sources.close(account)
    tree = process.tree(branching, seed=seed).tree
    has_labels = any(label is not None for label in labels)
    return Instance(process.problem, tree, name, labels[: tree.stages] if has_labels else None)


def load_paths(
    table: Source,
    problem: Problem,
    *,
    inflation: float | Sequence[float] = 2.0,
    stages: int | None = None,
    neighbours: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    quantity: str | None = None,
    periods: Sequence[Hashable] | None = None,
    account: Callable[[TableAccount], object] | None = None,
    headers: Mapping[str, int] | None = None,
) -> PathProcess:
    """Read a table of scenarios as demand paths of a problem.

    Parameters
    ----------
    table : table
        As in `import_tables`. It has a row for each `scenario` and `client`; an edge is given as
        `from` and `to`. A scenario without clients has one row with an empty `client`. The
        optional `probability` is that of the whole scenario. The optional `stage` is that at which
        the client becomes known, where 1 is today; by default it is the last.
    problem : Problem
        The problem whose clients the table names.
    stages : int, optional
        The number of stages; by default the highest `stage`, and at least 2.
    neighbours : int, optional
        As in `PathProcess`.
    inflation, encoding, decimal, columns, quantity, periods, account, headers : optional
        As in `import_tables`.

    Raises
    ------
    InputError
        If the table is faulty or ambiguous, or names a client that `problem` cannot serve.

    Examples
    --------
    >>> from kstage.instances import SteinerTree
    >>> problem = SteinerTree("r", [("r", "a", 1), ("r", "b", 2)])
    >>> rows = {"scenario": [1, 1, 2], "client": ["a", "b", "b"], "stage": [2, 3, 3]}
    >>> load_paths(rows, problem)
    <PathProcess: steiner-tree, k = 3, 2 paths>
    """
    as_problem(problem)
    sources = Sources({"scenarios": table}, encoding, decimal, columns, quantity, headers)
    demand = _demand(sources, problem.kind, periods)
    sources.check_quantity()
    process, _ = demand.as_process(problem, {}, inflation, stages, neighbours)
    sources.close(account)
    return process


def _demand(sources: Sources, kind: str, periods: object) -> Demand:
    return Demand(sources.table(SCENARIOS_BY_PROBLEM.get(kind, SCENARIOS)), periods)


def _one_stage(problem: Problem, name: str) -> Instance:
    clients = list(compress(problem.clients, problem.servable))
    if left_out := list(compress(problem.clients, ~problem.servable)):
        warn_of_input(f"clients are left out, since nothing can serve them: {listed(left_out)}")
    return Instance(problem, Node(clients=clients), name)
