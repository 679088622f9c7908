"""Tables by name in JSON, whose keys are strings although a name may be an integer.

A key such as "7" stands for the integer if the rest of the file writes 7. Where that cannot say
what is meant, a table is a list of [name, value] pairs.
"""

import re
from collections.abc import Collection, Container, Iterable, Mapping
from typing import Any

from kstage.instances.errors import InputError
from kstage.instances.formats.json_reading import as_object, as_rows
from kstage.instances.values import Name, as_name, brief

_NUMERAL = re.compile("0|-?[1-9][0-9]{0,99}")


def read_table(value: object, place: str, uses: Iterable[object], what: str) -> dict[Any, Any]:
    """A table of `what` in either form. `uses` are its names as the rest of the file types them."""
    if not isinstance(value, list):
        table = as_object(value, place)
        return dict(zip(_typed(table, uses), table.values(), strict=True))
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
    if _typed(keyed, uses) == list(table):
        return keyed
    return [[name, item] for name, item in table.items()]


def respell(name: Any, known: Container[object]) -> Any:
    """`name`, or a list of names, with 7 for "7" or the reverse where only that is `known`."""
    if isinstance(name, list):
        return [part if isinstance(part, list) else respell(part, known) for part in name]
    if type(name) not in (str, int) or name in known or not _NUMERAL.fullmatch(str(name)):
        return name
    twin = int(name) if isinstance(name, str) else str(name)
    return twin if twin in known else name


def _typed(keys: Collection[str], uses: Iterable[object]) -> list[Name]:
    numerals = {key for key in keys if _NUMERAL.fullmatch(key)}
    integers, strings = set(), set()
    for use in uses if numerals else ():
        if type(use) is int:
            integers.add(str(use))
        elif type(use) is str and use in numerals:
            strings.add(use)
    # A key that nothing uses follows the others, if they agree.
    chosen = numerals if integers and not strings else (numerals & integers) - strings
    return [int(key) if key in chosen else key for key in keys]
