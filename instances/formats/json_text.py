"""JSON as people type and read it: every fault has its place, and lines are filled."""

import json
import math
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np

from kstage.instances.errors import InputError
from kstage.instances.support.limits import TREE_DEPTH, TREE_NODES
from kstage.instances.support.records import RepeatedKey, as_object
from kstage.instances.support.values import brief, suggestion

INSTANCE_FORMAT = "kstage/1"
#: The versions of that format, from the oldest. `native.py` says what each adds.
INSTANCE_VERSIONS = (INSTANCE_FORMAT, "kstage/2", "kstage/3", "kstage/4")
PLAN_FORMAT = "kstage-plan/1"
_VERSIONS = {INSTANCE_FORMAT: INSTANCE_VERSIONS, PLAN_FORMAT: (PLAN_FORMAT,)}

_GEOJSON = re.compile(r'"type"\s*:\s*"(?:FeatureCollection|Feature|Topology)"')
_STRING = r'"(?:[^"\\\n]++|\\.)*+"?'
_COMMENT = re.compile(rf"{_STRING}|(//.*|#.*|/\*(?s:.*?)(?:\*/|\Z))")
_TRAILING_COMMA = re.compile(rf"{_STRING}|[\[{{,]\s*+,|(,)(?=\s*+[\]}}])")
_BRACKET = re.compile(rf"{_STRING}|([\[{{])|([\]}}])")
_DIGITS = re.compile(rf"{_STRING}|([0-9]+)")
_ESCAPE = re.compile(r"\\(?:ud[89ab]..\\ud[c-f]..|(ud[89a-f]..)|.)", re.IGNORECASE)
_CHILD = re.compile(r'[\[,]\s*+\{\s*+["}]')  # only tree nodes are objects in a list

#: The length to which lines are filled.
_WIDTH = 100
_encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode


@contextmanager
def document(text: str, format: str) -> Iterator[dict[str, Any]]:
    """Yield the top object of a file in `format`, and refuse too deep a nesting in the block."""
    if '"kstage' not in text and _GEOJSON.search(text):
        raise InputError(
            "this is GeoJSON, which is not read here; export the features' properties as CSV, "
            "and give that to `kstage import`"
        )
    if text.count("{") > TREE_NODES.value:  # counting first spares parsing a huge tree
        children = islice(_CHILD.finditer(text), TREE_NODES.value)
        TREE_NODES.enforce(1 + sum(1 for _ in children), "tree, so far")
    try:
        top = as_object(parse(text, format), "top level")
        _check_format(top, format)
        yield top
    except RecursionError:
        raise _too_deep(text) from None


def parse(text: str, format: str) -> object:
    if not text or text.isspace():
        raise InputError("the file is empty")
    try:
        try:
            value = json.loads(text, object_pairs_hook=_object)
        except json.JSONDecodeError as error:
            if not text.startswith(("/", "#", ",", "]", "}"), error.pos):
                raise
            text = _blank_out(_TRAILING_COMMA, _blank_out(_COMMENT, text))
            value = json.loads(text, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        is_json = text.lstrip().startswith(("{", "["))
        cause = _syntax_fault(error) if is_json else f"expected the {{ that opens a {format} file"
        start = error.pos if is_json else len(text) - len(text.lstrip())
        raise InputError(f"{_place(text, start)}: {cause}") from None
    except ValueError:
        longest = sys.get_int_max_str_digits()
        start = next(m.start() for m in _DIGITS.finditer(text) if len(m[1] or "") > longest)
        raise InputError(f"{_place(text, start)}: this number has too many digits") from None
    for escape in _ESCAPE.finditer(text):
        if escape[1]:
            raise InputError(
                f"{_place(text, escape.start())}: {escape[0]} is half of a character; "
                "add the other half of the pair, or type the character itself"
            )
    return value


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    unique = dict(pairs)
    if len(unique) == len(pairs):
        return unique
    repeating = RepeatedKey(unique)
    repeating.key = Counter(key for key, _ in pairs).most_common(1)[0][0]
    return repeating


def _blank_out(pattern: re.Pattern[str], text: str) -> str:
    """Put spaces in place of the pattern's first group, so that lines and columns stay true."""
    return pattern.sub(lambda match: re.sub(".", " ", match[1]) if match[1] else match[0], text)


def _place(text: str, position: int) -> str:
    line, column = text.count("\n", 0, position) + 1, position - text.rfind("\n", 0, position)
    return f"line {line}, column {column}"


def _syntax_fault(error: json.JSONDecodeError) -> str:
    before = error.doc[max(error.pos - 40, 0) : error.pos]
    after = error.doc[error.pos : error.pos + 20]
    if not after or error.msg.startswith("Unterminated"):
        return "the file ends before its brackets are closed; it may be cut short"
    if re.search(r"[0-9],\Z", before) and after[0].isdigit():
        return "this looks like a decimal comma; write decimals with a point, as in 0.5"
    if after[0] in "'“”„‘’":
        return f'JSON needs plain double quotes ("), not {after[0]}'
    if error.msg == "Extra data":
        return f"{brief(after)} follows the closing bracket; a file holds one object"
    cause = error.msg.removesuffix(" at")
    return f"not valid JSON: {cause[0].lower()}{cause[1:]} at {brief(after)}"


def _too_deep(text: str) -> InputError:
    opened: list[str] = []
    deepest = position = 0
    for match in _BRACKET.finditer(text):
        if match[2]:
            del opened[-1:]
        elif match[1]:
            opened.append(match[1])
            if len(opened) > deepest:
                deepest, position = len(opened), match.start()
                TREE_DEPTH.enforce(opened.count("{") - 1, "tree")
                if deepest > sys.getrecursionlimit():
                    break
    return InputError(f"{_place(text, position)}: the brackets are nested too deeply to be read")


def _check_format(top: dict[str, Any], expected: str) -> None:
    found = top.get("format")
    if found in _VERSIONS[expected]:
        return
    if "format" not in top:
        for key in top:
            if suggestion(key.lower(), ["format"]):
                raise InputError(f"top level: unknown key {brief(key)}; did you mean 'format'?")
        if not top.keys() & {"problem", "tree"}:
            raise InputError(
                f"top level: this JSON is no {expected} file: it has no 'format' and no 'tree'"
            )
        raise InputError(f'top level: the key \'format\' is missing; add "format": "{expected}"')
    family, _, version = str(found).partition("/")
    if expected.startswith(f"{family}/") and re.fullmatch("[2-9]|[1-9][0-9]+", version):
        raise InputError(
            f"format: {brief(found)} is newer than {_VERSIONS[expected][-1]!r}, which this "
            "release reads; upgrade kstage"
        )
    if found == PLAN_FORMAT:
        raise InputError("format: this is a plan, but an instance is expected here")
    if found in _VERSIONS[INSTANCE_FORMAT]:
        raise InputError("format: this is an instance, but a plan is expected here")
    raise InputError(f"format: expected {expected!r}, not {brief(found)}")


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
