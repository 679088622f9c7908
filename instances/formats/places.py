"""Putting the name of a file in front of what goes wrong inside it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from kstage.instances.errors import InputError, InputWarning

_WARNINGS_SHOWN = 5


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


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
        warnings.warn(f"{place}: {message}", InputWarning, stacklevel=4)
