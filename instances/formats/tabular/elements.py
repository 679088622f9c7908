"""A set of elements, from a list of names, a table, or the first stage of a plan file."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kstage.instances.formats.json_reading import PLAN_FORMAT, document
from kstage.instances.formats.places import within
from kstage.instances.formats.plans import OPTIONAL_KEYS, plan_records
from kstage.instances.formats.purchases import read_purchases
from kstage.instances.formats.tabular.doubts import warn_of_hidden
from kstage.instances.formats.tabular.layouts import ELEMENTS
from kstage.instances.formats.tabular.sources import Source, Sources
from kstage.instances.formats.text import as_text, is_workbook, read_bytes
from kstage.instances.instance import Instance
from kstage.instances.problems.base import Problem
from kstage.instances.scenarios import Node
from kstage.instances.support.arrays import Mask
from kstage.instances.support.containers import as_members, is_frame
from kstage.instances.support.records import as_list, as_record

#: Names of elements, a table of them, or the path of a table or of a plan file.
Elements = Any


def as_elements(given: Elements, problem: Problem, place: str) -> Mask:
    """Which elements `given` names. A plan file may be for any tree on `problem`."""
    if isinstance(given, str | os.PathLike):
        positions = _from_file(os.fspath(given), problem)
    elif is_frame(given) or isinstance(given, Mapping):
        positions = _from_table(given, problem)
    else:
        names = enumerate(as_members(given, place, "elements"))
        positions = [_position(name, problem, f"{place}[{index}]") for index, name in names]
    chosen = np.zeros(len(problem.costs), np.bool_)
    chosen[list(positions)] = True
    return chosen


def _position(name: object, problem: Problem, place: str) -> int:
    return problem._element_in_plan(list(name) if isinstance(name, tuple) else name, place)


def _from_file(path: str, problem: Problem) -> Iterable[int]:
    if Path(path).is_file():
        with within(path):
            data = read_bytes(Path(path))
            text = "" if is_workbook(data) else as_text(data)
            if records := plan_records(text):
                today = Instance(problem, Node(clients=()))
                return read_purchases(records, today, only_today=True).purchases[0]
            if text.lstrip().startswith("{"):
                return _from_plan(text, problem)
    return _from_table(path, problem)


def _from_plan(text: str, problem: Problem) -> list[int]:
    with document(text, PLAN_FORMAT) as top:
        top = as_record(top, "top level", ("format", "tree"), OPTIONAL_KEYS)
        root = as_record(top["tree"], "tree", (), ("buy", "children"))
        names = enumerate(as_list(root.get("buy", []), "tree.buy"))
        return [_position(name, problem, f"tree.buy[{index}]") for index, name in names]


def _from_table(source: Source, problem: Problem) -> list[int]:
    table = Sources({ELEMENTS.name: source}, None, None).table(ELEMENTS)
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
    warn_of_hidden(table)
    return positions
