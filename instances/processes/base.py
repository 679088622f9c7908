"""A process: a function that draws the next signal, and the checks on what it returns."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from kstage.instances.arrays import Indices
from kstage.instances.errors import InputError
from kstage.instances.faults import fault_in
from kstage.instances.limits import TREE_DEPTH
from kstage.instances.problems.base import Problem
from kstage.instances.scenarios import _client_indices
from kstage.instances.values import as_count, as_number, brief

Value = TypeVar("Value")


@dataclass(frozen=True)
class Signal:
    """What a stage reveals: any `value`, and the `inflation` (σ) since the stage before.

    The last signal of a path, and no other, has the `clients` to serve, by name.
    """

    value: Any = None
    inflation: float = 1.0
    clients: Iterable[object] | None = None


#: The signals of stages 2, 3, … so far. Stage 1 has none.
History = tuple[Signal, ...]


class Process:
    """A k-stage problem whose future is known only through `draw(history, rng)`.

    `draw` returns the next `Signal`, given the signals so far. It is also called for futures that
    never happen, so it must depend on its arguments alone. `max_inflation` (the paper's M) is one
    number, or one for each stage after the first. `possible_clients` narrows who may ever appear,
    which narrows the intervals of `simulate`.
    """

    def __init__(
        self,
        problem: Problem,
        draw: Callable[[History, np.random.Generator], Signal],
        *,
        stages: int,
        max_inflation: float | Sequence[float],
        possible_clients: Iterable[object] | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"problem: expected a Problem, not {brief(problem)}")
        if not callable(draw):
            raise InputError(f"draw: expected a function draw(history, rng), not {brief(draw)}")
        self.problem, self._draw = problem, draw
        self.stages = as_stages(stages)
        self.max_inflation = per_stage(max_inflation, self.stages, "max_inflation", as_inflation)
        self.possible = problem.servable
        if possible_clients is not None:
            self.possible = np.zeros(len(problem.clients), np.bool_)
            self.possible[_client_indices(possible_clients, problem, "possible_clients")] = True

    def inflation_bound(self, history: History) -> float:
        """The most that prices can grow in the step after `history`."""
        return self.max_inflation[len(history)]

    def step(self, history: History, rng: np.random.Generator) -> tuple[Signal, Indices | None]:
        """Draw the next signal, and return it as `checked` does."""
        try:
            signal = self._draw(history, rng)
            if isinstance(signal, Signal):
                signal = _settled(signal)
        except (Exception, SystemExit) as error:
            raise InputError(f"draw: for stage {len(history) + 2}: {fault_in(error)}") from error
        return self.checked(history, signal, "the drawn signal")

    def checked(self, history: History, signal: Signal, what: str) -> tuple[Signal, Indices | None]:
        """`signal`, if it may follow `history`, and its clients by index, if it is the last."""
        stage = len(history) + 2
        place = f"{what} of stage {stage}"
        if not isinstance(signal, Signal):
            raise InputError(
                f"{place}: expected Signal(value, inflation, clients), not {brief(signal)}"
            )
        signal, bound = _settled(signal), self.inflation_bound(history)
        if as_inflation(signal.inflation, place) > bound:
            raise InputError(
                f"{place}: its inflation {signal.inflation} is above the declared bound {bound}, "
                "on which the guarantee rests; declare a higher one"
            )
        if signal.clients is None:
            if stage == self.stages:
                raise InputError(
                    f"{place}: this is the last stage, so it needs clients, if only []"
                )
            return signal, None
        clients = _client_indices(signal.clients, self.problem, f"{place}: clients")
        if not self.possible[clients].all():
            name = self.problem.clients[clients[self.possible[clients].argmin()]]
            raise InputError(f"{place}: {brief(name)} is not among the process's possible clients")
        return signal, clients

    def sample_path(self, seed: int | np.random.Generator = 0) -> History:
        """The signals of one future, from stage 2 to the one that has the clients."""
        rng = as_generator(seed)
        history: History = ()
        while not history or history[-1].clients is None:
            history += (self.step(history, rng)[0],)
        return history

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.problem.kind}, k = {self.stages}>"


def _settled(signal: Signal) -> Signal:
    """`signal`, with clients that can be read twice, and that no later draw can change."""
    if isinstance(signal.clients, str | tuple) or not isinstance(signal.clients, Iterable):
        return signal
    return Signal(signal.value, signal.inflation, tuple(signal.clients))


def as_stages(stages: object) -> int:
    count = as_count(stages, "stages", least=2)
    TREE_DEPTH.enforce(min(count, 1e300), "stages")
    return count


def as_inflation(value: object, place: str) -> float:
    return as_number(value, place, "inflation", least=1)


def as_generator(seed: int | np.random.Generator) -> np.random.Generator:
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng(as_count(seed, "seed", least=0))


def per_stage(
    given: object, stages: int, place: str, check: Callable[[object, str], Value]
) -> tuple[Value, ...]:
    """A value for each stage after the first, from one value or from a list of them."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if not isinstance(given, list | tuple):
        return (check(given, place),) * (stages - 1)
    if len(given) != stages - 1:
        raise InputError(
            f"{place}: expected one number, or {stages - 1}, one for each stage after the first, "
            f"but found {len(given)}"
        )
    return tuple(check(value, f"{place}[{position}]") for position, value in enumerate(given))
