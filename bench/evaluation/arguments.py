"""Checks on the arguments that the measuring functions share."""

from collections.abc import Callable
from typing import Any

from kstage.instances.errors import InputError
from kstage.instances.instance import Instance
from kstage.instances.support.values import brief
from kstage.solvers.optimum import Optimum

#: Called with the parts done and the parts in all.
Progress = Callable[[int, int], None]


def as_optimum(optimum: object, instance: Instance) -> Optimum | None:
    """None, or what `solve` returned for `instance`."""
    if optimum is None:
        return None
    if not isinstance(optimum, Optimum):
        raise InputError(f"optimum: expected the result of solve(instance), not {brief(optimum)}")
    optimum.require_for(instance)
    return optimum


def as_progress(progress: Any) -> Progress | None:
    if progress is not None and not callable(progress):
        raise InputError(f"progress: expected a function of (done, total), not {brief(progress)}")
    return progress
