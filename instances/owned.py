"""What is built already: an element that is owned costs nothing from then on."""

import copy
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from kstage.instances.errors import InputError, NotApplicableError, warn_of_input, within
from kstage.instances.formats.plans import read_first_stage
from kstage.instances.formats.tabular.layouts import ELEMENTS
from kstage.instances.formats.tabular.sources import Sources
from kstage.instances.formats.tabular.table import Table, TableAccount
from kstage.instances.instance import Instance
from kstage.instances.problems.base import Problem
from kstage.instances.scenarios import ScenarioTree
from kstage.instances.support.arrays import Mask
from kstage.instances.support.containers import as_members, is_frame
from kstage.instances.support.values import brief

#: Names of elements, a table of them, or the path of a table or of a plan file.
Elements = Any
Subject = TypeVar("Subject", bound=Instance | Problem)


def with_owned(
    subject: Subject,
    elements: Elements,
    *,
    encoding: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    headers: Mapping[str, int] | None = None,
    account: Callable[[TableAccount], object] | None = None,
) -> Subject:
    """Start from what is built already, by making it free at every stage.

    The result is an ordinary instance or problem, so all that is proved or measured on it counts
    new spending only. A plan lists the owned elements that it uses, at a cost of 0.

    Parameters
    ----------
    subject : Instance or Problem
        It is left unchanged.
    elements : iterable of names, table or path
        Names from `problem.elements`; a table with the column `name`, or `from` and `to`; or a
        plan file, of which the first stage counts.
    encoding, columns, headers, account : optional
        As in `import_tables`, where this table is called "elements".

    Returns
    -------
    Instance or Problem
        Of the same class as `subject`.

    Raises
    ------
    InputError
        If an element is unknown, or the file cannot be read.

    Examples
    --------
    >>> from kstage.instances import SteinerTree
    >>> roads = SteinerTree("plant", [("plant", "hub", 6), ("hub", "east", 2)])
    >>> with_owned(roads, [("plant", "hub")]).costs.tolist()
    [0.0, 2.0]
    """
    problem = subject.problem if isinstance(subject, Instance) else subject
    if not isinstance(problem, Problem):
        raise InputError(f"subject: expected an Instance or a Problem, not {brief(subject)}")
    owned = as_elements(
        elements, problem, "elements", account, encoding=encoding, columns=columns, headers=headers
    )
    cheaper = residual_problem(problem, owned)
    _warn_of_stale_record(problem, cheaper)
    if isinstance(subject, Problem):
        return cast(Subject, cheaper)
    tree = _residual_tree(subject.tree, owned)
    return cast(Subject, Instance(cheaper, tree, subject.name, subject.periods))


def residual_problem(problem: Problem, owned: Mask, inflation: float = 1.0) -> Problem:
    """`problem` once prices have grown by `inflation`, and with `owned` for free."""
    costs = np.where(owned, 0.0, problem.costs)
    costs[: problem.listed if problem.deferred else None] *= inflation
    costs.flags.writeable = False
    residual = copy.copy(problem)
    residual.costs = costs
    for name in list(vars(residual)):
        # What a user's class has cached may depend on the costs. Ours caches nothing that does.
        member = getattr(type(problem), name, None)
        if isinstance(member, cached_property) and not member.func.__module__.startswith("kstage."):
            delattr(residual, name)
    return residual


def residual_instance(instance: Instance, node: int, owned: Mask) -> Instance:
    """What is left to decide on reaching `node` with `owned`, in the prices of that node."""
    inflation = float(instance.tree.total_inflation[node])
    tree = _residual_tree(instance.tree.subtree(node), owned, inflation)
    return Instance(residual_problem(instance.problem, owned, inflation), tree, instance.name)


def as_first_stage(elements: Elements, problem: Problem) -> Mask:
    """Today's purchases, which must be on sale today."""
    today = as_elements(elements, problem, "today")
    if problem.deferred and today[problem.listed :].any():
        element = problem.describe(problem.listed + int(today[problem.listed :].argmax()))
        raise InputError(f"today: {brief(element)} is final, so it cannot be bought in advance")
    return today


def _residual_tree(tree: ScenarioTree, owned: Mask, inflation: float = 1.0) -> ScenarioTree:
    residual = copy.copy(tree)
    residual.client_names = None  # the next instance records its own
    residual.costs = {
        node: np.where(owned[: len(own)], 0.0, own * inflation) for node, own in tree.costs.items()
    }
    return residual


def _warn_of_stale_record(problem: Problem, cheaper: Problem) -> None:
    """Warn if a user's `to_record` gives the same record although the costs have changed."""
    # A record that holds arrays cannot be compared, and a problem may have none.
    with suppress(NotApplicableError, ValueError):
        if (problem.costs != cheaper.costs).any() and problem.to_record() == cheaper.to_record():
            warn_of_input(
                f"{type(problem).__name__}.to_record does not read `costs`, so a saved file "
                "would charge for the owned elements again"
            )


def as_elements(
    given: Elements,
    problem: Problem,
    place: str,
    account: Callable[[TableAccount], object] | None = None,
    **reading: Any,
) -> Mask:
    """Which elements `given` names. A plan file may be for any tree on `problem`.

    `reading` holds the options of `Sources`, for a table.
    """
    if isinstance(given, str | os.PathLike | Mapping) or is_frame(given):
        sources = Sources({ELEMENTS.name: given}, **reading)
        positions = None
        for file, content in sources.contents.items():
            with within(file):
                positions = read_first_stage(content, problem) if isinstance(content, str) else None
        if positions is None:
            positions = _from_table(sources.table(ELEMENTS), problem)
            sources.close(account)
    else:
        names = enumerate(as_members(given, place, "elements"))
        positions = [_position(name, problem, f"{place}[{index}]") for index, name in names]
    chosen = np.zeros(len(problem.costs), np.bool_)
    chosen[list(positions)] = True
    return chosen


def _position(name: object, problem: Problem, place: str) -> int:
    return problem._element_in_plan(list(name) if isinstance(name, tuple) else name, place)


def _from_table(table: Table, problem: Problem) -> list[int]:
    columns = [column for column in ("name", "from", "to") if column in table]
    positions = []
    for row, cells in enumerate(zip(*map(table.optional_names, columns), strict=True)):
        filled = dict(zip(columns, cells, strict=True))
        ends = [filled.get("from"), filled.get("to")]
        if ends == [None, None]:
            positions.append(_position(filled.get("name"), problem, table.at(row, columns[0])))
        elif None in ends:
            raise table.error(row, columns[-1], "both 'from' and 'to' are needed, or neither")
        else:
            positions.append(_position(ends, problem, table.at(row, "from")))
    return positions
