"""JSON laid out for people: short values on one line, long lists filled into lines."""

import json
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from kstage.instances.errors import InputError
from kstage.instances.support.values import brief

_WIDTH = 100
_encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode


def plain(number: float) -> float:
    """A whole number as an integer, so that it is written as 6 and not as 6.0."""
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


def as_json(value: Any, place: str) -> Any:
    """`value` with `plain` numbers, and lists for arrays. What JSON would change is refused."""
    if isinstance(value, float) and math.isfinite(value):
        return plain(float(value))
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, list | tuple):
        items = [as_json(item, place) for item in value]
        return items if isinstance(value, list) else tuple(items)  # a tuple stays on one line
    if isinstance(value, np.ndarray | np.generic):
        return as_json(value.tolist(), place)
    if not isinstance(value, dict):
        raise InputError(f"{place}: a file cannot hold {brief(value)}")
    for key in value:
        if not isinstance(key, str):
            raise InputError(
                f"{place}: the key {brief(key)} would be read back as a string; "
                "let to_record give a list of pairs"
            )
    return {key: as_json(item, place) for key, item in value.items()}


def lay_out(top: dict[str, Any]) -> str:
    """The text of a file, with one top-level key a line."""
    entries = (f" {_encode(key)}: {_value(value, ' ', len(key) + 4)}" for key, value in top.items())
    return "{\n" + ",\n".join(entries) + "\n}\n"


def _value(value: Any, indent: str, key_width: int = 0) -> str:
    if not isinstance(value, dict | list) or not value:
        return _encode(value)
    inner = indent + " "
    if isinstance(value, dict):
        opening, closing = "{}"
        parts = [
            f"{_encode(key)}: {_value(item, inner, len(key) + 4)}" for key, item in value.items()
        ]
        one_a_line = any(isinstance(item, dict) for item in value.values())
    else:
        opening, closing = "[]"
        parts = [_value(item, inner) for item in value]
        one_a_line = isinstance(value[0], dict)
    if not one_a_line and sum(len(part) + 2 for part in parts) <= _WIDTH - len(inner) - key_width:
        return opening + ", ".join(parts) + closing
    lines = parts if one_a_line else _filled(parts, _WIDTH - len(inner))
    return f"{opening}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{closing}"


def _filled(parts: Iterable[str], width: int) -> Iterator[str]:
    line = ""
    for part in parts:
        if line and len(line) + len(part) + 3 > width:
            yield line
            line = ""
        line = f"{line}, {part}" if line else part
    yield line
