"""Users' collections, read as they are meant: dicts, lists, iterators, arrays and pandas objects.

pandas and NetworkX are recognised by their attributes, so that neither is imported here.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.support.values import brief

#: The columns of a data frame of edges, each under any of these headings.
_EDGE_COLUMNS = (("from", "source", "u"), ("to", "target", "v"), ("cost", "weight", "length"))


def is_series(value: object) -> bool:
    return hasattr(value, "iloc") and getattr(value, "ndim", None) == 1


def is_frame(value: object) -> bool:
    return hasattr(value, "columns")


def is_table(value: object) -> bool:
    """Whether `value` is a dict or a Series, which give values by name."""
    return isinstance(value, Mapping) or is_series(value)


def as_items(value: Any, place: str, what: str) -> list[tuple[Any, Any]]:
    """The (key, value) pairs of a dict or a Series. `what` is such as "names to costs"."""
    if is_frame(value) or not callable(getattr(value, "items", None)):
        hint = ""
        if is_frame(value):
            hint = "; take one column, as in frame.set_index('name')['cost']"
        elif isinstance(value, Iterable) and not isinstance(value, str):
            hint = "; make one with dict(zip(names, values)) or dict.fromkeys(names, value)"
        raise InputError(f"{place}: expected a dict from {what}, not {brief(value)}{hint}")
    return list(value.items())


def as_members(value: Any, place: str, what: str) -> list[Any]:
    """The members of a list, a set, an iterator, an array or a column, or the keys of a dict."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuOU":
        value = value.tolist()  # not floats, whose precision `as_name` must see
    is_scalar = isinstance(value, str | bytes) or getattr(value, "ndim", None) == 0
    if is_scalar or is_frame(value) or not isinstance(value, Iterable):
        hint = "; take one of its columns" if is_frame(value) else ""
        raise InputError(f"{place}: expected a list of {what}, not {brief(value)}{hint}")
    # NetworkX's views of nodes and edges are mappings too, but are meant as sets.
    amounts = value.values() if isinstance(value, Mapping) and not isinstance(value, Set) else ()
    if any(amount is not None and amount is not True for amount in amounts):
        warn_of_input(
            f"{place}: {what} have no amounts, so every key of this dict counts and its values "
            f"are ignored; pass a list of the {what} that are meant"
        )
    return list(value)


def as_edge_rows(value: Any, place: str, with_costs: bool) -> Iterable[Any]:
    """Rows (u, v) or (u, v, cost), from rows, a data frame, or a table of costs by (u, v)."""
    is_view = isinstance(value, Mapping) and isinstance(value, Set)
    # The view of a multigraph yields (u, v, key), which would pass for (u, v, cost).
    if hasattr(value, "adj") or (is_view and with_costs):
        raise InputError(f"{place}: pass a NetworkX graph to from_graph, which reads its costs")
    if is_frame(value):
        columns = _edge_columns(list(value.columns), place, with_costs)
        return zip(*(list(value[column]) for column in columns), strict=True)
    has_pairs_as_keys = isinstance(value, Mapping) or (is_series(value) and value.index.nlevels > 1)
    if has_pairs_as_keys and with_costs:
        return [(*key, cost) if isinstance(key, tuple) else key for key, cost in value.items()]
    return as_members(value, place, "edges")


def _edge_columns(columns: list[Any], place: str, with_costs: bool) -> list[Any]:
    wanted = _EDGE_COLUMNS if with_costs else _EDGE_COLUMNS[:2]
    if columns == list(range(len(wanted))):
        return columns
    chosen = []
    for headings in wanted:
        found = [column for column in columns if str(column).strip().lower() in headings]
        if len(found) != 1:
            raise InputError(
                f"{place}: the frame needs exactly one column called {' or '.join(headings)}, "
                f"and has {brief(columns)}; rename or drop columns"
            )
        chosen += found
    return chosen


def in_order(
    value: Any,
    names: Sequence[Any],
    position_of: Callable[[Any], int | None],
    place: str,
    noun: str = "cost",
) -> Any:
    """A cost for each of `names`, from a list in their order or from a table by name.

    `position_of` finds a key of the table among `names`. The costs themselves are not checked.
    """
    if isinstance(value, Set):
        raise InputError(f"{place}: a set has no order; pass a list, or a dict by name")
    if not is_table(value) or (is_series(value) and _is_column(value, position_of, place)):
        costs = value if getattr(value, "ndim", None) == 1 else as_members(value, place, "costs")
        return costs.tolist() if hasattr(costs, "tolist") else costs
    by_position: dict[int, Any] = {}
    for key, cost in value.items():
        position = position_of(key)
        if position is None:
            raise InputError(f"{place}: {brief(key)} is nothing that has a {noun} here")
        if position in by_position:
            raise InputError(f"{place}: {brief(key)} stands twice")
        by_position[position] = cost
    for position, name in enumerate(names):
        if position not in by_position:
            raise InputError(
                f"{place}: {brief(name)} is missing; give every {noun}, changed or not"
            )
    return [by_position[position] for position in range(len(names))]


def _is_column(series: Any, position_of: Callable[[Any], int | None], place: str) -> bool:
    """Whether the index of `series` holds row numbers rather than names."""
    if series.index.dtype.kind not in "iu":
        return False
    labels = series.index.tolist()
    positions = [position_of(label) for label in labels]
    if labels == list(range(len(labels))) and series.index.name is None:
        if None not in positions and positions != labels:
            raise InputError(
                f"{place}: the index of this Series could be names or row numbers; "
                "pass series.to_dict() or series.tolist()"
            )
        return True
    if any(position is not None for position in positions):
        return False
    warn_of_input(f"{place}: the index of this Series holds no names, so it is read by position")
    return True
