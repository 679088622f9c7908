"""The errors and warnings that kstage gives on purpose."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

#: Of the warnings about one file, about this many are shown, and the rest are counted.
_WARNINGS_SHOWN = 5


class KstageError(Exception):
    """Base of every error whose message is written for the user."""


class InputError(KstageError, ValueError):
    """Bad input. The message names the place, then the cause.

    Examples
    --------
    >>> from kstage.instances import SteinerTree
    >>> SteinerTree("r", [("r", "a", -1)])
    Traceback (most recent call last):
    kstage.instances.errors.InputError: edges[0]: the cost must not be negative, but is -1
    """


class LimitError(InputError):
    """A request past a stated limit. The message says how to raise the limit or avoid it."""


class NotApplicableError(InputError):
    """A policy or method that does not apply to this instance."""


class PolicyError(KstageError):
    """A policy raised an exception or made an infeasible plan: a fault in code, not in data."""


class InputWarning(UserWarning):
    """Input that was read, but not quite as written.

    `warnings.simplefilter("error", InputWarning)` refuses such input instead.
    """


def warn_of_input(message: str) -> None:
    """Give an `InputWarning` at the line that called into this package."""
    level, frame = 1, inspect.currentframe()
    inside = "kstage.instances", "contextlib"
    while frame and frame.f_globals.get("__name__", "").startswith(inside):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, InputWarning, stacklevel=level)


@contextmanager
def within(place: object) -> Iterator[None]:
    """Start each error and warning of the block with `place`. An error drops the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        try:
            yield
        except InputError as error:
            raise type(error)(f"{place}: {error}") from None
    messages = []
    for warning in caught:
        if warning.category is InputWarning:
            messages.append(str(warning.message))
        else:
            warnings.warn(warning.message, stacklevel=1)
    if len(messages) > _WARNINGS_SHOWN + 1:
        messages[_WARNINGS_SHOWN:] = [f"and {len(messages) - _WARNINGS_SHOWN:,} more warnings"]
    for message in messages:
        warn_of_input(f"{place}: {message}")
