"""The check on a word that must come from a short list."""

from collections.abc import Collection

from kstage.instances.errors import InputError
from kstage.instances.values import brief, suggestion


def as_choice(value: object, place: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        hint = suggestion(str(value).lower(), choices)
        raise InputError(f"{place}: {brief(value)} is not one of {', '.join(choices)}{hint}")
    return value
