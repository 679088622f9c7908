"""Policies that hand over a whole plan at once: a user's function, or a folder of plan files."""

import copy
import inspect
import json
import math
import random
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from kstage.frameworks.anytime.plan_policy import DEFAULT_TIME_LIMIT, TIMED_RUNS, PlanPolicy
from kstage.frameworks.anytime.recorder import Recorder, Run
from kstage.frameworks.custom.declarations import OwnPolicy, check_call, declared, private_copy
from kstage.frameworks.custom.file_digest import digest_of_files, version_of
from kstage.frameworks.policy import Guarantee
from kstage.frameworks.specs import Parameters
from kstage.instances import Instance, Plan
from kstage.instances.compiling.stopwatch import off_the_clock
from kstage.instances.errors import (
    InputError,
    InputWarning,
    NotApplicableError,
    PolicyError,
    within,
)
from kstage.instances.formats.plans import StatedPlan, read_plan
from kstage.instances.formats.text import read_text
from kstage.instances.support.plugins import fault_in
from kstage.instances.support.values import brief, suggestion

#: Each instance looks through the whole folder, so what the files say is remembered.
_CACHED_HEADERS = 100_000


class PlanFunction(OwnPolicy, PlanPolicy):
    """A user's `function(instance, **parameters)`, or an object or a class that is so called."""

    #: Whether it has a parameter `seed`.
    seeded = False
    #: Whether it has a parameter `time_limit`.
    _takes_limit = False
    #: Whether it has a parameter `report`.
    _reports = False
    #: A time limit among its parameters, or else the default in its signature.
    _own_limit: float | None = None

    def _read_declarations(self, configured: Any) -> None:
        super()._read_declarations(configured)
        if isinstance(configured, type):
            return  # its constructor has failed
        # A seed or a time limit that the user has fixed is a parameter like any other.
        fixed = dict(configured.keywords) if isinstance(configured, partial) else {}
        fixed |= {} if isinstance(self.policy, type) else self.parameters
        asked = {key: each for key, each in _defaults_of(configured).items() if key not in fixed}
        self.seeded = "seed" in asked
        self._takes_limit = "time_limit" in asked
        # A default such as False shows a setting that happens to have this name.
        self._reports = "report" in asked and not isinstance(asked["report"], int | float | str)
        own_limit = (asked | fixed).get("time_limit")
        has_number = isinstance(own_limit, int | float)
        is_limit = isinstance(own_limit, int | float) and 0 <= own_limit < math.inf
        self._own_limit = own_limit if is_limit else None
        self.timed = self._takes_limit or (self._reports and "time_limit" not in fixed)
        if self._takes_limit and not has_number:
            self.time_limit = DEFAULT_TIME_LIMIT
        if declared(configured, "deterministic") is None:
            self.deterministic = not self.seeded
        keywords = [*self._keywords(0), *["report"] * self._reports]
        check_call(configured, ["instance"], keywords, self.name)

    @property
    def limit(self) -> float | None:
        return self._own_limit if self.time_limit is None else self.time_limit

    def default_runs(self, instance: Instance) -> int:
        return TIMED_RUNS if self._reports else super().default_runs(instance)

    def make_plan(self, instance: Instance, seed: int) -> Plan:
        if self._reports:
            return self.record(instance, seed).plan
        plan = self._call(instance, seed)
        with off_the_clock():
            return self._fitting(plan, instance)

    def record(self, instance: Instance, seed: int) -> Run:
        if not self._reports:
            return super().record(instance, seed)
        recorder = Recorder(self.name, instance, self.limit)
        plan = self._call(instance, seed, recorder)
        with off_the_clock():
            return recorder.finish(None if plan is None else self._fitting(plan, instance))

    def _call(self, instance: Instance, seed: int, recorder: Recorder | None = None) -> object:
        self.require_applicable(instance)
        function, keywords = self.configured(), self._keywords(seed)
        try:
            with off_the_clock():
                call = partial(function, private_copy(instance), **keywords)
            with _global_generators(seed) as drawn:
                plan = recorder.call(call) if recorder else call()
        except NotApplicableError as error:
            raise NotApplicableError(f"{self.name}: {error}") from error
        except (Exception, SystemExit) as error:
            if recorder and str(error).startswith(f"{self.name}: "):
                raise  # the recorder's own, about a plan
            raise PolicyError(f"{self.name}: {fault_in(error)}") from error
        if drawn and self.deterministic and "seed" not in keywords:
            warnings.warn(
                f"{self.name}: it drew from the global generator of {drawn[0]}, so its cost is "
                "that of one run; give it a parameter `seed` to have its expected cost sampled",
                InputWarning,
                stacklevel=2,
            )
        return plan

    def _keywords(self, seed: int) -> Parameters:
        keywords = {} if isinstance(self.policy, type) else copy.deepcopy(self.parameters)
        if self.seeded:
            keywords["seed"] = seed
        if self._takes_limit and self.time_limit is not None:
            keywords["time_limit"] = self.time_limit
        return keywords

    def _fitting(self, plan: object, instance: Instance) -> Plan:
        if not isinstance(plan, Plan):
            hint = "build one with Plan(indices) or Plan.from_names(instance, names)"
            if isinstance(getattr(plan, "plan", None), Plan):
                hint = "return its `plan`"
            raise PolicyError(f"{self.name}: it returned {brief(plan)}, not a Plan; {hint}")
        try:
            return Plan.from_masks(plan.masks(instance))
        except InputError as error:
            raise PolicyError(f"{self.name}: its plan does not fit: {error}") from None


def _defaults_of(function: Any) -> dict[str, Any]:
    try:
        return {key: each.default for key, each in inspect.signature(function).parameters.items()}
    except (TypeError, ValueError):
        return {}


@contextmanager
def _global_generators(seed: int) -> Iterator[list[str]]:
    """Seed Python's and NumPy's generators for a while. The list then names those that drew."""

    def states() -> dict[str, Any]:
        _, key, *position = np.random.get_state()  # noqa: NPY002
        return {"random": random.getstate(), "numpy.random": (bytes(np.array(key)), position)}

    python_state = random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    before = states()
    drawn: list[str] = []
    try:
        yield drawn
        drawn += [name for name, state in states().items() if state != before[name]]
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002


class PlanFolder(PlanPolicy):
    """Finished plans. A file's name, or its key `instance`, says which instance it is for."""

    deterministic = True

    def __init__(self, folder: Path, name: str) -> None:
        self.folder = folder.expanduser().absolute()
        self.name = name
        if not self.folder.is_dir():
            raise InputError(f"{name}: there is no folder {folder}")

    def guarantee(self, instance: Instance) -> Guarantee:
        self._file(instance)
        return super().guarantee(instance)

    def files_digest(self, instance: Instance) -> str:
        return digest_of_files(self._candidates(instance))

    def make_plan(self, instance: Instance, seed: int) -> Plan:
        return self._stated(instance).plan

    def record(self, instance: Instance, seed: int) -> Run:
        """The time and the bound are the file's own word."""
        plan, bound, seconds = self._stated(instance)
        recorder = Recorder(self.name, instance)
        recorder.add(seconds or 0.0, lower_bound=bound)
        trace = recorder.finish(plan, seconds or 0.0).trace
        return Run(plan, replace(trace, seconds=seconds, reported=True, cores=None))

    def _stated(self, instance: Instance) -> StatedPlan:
        file = self._file(instance)
        try:
            text = read_text(file)
            with within(file):
                return read_plan(text, instance)
        except InputError as error:
            raise PolicyError(f"{self.name}: {error}") from None

    def _file(self, instance: Instance) -> Path:
        files = self._candidates(instance)
        if not files:
            wanted = f"{instance.name}.plan.json"
            hint = suggestion(wanted, (file.name for file in self._files()))
            raise NotApplicableError(f"{self.name}: the folder has no plan {brief(wanted)}{hint}")
        if len(files) > 1:
            raise PolicyError(
                f"{self.name}: {files[0].name} and {files[1].name} are both plans for "
                f"{brief(instance.name)}; keep one"
            )
        return files[0]

    def _candidates(self, instance: Instance) -> list[Path]:
        files = self._files()
        named = [file for file in files if file.name == f"{instance.name}.plan.json"]
        named = named or [file for file in files if _header(file) == instance.name]
        return named or [file for file in files if file.name == f"{instance.name}.json"]

    def _files(self) -> list[Path]:
        return sorted(self.folder.glob("*.json"))


def _header(file: Path) -> object:
    """The name of the instance that a plan file says it is for."""
    with suppress(OSError):
        return _read_header(file, version_of(file))
    return None


@lru_cache(maxsize=_CACHED_HEADERS)
def _read_header(file: Path, version: tuple[int, ...]) -> object:
    with suppress(ValueError, AttributeError, RecursionError):
        top = json.loads(file.read_bytes())
        if top.get("format", "").startswith("kstage-plan/"):
            return top.get("instance") or None
    return None
