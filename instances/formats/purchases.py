"""A plan as one record for each purchase, which is a row of its CSV or a feature of its GeoJSON."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from kstage.instances.errors import InputError
from kstage.instances.instance import Instance
from kstage.instances.plan import Plan
from kstage.instances.problems.base import Problem, diagram_of
from kstage.instances.problems.coordinates import Point
from kstage.instances.support.values import brief

FORMAT = "kstage-plan-table/1"
_NAME_KEYS = ("name", "from", "to")
KEYS = (
    *("stage", "scenario", "probability", "kind", *_NAME_KEYS, "cost", "expected_cost"),
    *("node", "element", "format"),
)
#: A record is read from `node` and `element`. Its stage and names must agree with them.
READ_KEYS = ("stage", *_NAME_KEYS, "node", "element", "format")

#: A record's place in its file, and its values as text.
Record = tuple[str, Mapping[str, str]]


def purchase_records(plan: Plan, instance: Instance) -> Iterator[dict[str, Any]]:
    """The `KEYS` of each purchase, today's first, and its `label` if the problem has labels."""
    tree, problem = instance.tree, instance.problem
    bought = [np.flatnonzero(mask) for mask in plan.masks(instance)]
    for node in np.argsort(tree.depth, kind="stable").tolist():
        if not len(bought[node]):
            continue
        reach = float(tree.reach[node])
        where = int(tree.depth[node]) + 1, _scenario(instance, node), _rounded(reach)
        prices = instance.price_level[node] * instance.prices(node)[bought[node]]
        for element, price in zip(bought[node].tolist(), prices.tolist(), strict=True):
            costs = _rounded(price), _rounded(reach * price)
            values = *where, *_kind_and_names(problem, element), *costs, node, element, FORMAT
            record = dict(zip(KEYS, values, strict=True))
            if problem._labels:
                record["label"] = problem._label(element)
            yield record


def element_points(problem: Problem) -> Callable[[int], list[Point | None]] | None:
    """What gives the point of a vertex, or the two ends of a line, if there are coordinates."""
    diagram = diagram_of(problem) if any(problem._coordinate_tables().values()) else None
    if diagram is None:
        return None
    points = [None if math.isnan(x) else (x, y) for x, y in diagram.points.tolist()]
    return lambda element: [points[end] for end in dict.fromkeys(diagram.elements[element])]


def read_purchases(records: Iterable[Record], instance: Instance, only_today: bool) -> Plan:
    """With `only_today`, later stages are skipped, and so may be for another tree."""
    purchases: list[dict[int, None]] = [{} for _ in range(len(instance.tree))]
    for place, record in records:
        stage = _comparable(record["stage"])
        if only_today and stage.isdigit() and stage != "1":
            continue
        try:
            node, element = _purchase(record, instance)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        purchases[node][element] = None
    return Plan(tuple(tuple(elements) for elements in purchases))


def _purchase(record: Mapping[str, str], instance: Instance) -> tuple[int, int]:
    if record["format"] != FORMAT:
        raise InputError(f"format: expected {FORMAT!r}, not {brief(record['format'])}")
    node = _position(record, "node", len(instance.tree))
    element = _position(record, "element", len(instance.problem.costs))
    _, *names = _kind_and_names(instance.problem, element)
    expected = [instance.tree.depth[node] + 1, *("" if name is None else name for name in names)]
    found = (record[key] for key in ("stage", *_NAME_KEYS))
    if list(map(_comparable, found)) != [_comparable(str(each)) for each in expected]:
        raise InputError(
            f"node {node} is at stage {expected[0]} and element {element} is "
            f"{brief(instance.problem.describe(element))}, but the row says otherwise; "
            "is the plan for another instance?"
        )
    return node, element


def _position(record: Mapping[str, str], key: str, count: int) -> int:
    text = _comparable(record[key])
    if not re.fullmatch("[0-9]{1,18}", text) or int(text) >= count:
        raise InputError(f"{key}: expected 0 to {count - 1}, not {brief(record[key])}")
    return int(text)


def printable(text: str) -> str:
    """`text` with escapes for what no file of text can hold."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\x00")


def _comparable(cell: str) -> str:
    """Without what other programs change: pandas writes 7.0 for 7, and Excel drops a leading '."""
    text = unicodedata.normalize("NFC", " ".join(printable(cell).lstrip("'").split()))
    return text.removesuffix(".0")


def _kind_and_names(problem: Problem, element: int) -> list[str | int | None]:
    """The values of `kind`, `name`, `from` and `to`."""
    noun, words = problem._element_words(element)
    names = [word if isinstance(word, int) else printable(str(word)) for word in words]
    return [noun or "element", *([*names, None, None] if len(names) == 1 else [None, *names])]


def _scenario(instance: Instance, node: int) -> str:
    """The path to `node`, such as "growth > branch 2". No spreadsheet takes that for a date."""
    tree = instance.tree
    if node == 0:
        return printable(str(tree.names.get(0, "today")))
    steps = (tree.names.get(s, f"branch {tree.position(s) + 1}") for s in tree.path(node)[1:])
    return printable(" > ".join(map(str, steps)))


def _rounded(value: float) -> float:
    """Without the noise of floating point, as in 2.4000000000000004."""
    return float(f"{value:.15g}")
