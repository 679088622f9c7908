"""What a campaign does with an instance."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from kstage.frameworks.catalog import AlgorithmSpec, PolicySpec
from kstage.instances.errors import InputError
from kstage.instances.values import as_count, as_number, brief

#: boosted-floor and boosted-mean are there to be caught out. boosted-exact is for two stages, and
#: takes minutes on many scenarios.
_POLICIES = ("boosted", "polished", "rolling", "lp-round", "defer", "upfront")


@dataclass(frozen=True)
class Settings:
    """Times are in seconds, and may be infinite."""

    policies: tuple[PolicySpec, ...] = _POLICIES
    algorithm: AlgorithmSpec = None
    seeds: tuple[int, ...] = (0,)
    runs: int | None = None
    exact: bool = False
    time_limit: float = 60.0
    timeout: float = 600.0
    yardsticks: bool = True

    def updated(self, changes: dict[str, Any]) -> Settings:
        """A copy with `changes`, which `checked` has passed."""
        # The two exclude each other, so either one replaces both.
        neither: dict[str, Any] = {"runs": None, "exact": False}
        chooses_method = "runs" in changes or changes.get("exact")
        return replace(self, **(neither | changes if chooses_method else changes))


def checked(given: dict[str, Any]) -> dict[str, Any]:
    """The settings that are not None, each in the form that `Settings` holds."""
    changes = {key: _CHECKS[key](value, key) for key, value in given.items() if value is not None}
    if changes.get("exact") and "runs" in changes:
        raise InputError("runs: an exact cost takes no runs; give either runs or exact")
    return changes


def several(value: Any, place: str, check: Callable[[Any, str], Any]) -> tuple[Any, ...]:
    """One value or a list of them, each checked, without repeats."""
    if isinstance(value, str | dict | type) or not isinstance(value, Iterable):
        return (check(value, place),)
    values = tuple(check(each, f"{place}[{index}]") for index, each in enumerate(value))
    if not values:
        raise InputError(f"{place}: the list is empty; give a value, or leave it out")
    return tuple(dict.fromkeys(values))


def as_seed(value: object, place: str) -> int:
    return as_count(value, place, least=0)


def _as_spec(value: object, place: str) -> object:
    if not isinstance(value, str | type) and not hasattr(value, "purchases"):
        raise InputError(f"{place}: expected a name or a class, not {brief(value)}")
    return value


def _as_flag(value: object, place: str) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{place}: expected true or false, not {brief(value)}")
    return value


def _as_seconds(value: object, place: str) -> float:
    return math.inf if value == math.inf else as_number(value, place, "time in seconds")


def _as_timeout(value: object, place: str) -> float:
    if seconds := _as_seconds(value, place):
        return seconds
    raise InputError(f"{place}: no job ends in 0 seconds; for no timeout, give inf")


_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "policies": lambda value, place: several(value, place, _as_spec),
    "algorithm": _as_spec,
    "seeds": lambda value, place: several(value, place, as_seed),
    "runs": as_count,
    "exact": _as_flag,
    "time_limit": _as_seconds,
    "timeout": _as_timeout,
    "yardsticks": _as_flag,
}
