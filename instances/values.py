"""Checks on the single names and numbers that users give."""

import difflib
import math
import numbers
from collections.abc import Hashable, Iterable
from itertools import islice

from kstage.instances.errors import InputError

Name = str | int


def as_name(value: object, place: str) -> Name:
    """Keep strings and integers. Other graph nodes, such as a grid's (0, 1), become their text."""
    if type(value) is str or type(value) is int:
        return value
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    if value is None or isinstance(value, numbers.Number) or not isinstance(value, Hashable):
        raise InputError(f"{place}: a name is a string or an integer, not {brief(value)}")
    return str(value)


def as_number(value: object, place: str, what: str, least: float = 0.0) -> float:
    """`value` as a finite float of at least `least`."""
    if type(value) is not float and (
        isinstance(value, bool) or not isinstance(value, int | numbers.Real)
    ):
        raise InputError(f"{place}: the {what} must be a number, not {brief(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{place}: the {what} must be finite, not {number}")
    if number < least:
        rule = "must not be negative" if least == 0 else f"must be at least {least:g}"
        raise InputError(f"{place}: the {what} {rule}, but is {value}")
    return number + 0.0  # turns -0.0 into 0.0


def as_count(value: object, place: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{place}: expected a whole number from {least} up, not {brief(value)}")
    return int(value)


def as_fields(value: object, place: str, shape: str) -> list[object]:
    """`value` as a list with as many entries as `shape`, such as "[u, v, cost]", shows."""
    if not isinstance(value, list | tuple) or len(value) != shape.count(",") + 1:
        raise InputError(f"{place}: expected {shape}, not {brief(value)}")
    return list(value)


def brief(value: object) -> str:
    """`repr`, cut to fit in a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def suggestion(unknown: object, known: Iterable[object]) -> str:
    """A "did you mean" for the end of a message, or nothing."""
    texts = {str(name)[:100]: name for name in islice(known, 10_000)}
    close = difflib.get_close_matches(str(unknown)[:100], texts, n=1)
    return f"; did you mean {brief(texts[close[0]])}?" if close else ""
