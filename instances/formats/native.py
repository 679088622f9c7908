"""kstage's own format of instances. A problem's keys are the parameters of its constructor."""

import inspect
from dataclasses import fields
from typing import Any

from kstage.instances.errors import InputError, NotApplicableError
from kstage.instances.formats.json_text import (
    INSTANCE_FORMAT,
    INSTANCE_VERSIONS,
    as_json,
    document,
    lay_out,
    plain,
)
from kstage.instances.instance import Instance, as_instance
from kstage.instances.problems.base import Problem
from kstage.instances.problems.catalog import BUILT_IN, class_of_kind, is_built_in
from kstage.instances.problems.views import Degrees, as_coordinates
from kstage.instances.scenarios import Node
from kstage.instances.support.limits import TREE_DEPTH
from kstage.instances.support.plugins import user_code
from kstage.instances.support.records import as_list, as_record
from kstage.instances.support.values import Namer, as_name, as_type

#: The version that added each key. A file says the lowest version that has all its keys.
_ADDED_IN = {
    "coordinates": 2,
    "client_coordinates": 2,
    "quantities": 3,
    "degrees": 3,
    "labels": 3,
    "periods": 4,
}
_COMMON_KEYS = ("format", "name", "problem", "tree")
#: Beside coordinates, what only plots and plan tables use. A user's problem has none of them.
_OUTPUT_KEYS = ("degrees", "labels", "periods")
_NODE_KEYS = tuple(field.name for field in fields(Node))


def loads(text: str, name: str = "") -> Instance:
    """Read an instance. `name` is for one that has none of its own."""
    with document(text, INSTANCE_FORMAT) as top:
        problem_class = _problem_class(top)
        required, optional = _keys(problem_class)
        is_ours = problem_class in BUILT_IN.values()
        optional += _OUTPUT_KEYS if is_ours else ()
        as_record(top, "top level", ("format", "problem", *required, "tree"), ("name", *optional))
        leaves: list[list[Any]] = []
        tree = _read_node(top["tree"], "tree", 1, leaves)
        record = {key: value for key, value in top.items() if key not in _COMMON_KEYS}
        if is_ours:
            problem = problem_class._from_file(record, leaves)
            _read_output_keys(record, problem)
        else:
            with user_code(", ".join(record)):  # its constructor need not check the arguments
                problem = problem_class(**record)
        if top.get("name") is not None:
            name = str(as_name(top["name"], "name"))
        return Instance(problem, tree, name, top.get("periods") if is_ours else None)


def dumps(instance: Instance, coordinates: bool = True) -> str:
    """The text of `instance`, in the lowest version that holds it.

    Without `coordinates`, all that only output needs is left out.
    """
    problem = as_instance(instance).problem
    require_file_format(type(problem))
    keys = {"quantities"} if instance.tree.quantities else set()
    if is_built_in(problem):
        clients = instance.tree.possible_clients(0).tolist()
        record = problem._to_file(problem.clients[client] for client in clients)
        record |= _output_keys(instance) if coordinates else {}
        keys.update(record)
    else:
        record = _own_record(problem)
    version = INSTANCE_VERSIONS[max((_ADDED_IN.get(key, 1) for key in keys), default=1) - 1]
    top = {"format": version, "name": instance.name, "problem": problem.kind}
    return lay_out(top | as_json(record, "problem") | {"tree": _write_tree(instance)})


def _output_keys(instance: Instance) -> dict[str, Any]:
    problem = instance.problem
    record: dict[str, Any] = {
        key: [(name, *point) for name, point in table.items()]
        for key, table in problem._coordinate_tables().items()
    }
    record["degrees"] = problem._in_degrees()
    record["labels"] = list(problem._labels)
    record["periods"] = list(instance.periods or ())
    return {key: value for key, value in record.items() if value}


def _read_output_keys(record: dict[str, Any], problem: Problem) -> None:
    if as_type(record.get("degrees", False), "degrees", bool):
        for key, table in problem._coordinate_tables().items():
            setattr(problem, key, as_coordinates(Degrees(table), table, Namer(), key))
    if labels := as_list(record.get("labels", []), "labels"):
        if len(labels) != problem.listed:
            raise InputError(f"labels: {len(labels):,} are given for {problem.listed:,} elements")
        problem._labels = [None if each is None else as_name(each, "labels") for each in labels]


def require_file_format(problem: type[Problem]) -> None:
    """A subclass that inherits either part would be read back as another problem."""
    if not {"kind", "to_record"} <= vars(problem).keys():
        raise NotApplicableError(
            f"problem: {problem.__name__} cannot be saved; "
            "give the class its own `kind` and a method `to_record`"
        )
    if BUILT_IN.get(problem.kind, problem) is not problem:
        raise NotApplicableError(
            f"problem: {problem.__name__} cannot be saved, since {problem.kind!r} is built in"
        )


def _own_record(problem: Problem) -> dict[str, Any]:
    """A user's `to_record`, if `loads` can pass it back to the constructor."""
    place = f"{type(problem).__name__}.to_record"
    with user_code(place):
        record = problem.to_record()
    required, optional = _keys(type(problem))
    for key in as_record(record, place, required, optional):
        if key in _COMMON_KEYS:
            raise InputError(f"{place}: every file has the key {key!r}; rename that parameter")
    return record


def _problem_class(top: dict[str, Any]) -> type[Problem]:
    if "problem" not in top:  # this raises, and names a misspelt key if there is one
        keys = (key for problem in BUILT_IN.values() for group in _keys(problem) for key in group)
        as_record(top, "top level", ["problem"], ["format", "name", "tree", *dict.fromkeys(keys)])
    problem = class_of_kind(top["problem"])
    if "to_record" not in vars(problem):
        raise InputError(f"problem: {problem.__name__} has no file format; give it `to_record`")
    return problem


def _keys(problem: type[Problem]) -> tuple[list[str], list[str]]:
    """The required and the optional keys of a problem."""
    named = [
        parameter
        for parameter in inspect.signature(problem).parameters.values()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    ]
    required = [parameter.name for parameter in named if parameter.default is parameter.empty]
    return required, [parameter.name for parameter in named if parameter.name not in required]


def _read_node(value: object, place: str, stage: int, leaves: list[list[Any]]) -> Node:
    """The node at `place`. The lists of clients below it are added to `leaves`."""
    TREE_DEPTH.enforce(stage, "tree")
    record = as_record(value, place, (), _NODE_KEYS)
    for key in "children", "clients", "costs", "quantities":
        if record.get(key) is not None:
            as_list(record[key], f"{place}.{key}")
    if record.get("clients"):
        leaves.append(record["clients"])
    children = record.get("children") or []
    for position, child in enumerate(children):
        children[position] = _read_node(child, f"{place}.children[{position}]", stage + 1, leaves)
    return Node(**record)


def _write_tree(instance: Instance) -> dict[str, Any]:
    tree, clients = instance.tree, instance.problem.clients
    records: list[dict[str, Any]] = []
    for node, parent in enumerate(tree.parent.tolist()):
        record: dict[str, Any] = {"name": tree.names[node]} if node in tree.names else {}
        if node:
            record["probability"] = plain(float(tree.probability[node]))
            record["inflation"] = plain(float(tree.inflation[node]))
            records[parent].setdefault("children", []).append(record)
        if node in tree.costs:
            record["costs"] = [plain(cost) for cost in tree.costs[node].tolist()]
        if tree.is_leaf[node]:
            record["clients"] = [clients[client] for client in tree.clients[node].tolist()]
        if node in tree.quantities:
            record["quantities"] = [plain(amount) for amount in tree.quantities[node].tolist()]
        records.append(record)
    return records[0]
