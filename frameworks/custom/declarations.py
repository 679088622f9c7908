"""What users' functions, classes and objects have in common: parameters, problems and a bound."""

import copy
import dataclasses
import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kstage.frameworks.custom.file_digest import digest_of_files
from kstage.frameworks.policy import Guarantee, TreePolicy
from kstage.frameworks.specs import Parameters, with_parameters
from kstage.instances import InputError, Instance, NotApplicableError, PolicyError, Problem
from kstage.instances.support.plugins import fault_in
from kstage.instances.support.values import brief, suggestion

#: What a user's policy may declare of itself, as opposed to its parameters.
_DECLARATIONS = ("name", "deterministic", "problems")


class OwnPolicy(TreePolicy):
    """Wraps `policy`, a user's function, class or object, with the `parameters` to call it with."""

    def __init__(self, policy: Any, name: str, parameters: Parameters) -> None:
        self.policy = policy
        self.name = name
        self.parameters: Parameters = parameters
        try:
            configured = self.configured()
        except PolicyError:
            configured = policy  # each job will meet the fault again, and fail alone
        self._read_declarations(configured)

    def _read_declarations(self, configured: Any) -> None:
        self.deterministic = bool(declared(configured, "deterministic"))
        self.problems = _as_problems(declared(configured, "problems"), f"{self.name}.problems")

    def configured(self) -> Any:
        """A new object of the user's class, or else the function or object itself."""
        if not isinstance(self.policy, type):
            return self.policy
        try:
            return self.policy(**copy.deepcopy(self.parameters))
        except (Exception, SystemExit) as error:
            raise PolicyError(f"{self.name}: {fault_in(error)}") from error

    def require_applicable(self, instance: Instance) -> None:
        if self.problems is None:
            return
        problem = instance.problem
        classes = tuple(each for each in self.problems if isinstance(each, type))
        if problem.kind not in self.problems and not isinstance(problem, classes):
            kinds = " and ".join(getattr(each, "kind", str(each)) for each in self.problems)
            raise NotApplicableError(f"{self.name}: it is for {kinds}, not for {problem.kind}")

    def guarantee(self, instance: Instance) -> Guarantee:
        self.require_applicable(instance)
        configured = self.configured()
        try:
            bound = declared(configured, "bound")
            if "bound" in _settings(configured) and not callable(bound):
                bound = None  # a setting that happens to have this name
            if callable(bound):
                bound = bound(private_copy(instance))
            if bound is not None and not 1 <= float(bound) < math.inf:
                raise ValueError(f"a bound is a finite number of at least 1, not {bound}")
        except (Exception, SystemExit) as error:
            raise PolicyError(f"{self.name}.bound: {fault_in(error)}") from error
        if bound is None:
            return super().guarantee(instance)
        return Guarantee(float(bound), f"claimed by {self.name}")

    def files_digest(self, instance: Instance) -> str:
        values = (_settings(self.policy) | self.parameters).values()
        return digest_of_files(Path(v) for v in values if v and isinstance(v, str | Path))


def private_copy(instance: Instance) -> Instance:
    """A copy for a user's code, so that nothing it does can sway the checker."""
    private = copy.deepcopy(instance)
    private.problem.costs.flags.writeable = False
    return private


def declared(policy: object, member: str) -> Any:
    """An optional member of a user's policy, or of the function that it wraps; else None."""
    if hasattr(policy, member):
        return getattr(policy, member)
    if isinstance(policy, partial):
        return declared(policy.func, member)
    return declared(policy.__self__, member) if inspect.ismethod(policy) else None


def name_of(policy: Any) -> str:
    """The name of a policy that was passed as an object, with the settings that it shows."""
    if isinstance(policy, type):
        return policy.__name__
    if isinstance(name := getattr(policy, "name", None), str) and name:
        return name
    if inspect.ismethod(policy):
        return f"{name_of(policy.__self__)}.{policy.__name__}"
    named = policy.func if isinstance(policy, partial) else policy
    settings = {
        key: value.item() if isinstance(value, np.generic) else value
        for key, value in _settings(policy).items()
        if isinstance(value, bool | int | float | str | np.number | np.bool_)
    }
    return with_parameters(getattr(named, "__name__", type(named).__name__), settings)


def _settings(policy: Any) -> Parameters:
    """The keywords of a `partial`, or the public attributes of an object."""
    if isinstance(policy, partial):
        return dict(policy.keywords)
    if isinstance(policy, type) or inspect.isroutine(policy):
        return {}
    if dataclasses.is_dataclass(policy):
        keys = [field.name for field in dataclasses.fields(policy) if field.init]
    else:
        keys = list(getattr(policy, "__dict__", ()))
    public = (key for key in keys if not key.startswith("_") and key not in _DECLARATIONS)
    return {key: getattr(policy, key) for key in public}


def check_call(
    function: Callable[..., Any], positional: Sequence[str], keywords: Iterable[str], place: str
) -> None:
    """Refuse a call with these arguments before any job makes it."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return  # compiled code may not tell
    keywords = list(keywords)
    known = list(signature.parameters)[len(positional) :]
    takes_any = any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values())
    for key in keywords:
        if key not in known and not takes_any:
            others = f"; it has {', '.join(known)}" if known else ""
            raise InputError(f"{place}: it has no parameter {key}{others}{suggestion(key, known)}")
    try:
        signature.bind(*positional, **dict.fromkeys(keywords))
    except TypeError as error:
        call = ", ".join([*positional, *(f"{key}=…" for key in keywords)])
        hint = "; give parameters as in name[theta=0.5]" * ("missing" in str(error))
        raise InputError(f"{place}: it cannot be called with ({call}): {error}{hint}") from None


def _as_problems(problems: Any, place: str) -> tuple[str | type[Problem], ...] | None:
    if problems is None:
        return None
    several = isinstance(problems, Iterable) and not isinstance(problems, str)
    problems = tuple(problems) if several else (problems,)
    if not problems:
        raise InputError(f"{place}: it names no problem; for every problem, leave it out")
    kinds = sorted({each.kind for each in _descendants(Problem)} - {Problem.kind})
    for each in problems:
        if isinstance(each, str):
            # An unknown kind may be a user's problem that is not imported yet, unless it is a slip.
            if each not in kinds and (hint := suggestion(each, kinds)):
                raise InputError(f"{place}: there is no problem {brief(each)}{hint}")
        elif not (isinstance(each, type) and issubclass(each, Problem)):
            raise InputError(f"{place}: expected names such as {kinds[0]!r}, not {brief(each)}")
    return problems


def _descendants(problem: type) -> Iterator[Any]:
    children: list[type] = problem.__subclasses__()
    for child in children:
        yield child
        yield from _descendants(child)
