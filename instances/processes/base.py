"""A process: a function that draws the next signal, and the checks on what it returns."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from kstage.instances.errors import InputError
from kstage.instances.instance import Instance
from kstage.instances.problems.base import Problem, as_problem
from kstage.instances.scenarios import Node, as_clients, client_indices, leaf_orders
from kstage.instances.support.arrays import Floats, Indices
from kstage.instances.support.containers import is_series
from kstage.instances.support.limits import TREE_DEPTH
from kstage.instances.support.plugins import fault_in
from kstage.instances.support.values import as_count, as_inflation, as_number, as_seed, brief

Value = TypeVar("Value")

#: How far from 1 the probabilities of a process may sum.
SUM_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Signal:
    """What a stage reveals: any `value`, and the `inflation` (σ) since the stage before.

    Parameters
    ----------
    value : object
        Whatever later draws depend on.
    inflation : float
        The factor on the prices of the stage before, at least 1.
    clients : iterable, optional
        The names of the clients to serve. The last signal of a path has them, and no other.
    quantities : sequence or dict, optional
        How much each of `clients` orders, as in `Node`. An earlier signal of a `PathProcess` has
        the orders of its own stage, by name.

    Examples
    --------
    >>> Signal("boom", 2.0, ["east"]).clients
    ['east']
    """

    value: Any = None
    inflation: float = 1.0
    clients: Iterable[object] | None = None
    quantities: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name in "clients", "quantities":  # a signal may be read more than once
            if isinstance(getattr(self, name), Iterator):
                object.__setattr__(self, name, tuple(getattr(self, name)))


#: The signals of stages 2, 3, … so far. Stage 1 has none.
History = tuple[Signal, ...]


class Process:
    """A k-stage problem whose future is known only through `draw(history, rng)`.

    A malformed argument raises `InputError`, and so does a bad signal when it is drawn.

    Parameters
    ----------
    problem : Problem
    draw : callable
        Returns the next `Signal`, given the signals so far and a NumPy generator. It is also
        called for futures that never happen, so it must depend on its arguments alone.
    stages : int
        The paper's k, at least 2.
    max_inflation : float or sequence of float
        The paper's M: one bound, or one for each stage after the first.
    possible_clients : iterable, optional
        The names of all who may ever appear. Fewer give `simulate` narrower intervals.
    max_quantity : float
        A bound on the `quantities` of its signals, which the intervals rest on.

    Examples
    --------
    >>> from kstage.instances import SteinerTree
    >>> def draw(history, rng):
    ...     return Signal(inflation=2, clients=["a"] if rng.random() < 0.5 else [])
    >>> Process(SteinerTree("r", [("r", "a", 4)]), draw, stages=2, max_inflation=2)
    <Process: steiner-tree, k = 2>
    """

    #: By client, the largest quantity that a draw may have. None stands for 1.
    _most_quantities: Floats | None = None
    #: False in a copy that checks signals from another source, which has bounds of its own.
    _enforces_bounds = True
    #: Whether the signals before the last have quantities too.
    _has_inner_quantities = False

    def __init__(
        self,
        problem: Problem,
        draw: Callable[[History, np.random.Generator], Signal],
        *,
        stages: int,
        max_inflation: float | Sequence[float],
        possible_clients: Iterable[object] | None = None,
        max_quantity: float = 1,
    ) -> None:
        self.problem = as_problem(problem)
        if not callable(draw):
            raise InputError(f"draw: expected a function draw(history, rng), not {brief(draw)}")
        self._draw = draw
        self.stages = as_stages(stages)
        self.max_inflation = per_stage(max_inflation, self.stages, "max_inflation", as_inflation)
        self._max_quantity = as_number(max_quantity, "max_quantity", "quantity", least=1)
        if self._max_quantity > 1:
            self._most_quantities = np.full(len(problem.clients), self._max_quantity)
        self.possible = problem.servable
        if possible_clients is not None:
            self.possible = np.zeros(len(problem.clients), np.bool_)
            self.possible[client_indices(possible_clients, problem, "possible_clients")] = True

    def inflation_bound(self, history: History) -> float:
        """A bound on the inflation of the stage that follows the signals in `history`."""
        return self.max_inflation[len(history)]

    def step(self, history: History, rng: np.random.Generator) -> tuple[Signal, Indices | None]:
        """Draw the signal that follows `history` from `rng`, and return it as `checked` does.

        Raises `InputError` if `draw` raises an exception.
        """
        try:
            signal = self._draw(history, rng)
        except (Exception, SystemExit) as error:
            raise InputError(f"draw: for stage {len(history) + 2}: {fault_in(error)}") from error
        return self.checked(history, signal, "the drawn signal")

    def checked(self, history: History, signal: Signal, what: str) -> tuple[Signal, Indices | None]:
        """Test that `signal` may follow `history`, or raise an `InputError` that calls it `what`.

        Returns a copy that later draws cannot change, and the sorted positions of its clients if
        it has any. Its quantities are then positive, and in the order of those positions.
        """
        stage = len(history) + 2
        place = f"{what} of stage {stage}"
        if not isinstance(signal, Signal):
            raise InputError(
                f"{place}: expected Signal(value, inflation, clients), not {brief(signal)}"
            )
        bound = self.inflation_bound(history)
        if as_inflation(signal.inflation, place) > bound and self._enforces_bounds:
            raise InputError(
                f"{place}: its inflation {signal.inflation} is above the declared bound {bound}, "
                "on which the guarantee rests; declare a higher one"
            )
        may_order = self._has_inner_quantities if signal.clients is None else self.problem.deferred
        if signal.quantities is not None and not may_order:
            raise InputError(
                f"{place}: only the signal with the clients has quantities, "
                "and only in facility location with final connections"
            )
        if signal.clients is None:
            if stage == self.stages:
                raise InputError(
                    f"{place}: this is the last stage, so it needs clients, if only []"
                )
            return self._checked_inner(history, signal, place), None
        if signal.quantities is None:
            names = tuple(as_clients(signal.clients, self.problem, f"{place}: clients"))
            signal = Signal(signal.value, signal.inflation, names)
            clients = client_indices(names, self.problem, f"{place}: clients")
        else:
            clients, amounts = as_orders(signal.clients, signal.quantities, self.problem, place)
            if amounts.max(initial=0.0) > self._max_quantity and self._enforces_bounds:
                raise InputError(
                    f"{place}: its quantity {amounts.max():g} is above the declared bound "
                    f"{self._max_quantity:g}; give the process a higher max_quantity"
                )
            names = client_names(self.problem, clients)
            signal = Signal(signal.value, signal.inflation, names, tuple(amounts.tolist()))
        if not self.possible[clients].all():
            name = self.problem.clients[clients[self.possible[clients].argmin()]]
            raise InputError(f"{place}: {brief(name)} is not among the process's possible clients")
        return signal, clients

    def _checked_inner(self, history: History, signal: Signal, place: str) -> Signal:
        """What `checked` returns for a signal before the last. A subclass tests its value here."""
        return signal

    def sample_path(self, seed: int | np.random.Generator = 0) -> History:
        """The signals of one future, from stage 2 to the clients. `seed` may be a generator."""
        rng = as_generator(seed)
        history: History = ()
        while not history or history[-1].clients is None:
            history += (self.step(history, rng)[0],)
        return history

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.problem.kind}, k = {self.stages}>"


def as_orders(names: Any, quantities: Any, problem: Problem, place: str) -> tuple[Indices, Floats]:
    """The clients that order anything, sorted, and how much each orders in all."""
    if not problem.deferred:
        raise InputError(f"{place}: quantities need facility location with final connections")
    return leaf_orders(Node(clients=names, quantities=quantities), problem, place)


def announcement(signal: Signal, problem: Problem, place: str) -> Signal:
    """A checked copy of an inner signal whose value names the clients that are new."""
    if signal.value is None:
        return signal
    new = client_indices(signal.value, problem, f"{place}: value")
    return Signal(client_names(problem, new), signal.inflation)


def as_stages(stages: object) -> int:
    count = as_count(stages, "stages", least=2)
    TREE_DEPTH.enforce(count, "stages")
    return count


def as_process(value: object) -> Process:
    if not isinstance(value, Process):
        hint = "; TreeProcess(instance) makes one" * isinstance(value, Instance)
        raise InputError(f"process: expected a Process, not {brief(value)}{hint}")
    return value


def client_names(problem: Problem, clients: Indices) -> tuple[Hashable, ...]:
    return tuple(map(problem.clients.__getitem__, clients.tolist()))


def pick(chances: Floats, rng: np.random.Generator) -> int:
    """A position, drawn with these chances. Several times quicker than `rng.choice`."""
    sums = chances.cumsum()
    return int(sums.searchsorted(rng.random() * sums[-1], side="right"))


def as_generator(seed: int | np.random.Generator) -> np.random.Generator:
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng(as_seed(seed))


def per_stage(
    given: Any, stages: int, place: str, check: Callable[[object, str], Value]
) -> tuple[Value, ...]:
    """A value for each stage after the first, from one value or from a list of them."""
    if isinstance(given, np.ndarray) or (is_series(given) and given.index.is_monotonic_increasing):
        given = given.tolist()
    elif isinstance(given, range | Iterator):
        given = list(given)
    if not isinstance(given, list | tuple):
        return (check(given, place),) * (stages - 1)
    if len(given) != stages - 1:
        raise InputError(
            f"{place}: expected one number, or {stages - 1}, one for each stage after the first, "
            f"but found {len(given)}"
        )
    return tuple(check(value, f"{place}[{position}]") for position, value in enumerate(given))
