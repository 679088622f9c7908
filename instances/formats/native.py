"""The format kstage/1."""

import unicodedata
from collections.abc import Iterator
from dataclasses import fields
from itertools import chain, pairwise
from typing import Any

from kstage.instances.choices import as_choice
from kstage.instances.errors import InputError
from kstage.instances.formats.json_reading import (
    INSTANCE_FORMAT,
    as_list,
    as_record,
    as_rows,
    document,
)
from kstage.instances.formats.json_writing import lay_out, plain
from kstage.instances.formats.places import warn
from kstage.instances.formats.tables import read_table, respell, write_table
from kstage.instances.instance import Instance
from kstage.instances.limits import TREE_DEPTH
from kstage.instances.problems.base import Problem
from kstage.instances.problems.cover import VertexCover
from kstage.instances.problems.facility import FacilityLocation
from kstage.instances.problems.steiner import SteinerTree
from kstage.instances.scenarios import Node
from kstage.instances.values import Name, as_name, brief

#: The required and the optional keys of each problem.
_KEYS = {
    SteinerTree.kind: (("root", "edges"), ()),
    FacilityLocation.kind: (("facilities", "distances"), ("connections",)),
    VertexCover.kind: (("vertices", "edges"), ()),
}
_NODE_KEYS = tuple(field.name for field in fields(Node))


def loads(text: str, name: str = "") -> Instance:
    """Read kstage/1. `name` is for an instance that has none of its own."""
    with document(text, INSTANCE_FORMAT) as top:
        required, optional = _KEYS[_kind(top)]
        top = as_record(
            top, "top level", ("format", "problem", *required, "tree"), ("name", *optional)
        )
        leaves: list[list[Any]] = []
        tree = _read_node(top["tree"], "tree", 1, leaves)
        problem = _read_problem(top, leaves)
        if top.get("name") is not None:
            name = str(as_name(top["name"], "name"))
        return Instance(problem, tree, name)


def dumps(instance: Instance) -> str:
    """The text of `instance` in kstage/1. Equal instances give the same text."""
    if not isinstance(instance, Instance):
        raise InputError(f"instance: expected an Instance, not {brief(instance)}")
    problem = instance.problem
    top = {"format": INSTANCE_FORMAT, "name": instance.name, "problem": problem.kind}
    return lay_out(top | _write_problem(instance) | {"tree": _write_tree(instance)})


def _kind(top: dict[str, Any]) -> str:
    if "problem" not in top:  # this raises, and names a misspelt key if there is one
        others = dict.fromkeys(chain.from_iterable(chain.from_iterable(_KEYS.values())))
        as_record(top, "top level", ["problem"], ["format", "name", "tree", *others])
    return as_choice(top["problem"], "problem", _KEYS)


def _read_node(value: object, place: str, stage: int, leaves: list[list[Any]]) -> Node:
    """The node at `place`. The lists of clients below it are added to `leaves`."""
    TREE_DEPTH.enforce(stage, "tree")
    record = as_record(value, place, (), _NODE_KEYS)
    for key in "children", "clients", "costs":
        if record.get(key) is not None:
            as_list(record[key], f"{place}.{key}")
    if record.get("clients"):
        leaves.append(record["clients"])
    children = record.get("children") or []
    for position, child in enumerate(children):
        children[position] = _read_node(child, f"{place}.children[{position}]", stage + 1, leaves)
    return Node(**record)


def _read_problem(top: dict[str, Any], leaves: list[list[Any]]) -> Problem:
    """The problem. The clients in `leaves` are respelt in place to match its tables."""
    if top["problem"] == SteinerTree.kind:
        steiner = SteinerTree(top["root"], as_rows(top["edges"], "edges", "[u, v, cost]"))
        _warn_of_lookalikes(steiner.vertices)
        return steiner
    problem: Problem
    if top["problem"] == VertexCover.kind:
        edges = as_rows(top["edges"], "edges", "[u, v]")
        names = read_table(top["vertices"], "vertices", chain.from_iterable(edges), "cost")
        problem = VertexCover(names, (respell(edge, names) for edge in edges))
    else:
        facilities = read_table(top["facilities"], "facilities", (), "cost")
        names = read_table(top["distances"], "distances", chain.from_iterable(leaves), "distances")
        for client, row in names.items():
            place = f"distances[{brief(client)}]"
            row = read_table(row, place, (), "cost")
            names[client] = {respell(facility, facilities): row[facility] for facility in row}
            if len(names[client]) < len(row):
                raise InputError(f"{place}: a facility stands twice, as a number and as a string")
        problem = FacilityLocation(facilities, names, top.get("connections", "inflated"))
    for clients in leaves:
        clients[:] = [respell(client, names) for client in clients]
    return problem


def _warn_of_lookalikes(vertices: list[Name]) -> None:
    """An edge brings its ends into being, so a stray space would split a vertex unseen."""
    seen: dict[str, str] = {}
    for name in vertices:
        if isinstance(name, str):
            twin = seen.setdefault(unicodedata.normalize("NFC", " ".join(name.split())), name)
            if twin != name:
                warn(
                    f"edges: {brief(twin)} and {brief(name)} are two vertices, although they "
                    "differ only in spaces or in how accents are encoded"
                )


def _write_problem(instance: Instance) -> dict[str, Any]:
    problem = instance.problem
    costs = [plain(cost) for cost in problem.costs.tolist()]
    if type(problem) is SteinerTree:
        ends = ([problem.vertices[end] for end in pair] for pair in problem.ends.tolist())
        edges = [(*pair, cost) for pair, cost in zip(ends, costs, strict=True)]
        return {"root": problem.root, "edges": edges}
    if type(problem) is VertexCover:
        uses = (problem.vertices[end] for end in problem.ends.ravel().tolist())
        vertices = write_table(dict(zip(problem.vertices, costs, strict=True)), uses)
        return {"vertices": vertices, "edges": list(problem.clients)}
    if type(problem) is FacilityLocation:
        uses_of_clients = (problem.clients[c] for c in instance.tree.possible_clients(0).tolist())
        rows = dict(zip(problem.clients, _distance_rows(problem, costs), strict=True))
        return {
            **({"connections": problem.connections} if problem.deferred else {}),
            "facilities": write_table(dict(zip(problem.facilities, costs, strict=False)), ()),
            "distances": write_table(rows, uses_of_clients),
        }
    raise InputError(
        f"problem: {type(problem).__name__} cannot be saved; "
        f"{INSTANCE_FORMAT} holds only the built-in {', '.join(_KEYS)}"
    )


def _distance_rows(problem: FacilityLocation, costs: list[float]) -> Iterator[object]:
    start, targets = problem.links.start.tolist(), problem.links.facility.tolist()
    known = set(problem.facilities)
    keyed = all(respell(str(name), known) == name for name in known)
    for first, last in pairwise(start):
        row = [
            (problem.facilities[targets[c]], costs[problem.listed + c]) for c in range(first, last)
        ]
        yield {str(name): distance for name, distance in row} if keyed else row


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
        records.append(record)
    return records[0]
