"""Checks on the values of a JSON file: objects, lists, and tables by name.

The keys of a table are strings, although a name may be an integer.
A key such as "7" stands for the integer if the rest of the file writes 7.
Where that would be ambiguous, a table is a list of [name, value] pairs.
"""

import re
from collections.abc import Collection, Container, Iterable, Mapping
from typing import Any

from kstage.instances.errors import InputError
from kstage.instances.support.values import Name, as_fields, as_name, brief, suggestion

_NUMERAL = re.compile("0|-?[1-9][0-9]{0,99}")


class RepeatedKey(dict[str, Any]):
    """An object with a repeated key. It is refused later, where its place is known."""

    key: str


def as_object(value: object, place: str) -> dict[str, Any]:
    if isinstance(value, RepeatedKey):
        raise InputError(f"{place}: the key {brief(value.key)} stands twice; keep one")
    if not isinstance(value, dict):
        raise InputError(f"{place}: expected an object {{...}}, not {brief(value)}")
    return value


def as_record(
    value: object, place: str, required: Collection[str], optional: Collection[str]
) -> dict[str, Any]:
    """An object with only the given keys."""
    record = as_object(value, place)
    for key in record:
        if key not in required and key not in optional:
            known = [*required, *optional]
            hint = suggestion(key.lower(), known) or f"; the keys here are {', '.join(known)}"
            raise InputError(f"{place}: unknown key {brief(key)}{hint}")
    for key in required:
        if key not in record:
            raise InputError(f"{place}: the key {key!r} is missing")
    return record


def as_list(value: object, place: str) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"{place}: expected a list [...], not {brief(value)}")
    return value


def as_rows(value: object, place: str, shape: str) -> list[Any]:
    """A list of rows, each of a `shape` such as "[u, v, cost]"."""
    rows, width = as_list(value, place), shape.count(",") + 1
    for position, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != width:
            try:
                as_fields(row, f"{place}[{position}]", shape)
            except InputError as error:
                split = isinstance(row, list) and len(row) == width + 1 and type(row[-1]) is int
                hint = "; write decimals with a point" if split and "cost" in shape else ""
                raise InputError(f"{error}{hint}") from None
    return rows


def read_table(value: object, place: str, uses: Iterable[object], what: str) -> dict[Any, Any]:
    """A table of `what` in either form. `uses` are its names elsewhere in the file."""
    if not isinstance(value, list):
        table = as_object(value, place)
        return dict(zip(_typed_keys(table, uses), table.values(), strict=True))
    if value and not isinstance(value[0], list):
        raise InputError(f"{place}: expected {{name: {what}, ...}}, not {brief(value)}")
    pairs: dict[Name, Any] = {}
    for position, (key, item) in enumerate(as_rows(value, place, f"[name, {what}]")):
        name = as_name(key, f"{place}[{position}]")
        if name in pairs:
            raise InputError(f"{place}[{position}]: {brief(name)} stands twice; keep one")
        pairs[name] = item
    return pairs


def write_table(table: Mapping[Any, Any], uses: Iterable[object]) -> object:
    """An object if `read_table` would give the same names back, or else a list of pairs."""
    keyed = {str(name): item for name, item in table.items()}
    if _typed_keys(keyed, uses) == list(table):
        return keyed
    return [[name, item] for name, item in table.items()]


def known_form(name: Any, known: Container[object]) -> Any:
    """`name`, or a list of names, with 7 for "7" or the reverse where only that is `known`."""
    if isinstance(name, list):
        return [part if isinstance(part, list) else known_form(part, known) for part in name]
    if type(name) is float and name.is_integer():
        name = int(name)
    if type(name) not in (str, int) or name in known or not _NUMERAL.fullmatch(str(name)):
        return name
    twin = int(name) if isinstance(name, str) else str(name)
    return twin if twin in known else name


def _typed_keys(keys: Collection[str], uses: Iterable[object]) -> list[Name]:
    """`keys`, with an integer for each numeral that `uses` write as a number."""
    numerals = {key for key in keys if _NUMERAL.fullmatch(key)}
    integers, strings = set(), set()
    for use in uses if numerals else ():
        if type(use) is int or (type(use) is float and use.is_integer()):
            integers.add(str(int(use)))
        elif type(use) is str and use in numerals:
            strings.add(use)
    # If all numerals in `uses` are integers, so are the keys that they do not mention.
    chosen = numerals if integers and not strings else (numerals & integers) - strings
    return [int(key) if key in chosen else key for key in keys]
