"""Problem classes by name. This is the one place in `instances` that lists the built-in ones."""

import os

from kstage.instances.errors import InputError
from kstage.instances.problems.base import DEFINED, Problem
from kstage.instances.problems.cover import VertexCover
from kstage.instances.problems.facility import FacilityLocation
from kstage.instances.problems.steiner import SteinerTree
from kstage.instances.support.plugins import load_object
from kstage.instances.support.values import as_choice, brief

BUILT_IN: dict[str, type[Problem]] = {
    problem.kind: problem for problem in (SteinerTree, FacilityLocation, VertexCover)
}
KINDS = tuple(BUILT_IN)
#: Names the user's own problems, as `file.py:Class` or `module:Class`, separated by commas.
VARIABLE = "KSTAGE_PROBLEMS"

ProblemSpec = str | type[Problem]


def is_built_in(problem: Problem) -> bool:
    """False for a subclass, which may serve its clients in another way."""
    return BUILT_IN.get(problem.kind) is type(problem)


def title_of(kind: str) -> str:
    """The heading for a problem, such as "Steiner tree"."""
    return kind.replace("-", " ").capitalize() if kind in BUILT_IN else kind


def problem_class(spec: ProblemSpec, place: str = "problem") -> type[Problem]:
    """The class that a caller means: itself, its kind, `file.py:Class` or `module:Class`.

    This may import code, so `spec` must never come from an instance file.
    """
    if isinstance(spec, str) and ":" not in spec:
        return class_of_kind(spec, place)
    found = load_object(spec) if isinstance(spec, str) else spec
    if not (isinstance(found, type) and issubclass(found, Problem)):
        raise InputError(
            f"{place}: expected one of {', '.join(KINDS)} or a subclass of Problem, "
            f"not {brief(spec)}"
        )
    return found


def class_of_kind(kind: object, place: str = "problem") -> type[Problem]:
    """A built-in class, one that `VARIABLE` names, or one that this process has defined."""
    if isinstance(kind, str) and kind in BUILT_IN:
        return BUILT_IN[kind]
    named = _named_by_variable()
    known = BUILT_IN | DEFINED | named
    try:
        return known[as_choice(kind, place, known)]
    except InputError as error:
        advice = f"For a problem of your own, set {VARIABLE}=file.py:Class"
        raise InputError(f"{error}{'' if str(error).endswith('?') else '.'} {advice}") from None


def _named_by_variable() -> dict[str, type[Problem]]:
    classes = {}
    for spec in filter(None, map(str.strip, os.environ.get(VARIABLE, "").split(","))):
        if ":" not in spec:
            raise InputError(f"{VARIABLE}: expected file.py:Class or module:Class, not {spec!r}")
        found = problem_class(spec, VARIABLE)
        classes[found.kind] = found
    return classes
