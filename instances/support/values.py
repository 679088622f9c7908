"""The check of each kind of argument: names, numbers, counts, seeds, times, flags and choices.

Each takes the value and its `place`, with which an error message starts.
"""

import difflib
import math
import numbers
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from itertools import islice
from typing import TypeVar

import numpy as np

from kstage.instances.errors import InputError, warn_of_input

Name = str | int
Value = TypeVar("Value")

#: Probabilities that miss 1 by less than this are rescaled in silence; by more, with a warning.
_NEGLIGIBLE_MISS = 1e-9
#: A sum of probabilities that misses 1 by up to this is always taken for rounding.
_SMALL_MISS = 0.001
#: A miss up to this is taken for rounding if the decimals that were written can explain it.
_LARGEST_MISS = 0.02


def as_name(value: object, place: str) -> Name:
    """Keep strings and integers. Other graph nodes, such as a grid's (0, 1), become their text.

    A whole float is its integer, since NumPy and pandas turn a column of names into floats.
    """
    if type(value) is str or type(value) is int:
        return value
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        if abs(np.spacing(value)) > 1:
            raise InputError(
                f"{place}: the name {value} is too long for a float, and may have lost digits; "
                "give names as integers or strings"
            )
        return int(value)
    is_missing = value is None or type(value).__name__ in ("NAType", "NaTType")
    if is_missing or isinstance(value, numbers.Number | np.bool_) or not is_hashable(value):
        raise InputError(f"{place}: a name is a string or an integer, not {brief(value)}")
    return str(_without_numpy(value))


def is_hashable(value: object) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True


def _without_numpy(value: object) -> object:
    """A tuple with Python's numbers in place of NumPy's, which print differently."""
    if type(value) is tuple:
        return tuple(_without_numpy(part) for part in value)
    return value.item() if isinstance(value, np.number | np.str_) else value


class Namer:
    """`as_name` for the nodes of one graph: nodes that are equal get one name, the first's."""

    def __init__(self) -> None:
        self._names: dict[object, Name] = {}
        self._nodes: dict[Name, object] = {}

    def __call__(self, node: object, place: str) -> Name:
        if type(node) is int or type(node) is str:
            return self._names.setdefault(node, node)
        name = as_name(node, place)
        if node not in self._names and not isinstance(node, str | int):
            other = self._nodes.setdefault(name, node)
            if other is not node:
                raise InputError(
                    f"{place}: two different nodes have the same text {brief(name)}; "
                    "relabel one of them"
                )
        return self._names.setdefault(node, name)

    def table(self, items: Iterable[tuple[object, Value]], place: str) -> dict[Name, Value]:
        """The values of `items` by the names of their keys, none of which may stand twice."""
        table: dict[Name, Value] = {}
        for key, value in items:
            name = self(key, place)
            if name in table:
                raise InputError(f"{place}: {brief(name)} stands twice")
            table[name] = value
        return table


def as_number(value: object, place: str, what: str, least: float = 0.0) -> float:
    """`value` as a finite float of at least `least`. `what` is its noun, such as "cost"."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if type(value) is not float and (
        isinstance(value, bool) or not isinstance(value, int | numbers.Real | Decimal)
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


def as_distribution(probabilities: Sequence[float], subject: str, advice: str = "") -> list[float]:
    """`probabilities`, rescaled if rounding explains their sum. A message calls them `subject`."""
    total = math.fsum(probabilities) if max(probabilities) < 1e300 else math.inf
    miss = round(abs(total - 1), 12)
    if miss == 0:
        return list(probabilities)
    decimals = max(-int(Decimal(repr(value)).as_tuple().exponent) for value in probabilities)
    rounding = round(len(probabilities) * 0.5 * 10.0 ** -max(decimals, 0), 12)
    message = f"{subject} sum to {total:.12g}, not 1"
    if miss > _SMALL_MISS and (miss >= rounding or miss > _LARGEST_MISS):
        raise InputError(message + advice)
    if miss > _NEGLIGIBLE_MISS:
        warn_of_input(f"{message}; they were rescaled")
    return [value / total for value in probabilities]


def as_count(value: object, place: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{place}: expected a whole number from {least} up, not {brief(value)}")
    return int(value)


def as_seed(value: object, place: str = "seed") -> int:
    return as_count(value, place, least=0)


def as_inflation(value: object, place: str = "inflation") -> float:
    return as_number(value, place, "inflation", least=1)


def as_seconds(value: object, place: str) -> float:
    """A time from 0 up, which may be infinite."""
    if isinstance(value, float) and value == math.inf:
        return math.inf
    return as_number(value, place, "time in seconds")


def as_time_limit(value: object, place: str = "time_limit") -> float | None:
    """Seconds, or None for no limit, which an infinite time also means."""
    seconds = math.inf if value is None else as_seconds(value, place)
    return None if seconds == math.inf else seconds


def as_flag(value: object, place: str) -> bool:
    """True or False, also as 1 and 0. A text such as "no" would be true, and is refused."""
    if not isinstance(value, int | np.bool_) or value not in (0, 1):
        raise InputError(f"{place}: expected True or False, not {brief(value)}")
    return bool(value)


def as_choice(value: object, place: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        hint = suggestion(str(value).lower(), choices)
        raise InputError(f"{place}: {brief(value)} is not one of {', '.join(choices)}{hint}")
    return value


def as_type(value: object, place: str, expected: type[Value]) -> Value:
    if not isinstance(value, expected):
        article = "an" if expected.__name__[0] in "AEIOU" else "a"
        raise InputError(f"{place}: expected {article} {expected.__name__}, not {brief(value)}")
    return value


def as_fields(value: object, place: str, shape: str) -> list[object]:
    """`value` as a list with as many entries as `shape`, such as "[u, v, cost]", shows."""
    if isinstance(value, np.ndarray | np.void):
        value = value.tolist()
    if not isinstance(value, list | tuple) or len(value) != shape.count(",") + 1:
        raise InputError(f"{place}: expected {shape}, not {brief(value)}")
    return list(value)


def brief(value: object) -> str:
    """`repr`, cut to fit in a message."""
    text = repr(value)
    if "\n" in text:  # an array or a data frame
        shape = getattr(value, "shape", None)
        text = f"<{type(value).__name__} of shape {shape}>" if shape else " ".join(text.split())
    return text if len(text) <= 60 else text[:57] + "..."


def suggestion(unknown: object, known: Iterable[object]) -> str:
    """A "did you mean" for the end of a message, or nothing."""
    texts = {str(name)[:100]: name for name in islice(known, 10_000)}
    close = difflib.get_close_matches(str(unknown)[:100], texts, n=1)
    return f"; did you mean {brief(texts[close[0]])}?" if close else ""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Iterable[object], shown: int = 6) -> str:
    """The first few of `names`, and the count of the rest."""
    names = list(names)
    more = f" and {len(names) - shown:,} more" if len(names) > shown else ""
    return ", ".join(map(brief, names[:shown])) + more
