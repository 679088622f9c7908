"""Policies that make each run's whole plan in one call, which may take a time limit."""

import copy
import warnings
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from typing import Self

import numpy as np

from kstage.frameworks.anytime.recorder import Recorder, Run
from kstage.frameworks.anytime.trace import Trace
from kstage.frameworks.policy import TreePolicy
from kstage.instances import InputWarning, Plan
from kstage.instances.instance import Instance, as_instance
from kstage.instances.support.arrays import Mask
from kstage.instances.support.values import as_seconds, as_seed, as_time_limit

#: The seconds that a heuristic is told to search for, if it asks and no finite limit is set.
DEFAULT_TIME_LIMIT = 60.0
#: The seconds after which a program is ended, beyond any time limit that it was told.
DEFAULT_TIMEOUT = 600.0
#: The default runs of a heuristic that takes a seed.
RUNS = 30
#: The default runs of one that may use up a time limit in each.
TIMED_RUNS = 5
#: Seeds are drawn below this, so that they fit an `int` of any language.
_SEEDS = 2**31


class PlanPolicy(TreePolicy):
    time_limit: float | None = None
    timeout = DEFAULT_TIMEOUT

    @property
    def limit(self) -> float | None:
        return self.time_limit

    @abstractmethod
    def make_plan(self, instance: Instance, seed: int) -> Plan:
        """One plan, with as many nodes as the tree and only elements of the problem."""

    def record(self, instance: Instance, seed: int) -> Run:
        """`make_plan`, checked, with the trace of what it found on the way."""
        recorder = Recorder(self.name, instance, self.limit)
        return recorder.finish(self.make_plan(instance, seed))

    def plan_of(self, run: Run) -> Plan:
        """The run's plan. Each note of its trace becomes a warning."""
        for note in run.trace.notes:
            warnings.warn(f"{self.name}: {note}", InputWarning, stacklevel=2)
        return run.plan

    def default_runs(self, instance: Instance) -> int:
        return TIMED_RUNS if self.timed else RUNS

    def limited(self, time_limit: float | None, timeout: float | None = None) -> Self:
        """A copy with these limits, in seconds. None leaves a limit as it is.

        `time_limit` is passed to a heuristic that asks for it. `timeout` ends a program.
        """
        limited = copy.copy(self)
        if (seconds := as_time_limit(time_limit)) is not None and self.timed:
            limited.time_limit = seconds
        if timeout is not None:
            limited.timeout = as_seconds(timeout, "timeout")
        return limited

    def plan(self, instance: Instance, rng: np.random.Generator | int = 0) -> Plan:
        """The plan of one run. A seed reaches the heuristic as it is."""
        seed = self._seed(rng) if isinstance(rng, np.random.Generator) else rng
        return self.make_plan(as_instance(instance), as_seed(seed))

    def purchases(
        self,
        instance: Instance,
        runs: int,
        rng: np.random.Generator,
        traces: list[Trace] | None = None,
    ) -> Iterator[Mask]:
        """If `traces` is given, each run is recorded, and its trace is added there."""

        def masks(seed: int) -> Iterable[Mask]:
            if traces is None:
                return self.make_plan(instance, seed).masks(instance)
            run = self.record(instance, seed)
            traces.append(run.trace)
            return self.plan_of(run).masks(instance)

        if self.deterministic:
            return (np.tile(bought, (runs, 1)) for bought in masks(0))
        plans = [masks(self._seed(rng)) for _ in range(runs)]
        return (np.array(bought) for bought in zip(*plans, strict=True))

    def _seed(self, rng: np.random.Generator) -> int:
        return 0 if self.deterministic else int(rng.integers(_SEEDS))
