"""What a campaign does with an instance."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from kstage.bench.text import counted
from kstage.frameworks.catalog import AlgorithmSpec, PolicySpec, is_policy
from kstage.instances import InputError
from kstage.instances.support.values import as_count, as_flag, as_seconds, as_seed, brief

#: boosted-floor and boosted-mean are faulty on purpose. boosted-exact is for two stages, and
#: takes minutes on many scenarios.
DEFAULT_POLICIES = ("boosted", "polished", "rolling", "lp-round", "defer", "upfront")


@dataclass(frozen=True)
class Settings:
    """Times are in seconds, and may be infinite. No `policies` stands for `DEFAULT_POLICIES`."""

    policies: tuple[PolicySpec, ...] | dict[str, PolicySpec] = ()
    algorithm: AlgorithmSpec = None
    seeds: tuple[int, ...] = (0,)
    runs: int | None = None
    exact: bool = False
    time_limit: float = 60.0
    timeout: float = 600.0
    #: None computes them unless the campaign is a contest.
    yardsticks: bool | None = None
    #: Whether the user has set `time_limit`. It is no setting of its own.
    limit_is_set: bool = False

    @property
    def contest_limit(self) -> float | None:
        """The time limit, if the user has set one for entrants to race against."""
        return self.time_limit if self.limit_is_set and 0 < self.time_limit < math.inf else None

    def updated(self, changes: dict[str, Any]) -> Settings:
        """A copy with `changes`, which `checked` has passed."""
        changes = changes | {"limit_is_set": self.limit_is_set or "time_limit" in changes}
        # The two exclude each other, so either one replaces both.
        neither: dict[str, Any] = {"runs": None, "exact": False}
        chooses_method = "runs" in changes or changes.get("exact")
        return replace(self, **(neither | changes if chooses_method else changes))

    def in_words(self) -> str:
        """The line that the report gives these settings."""

        def limit(seconds: float) -> str:
            return f"{seconds:g} s" if math.isfinite(seconds) else "none"

        method = "exact costs" if self.exact else "exact costs where cheap, else sampled"
        if self.runs is not None:
            method = f"{counted(self.runs, 'run')} of each random policy"
        return (
            f"seed{'s' * (len(self.seeds) > 1)} {', '.join(map(str, self.seeds))}; {method}; "
            f"time limit: {limit(self.time_limit)}; job timeout: {limit(self.timeout)}"
        )


def checked(given: dict[str, Any]) -> dict[str, Any]:
    """The settings that are not None, each in the form that `Settings` holds."""
    changes = {key: CHECKS[key](value, key) for key, value in given.items() if value is not None}
    if changes.get("exact") and "runs" in changes:
        raise InputError("runs: an exact cost takes no runs; give either runs or exact")
    return changes


def several(value: Any, place: str, check: Callable[[Any, str], Any]) -> tuple[Any, ...]:
    """One value or a list of them, each checked, without repeats."""
    if not is_list(value):
        return (check(value, place),)
    values = [check(each, f"{place}[{index}]") for index, each in enumerate(in_order(value))]
    if not values:
        raise InputError(f"{place}: the list is empty; give a value, or leave it out")
    return distinct(values)


def is_list(value: object) -> bool:
    """Whether iterating over `value` gives its entries, and not its keys, columns or letters."""
    if isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", 1) != 1:
        return False
    is_graph = hasattr(value, "adjacency")
    return isinstance(value, Iterable) and not (is_graph or is_policy(value))


def in_order(values: Iterable[Any]) -> list[Any]:
    """A set is sorted, since its own order differs from one process to the next."""
    if not isinstance(values, set | frozenset):
        return list(values)
    try:
        return sorted(values)
    except TypeError:
        return sorted(values, key=repr)


def distinct(values: Iterable[Any]) -> tuple[Any, ...]:
    """`values` without repeats."""
    return tuple({identity(each): each for each in values}.values())


def identity(value: object) -> object:
    """A key that is equal for equal names, paths and numbers. A user's `==` is not trusted."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value if isinstance(value, str | int | float) else ("object", id(value))


def _as_policies(value: Any, place: str) -> tuple[PolicySpec, ...] | dict[str, PolicySpec]:
    """A mapping, or a pandas Series with texts as its index, gives each row its name."""
    has_names = hasattr(value, "items") and not is_policy(value)
    items = list(value.items()) if has_names else []
    if not isinstance(value, Mapping) and not any(isinstance(label, str) for label, _ in items):
        return several(value, place, _as_policy)
    labels = several([str(label) for label, _ in items], place, lambda label, _: label)
    if len(labels) < len(items):
        raise InputError(f"{place}: two of them have the same name; give each its own")
    return {str(label): _as_policy(spec, f"{place}.{label}") for label, spec in items}


def _as_policy(value: object, place: str) -> Any:
    if not (isinstance(value, str | os.PathLike) or is_policy(value)):
        raise InputError(
            f"{place}: expected a name, a function, a class or an object with a method decide, "
            f"not {brief(value)}"
        )
    return value


def _as_algorithm(value: object, place: str) -> object:
    if not isinstance(value, str | type):
        raise InputError(f"{place}: expected a name or a class, not {brief(value)}")
    return value


def _as_timeout(value: object, place: str) -> float:
    if seconds := as_seconds(value, place):
        return seconds
    raise InputError(f"{place}: no job ends in 0 seconds; for no timeout, give inf")


CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "policies": _as_policies,
    "algorithm": _as_algorithm,
    "seeds": lambda value, place: several(value, place, as_seed),
    "runs": as_count,
    "exact": as_flag,
    "time_limit": as_seconds,
    "timeout": _as_timeout,
    "yardsticks": as_flag,
}
