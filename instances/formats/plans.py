"""The format kstage-plan/1: what is bought, nested like the scenario tree."""

from pathlib import Path
from typing import Any

from kstage.instances.errors import InputError
from kstage.instances.formats.json_reading import PLAN_FORMAT, as_list, as_record, document
from kstage.instances.formats.json_writing import lay_out
from kstage.instances.formats.places import within
from kstage.instances.formats.tables import respell
from kstage.instances.formats.text import read_text
from kstage.instances.instance import Instance
from kstage.instances.output import write_atomically
from kstage.instances.plan import Plan
from kstage.instances.problems.base import Problem
from kstage.instances.problems.cover import VertexCover
from kstage.instances.problems.facility import FacilityLocation
from kstage.instances.problems.steiner import SteinerTree
from kstage.instances.values import as_name, brief


def load_plan(path: str | Path, instance: Instance) -> Plan:
    """Read a plan for `instance`. Only its shape and names are tested here: `check` judges it."""
    text = read_text(path)
    with within(path), document(text, PLAN_FORMAT) as top:
        top = as_record(top, "top level", ("format", "tree"), ("instance",))
        tree, names = instance.tree, _table_names(instance.problem)
        purchases = []
        pending = [(top["tree"], "tree")]
        for node in range(len(tree)):
            value, place = pending.pop()
            record = as_record(value, place, (), ("buy", "children"))
            children = as_list(record.get("children", []), f"{place}.children")
            if len(children) != len(tree.children(node)):
                raise InputError(
                    f"{place}: the number of children is {len(children)} in the plan, but "
                    f"{len(tree.children(node))} in the instance; is the plan for another instance?"
                )
            pending += reversed([(c, f"{place}.children[{i}]") for i, c in enumerate(children)])
            bought = as_list(record.get("buy", []), f"{place}.buy")
            elements = (
                _element(instance.problem, name, names, f"{place}.buy[{position}]")
                for position, name in enumerate(bought)
            )
            purchases.append(tuple(dict.fromkeys(elements)))
        return Plan(tuple(purchases))


def save_plan(plan: Plan, instance: Instance, path: str | Path) -> None:
    """Write `plan` atomically, naming the elements as `instance` does."""
    if not isinstance(plan, Plan):
        raise InputError(f"plan: expected a Plan, not {brief(plan)}")
    records: list[dict[str, Any]] = []
    for node, _ in enumerate(plan.masks(instance)):  # `masks` refuses a plan that does not fit
        records.append({"buy": [_written(name) for name in plan.bought(instance, node)]})
        if node:
            records[instance.tree.parent[node]].setdefault("children", []).append(records[node])
    top = {"format": PLAN_FORMAT, "instance": instance.name, "tree": records[0]}
    write_atomically(path, lay_out(top))


def _written(name: object) -> object:
    if isinstance(name, tuple):
        return tuple(as_name(part, "elements") for part in name)
    return as_name(name, "elements")


def _table_names(problem: Problem) -> tuple[set[object], set[object]]:
    """The keys of the instance's tables, which cannot tell 7 from "7": for sale, and clients."""
    if isinstance(problem, FacilityLocation):
        return set(problem.facilities), set(problem.clients)
    return set(problem.vertices) if isinstance(problem, VertexCover) else set(), set()


def _element(problem: Problem, name: Any, keys: tuple[set[object], set[object]], place: str) -> int:
    for_sale, clients = keys
    is_pair = isinstance(name, list) and len(name) == 2
    if is_pair:
        name = [respell(name[0], clients), respell(name[1], for_sale)]
    try:
        return problem.element_index(name if is_pair else respell(name, for_sale), place)
    except InputError:
        if is_pair and isinstance(problem, SteinerTree):
            _refuse_parallel(problem, name, place)
        raise


def _refuse_parallel(problem: SteinerTree, name: list[Any], place: str) -> None:
    twins = [
        [*name, edge]
        for edge, (u, v) in enumerate(problem.ends.tolist())
        if [problem.vertices[u], problem.vertices[v]] in (name, name[::-1])
    ]
    if len(twins) > 1:
        raise InputError(
            f"{place}: {len(twins)} parallel edges are named {brief(name)}; add the position "
            f"in edges, counted from 0, as in {brief(twins[0])} or {brief(twins[1])}"
        ) from None
