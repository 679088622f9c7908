"""Plans in files. The format kstage-plan/1 is JSON, nested like the scenario tree."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from kstage.instances.errors import InputError, within
from kstage.instances.formats.json_text import PLAN_FORMAT, document, lay_out
from kstage.instances.formats.plan_table import (
    READ_KEYS,
    plan_records,
    read_purchases,
    require_degrees,
    write_geojson,
    write_plan_table,
)
from kstage.instances.formats.text import read_text
from kstage.instances.instance import Instance, as_instance
from kstage.instances.plan import Plan
from kstage.instances.problems.base import Problem
from kstage.instances.scenarios import Node
from kstage.instances.support.output import check_ending, write_atomically
from kstage.instances.support.records import as_list, as_record
from kstage.instances.support.values import as_name, as_number, as_type

#: The optional claims of a plan's author. They are passed on, and not checked here.
_CLAIMS = ("lower_bound", "seconds")
_OPTIONAL_KEYS = ("instance", *_CLAIMS)


class StatedPlan(NamedTuple):
    """A plan, and the lower bound and the time that its file states."""

    plan: Plan
    lower_bound: float | None = None
    seconds: float | None = None


def load_plan(path: str | Path, instance: Instance) -> Plan:
    """Read a plan, as JSON, CSV or GeoJSON. Only its shape and names are tested, not its worth.

    Parameters
    ----------
    path : str or Path
    instance : Instance
        The instance that the plan is for.

    Raises
    ------
    InputError
        If the file cannot be read, or does not fit `instance`.

    Examples
    --------
    >>> from kstage.instances import VertexCover
    >>> instance = Instance(VertexCover({"a": 3, "b": 1}, [("a", "b")]), Node(clients=[]))
    >>> save_plan(Plan([[1]]), instance, "plan.json")
    >>> load_plan("plan.json", instance).bought(instance)
    ['b']
    """
    as_instance(instance)
    text = read_text(path)
    with within(path):
        return read_plan(text, instance).plan


def save_plan(plan: Plan, instance: Instance, path: str | Path) -> None:
    """Write a plan atomically, with the names that its instance gives to the elements.

    Parameters
    ----------
    plan : Plan
    instance : Instance
    path : str or Path
        A name that ends in .csv gives a table with one row for each purchase, and one in
        .geojson a feature for each. Any other gives kstage-plan/1.

    Raises
    ------
    InputError
        If the plan does not fit `instance`, the file cannot be written, or GeoJSON is asked of an
        instance without longitudes and latitudes.

    Examples
    --------
    >>> from kstage.instances import VertexCover
    >>> instance = Instance(VertexCover({"a": 3, "b": 1}, [("a", "b")]), Node(clients=[]))
    >>> save_plan(Plan([[1]]), instance, "plan.csv")
    >>> print(Path("plan.csv").read_text().splitlines()[1])
    1,today,1,vertex,b,,,1,1,0,1,kstage-plan-table/1
    """
    as_type(plan, "plan", Plan)
    as_instance(instance)
    writers = {".csv": write_plan_table, ".geojson": write_geojson}
    write_atomically(path, writers.get(plan_ending(path, instance), _write)(plan, instance))


def plan_ending(path: str | Path, instance: Instance) -> str:
    """The ending of a plan's file, unless it names a format that this plan cannot have."""
    ending = check_ending(path, "a plan", ".json", ".csv", ".geojson")
    if ending == ".geojson":
        require_degrees(instance.problem, path)
    return ending


def read_plan(text: str, instance: Instance) -> StatedPlan:
    """A plan from the text of its file, in any of its formats."""
    if records := plan_records(text):
        return StatedPlan(read_purchases(records, instance, only_today=False))
    if text.strip() and "{" not in text:
        raise InputError(
            f"this is no plan: expected {PLAN_FORMAT} in JSON, or a table with the columns "
            f"{', '.join(READ_KEYS)}, as `solve --plan` writes them"
        )
    with document(text, PLAN_FORMAT) as top:
        top = as_record(top, "top level", ("format", "tree"), _OPTIONAL_KEYS)
        claims = [
            None if top.get(key) is None else as_number(top[key], key, "value") for key in _CLAIMS
        ]
        tree = instance.tree
        purchases = []
        pending = [(top["tree"], "tree")]
        for node in range(len(tree)):
            value, place = pending.pop()
            bought, children = _read_node(value, place, instance.problem)
            if len(children) != len(tree.children(node)):
                raise InputError(
                    f"{place}: the number of children is {len(children)} in the plan, but "
                    f"{len(tree.children(node))} in the instance; is the plan for another instance?"
                )
            pending += reversed([(c, f"{place}.children[{i}]") for i, c in enumerate(children)])
            purchases.append(bought)
        return StatedPlan(Plan(tuple(purchases)), *claims)


def read_first_stage(text: str, problem: Problem) -> Sequence[int] | None:
    """What a plan on any tree buys today, or None if `text` is no plan."""
    if records := plan_records(text):
        today = Instance(problem, Node(clients=()))
        return read_purchases(records, today, only_today=True).purchases[0]
    if not text.lstrip().startswith("{"):
        return None
    with document(text, PLAN_FORMAT) as top:
        top = as_record(top, "top level", ("format", "tree"), _OPTIONAL_KEYS)
        return _read_node(top["tree"], "tree", problem)[0]


def _read_node(value: object, place: str, problem: Problem) -> tuple[tuple[int, ...], list[Any]]:
    """The elements that a node of a plan buys, and its children."""
    record = as_record(value, place, (), ("buy", "children"))
    names = enumerate(as_list(record.get("buy", []), f"{place}.buy"))
    elements = (problem._element_in_plan(name, f"{place}.buy[{at}]") for at, name in names)
    return tuple(dict.fromkeys(elements)), as_list(record.get("children", []), f"{place}.children")


def _write(plan: Plan, instance: Instance) -> str:
    records: list[dict[str, Any]] = []
    for node, _ in enumerate(plan.masks(instance)):  # `masks` refuses a plan that does not fit
        records.append({"buy": [_written(name) for name in plan.bought(instance, node)]})
        if node:
            records[instance.tree.parent[node]].setdefault("children", []).append(records[node])
    return lay_out({"format": PLAN_FORMAT, "instance": instance.name, "tree": records[0]})


def _written(name: object) -> object:
    if isinstance(name, tuple):
        return tuple(as_name(part, "elements") for part in name)
    return as_name(name, "elements")
