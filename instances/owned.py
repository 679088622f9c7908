"""What is built already: an element that is owned costs nothing from then on."""

import copy
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import overload

import numpy as np

from kstage.instances.errors import InputError, NotApplicableError, warn_of_input
from kstage.instances.formats.tabular.elements import Elements, as_elements
from kstage.instances.instance import Instance
from kstage.instances.problems.base import Problem
from kstage.instances.scenarios import ScenarioTree
from kstage.instances.support.arrays import Floats, Mask
from kstage.instances.support.values import brief


@overload
def with_owned(subject: Instance, elements: Elements) -> Instance: ...
@overload
def with_owned(subject: Problem, elements: Elements) -> Problem: ...
def with_owned(subject: Instance | Problem, elements: Elements) -> Instance | Problem:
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
    owned = as_elements(elements, problem, "elements")
    cheaper = residual_problem(problem, owned)
    _warn_of_stale_record(problem, cheaper)
    if isinstance(subject, Instance):
        return Instance(cheaper, _residual_tree(subject.tree, owned), subject.name)
    return cheaper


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
    costs: Mapping[int, Floats] = {
        node: np.where(owned[: len(own)], 0.0, own * inflation) for node, own in tree.costs.items()
    }
    return ScenarioTree(
        tree.parent,
        tree.clients,
        tree.probability,
        tree.inflation,
        costs,
        tree.names,
        tree.quantities,
    )


def _warn_of_stale_record(problem: Problem, cheaper: Problem) -> None:
    # A record that holds arrays cannot be compared, and a problem may have none.
    with suppress(NotApplicableError, ValueError):
        if (problem.costs != cheaper.costs).any() and problem.to_record() == cheaper.to_record():
            warn_of_input(
                f"{type(problem).__name__}.to_record does not read `costs`, so a saved file "
                "would charge for the owned elements again"
            )
