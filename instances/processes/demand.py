"""Ready-made processes: independent demand, and demand driven by a Markov chain."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from kstage.instances.errors import InputError
from kstage.instances.problems.base import Problem, as_problem
from kstage.instances.processes.base import (
    SUM_TOLERANCE,
    History,
    Process,
    Signal,
    announcement,
    as_stages,
    client_names,
    per_stage,
    pick,
)
from kstage.instances.scenarios import client_indices
from kstage.instances.support.arrays import Floats, Indices
from kstage.instances.support.containers import is_frame, is_table
from kstage.instances.support.values import as_inflation, as_number, brief, suggestion

#: The chance that a client needs service: one for all who can be served, or a table by name.
Demand = float | Mapping[Any, float]


class IndependentDemand(Process):
    """Each client needs service with its chance in `demand`, independently of the others.

    A client that does announces itself at one of the stages 2 to k, each as likely. A signal's
    value is the names that are new at its stage. An unknown client or a bad number raises
    `InputError`.

    Parameters
    ----------
    problem : Problem
    demand : float, dict or Series
        One chance for all who can be served, or a chance by name; who is left out never comes.
    stages, inflation
        As `stages` and `max_inflation` of `Process`.

    Examples
    --------
    >>> from kstage.instances import SteinerTree
    >>> problem = SteinerTree("r", [("r", "a", 4), ("a", "b", 1)])
    >>> IndependentDemand(problem, {"b": 1.0}, stages=3, inflation=2).sample_path()[-1].clients
    ('b',)
    """

    def __init__(
        self, problem: Problem, demand: Demand, *, stages: int, inflation: float | Sequence[float]
    ) -> None:
        self._pool, self._chances = _chances(problem, demand, "demand")
        super().__init__(
            problem,
            self._announce,
            stages=stages,
            max_inflation=per_stage(inflation, as_stages(stages), "inflation", as_inflation),
            possible_clients=client_names(problem, self._pool),
        )

    def _announce(self, history: History, rng: np.random.Generator) -> Signal:
        known = [name for signal in history for name in signal.value or ()]
        # The chance of announcing now, for a client that has kept silent so far.
        hazard = self._chances / (self.stages - 1 - len(history) * self._chances)
        called = client_names(self.problem, self._pool[rng.random(len(hazard)) < hazard])
        silent = set(called).difference(known)
        new = tuple(name for name in called if name in silent)
        last = len(history) + 2 == self.stages
        return Signal(new, self.max_inflation[len(history)], (*known, *new) if last else None)

    def _checked_inner(self, history: History, signal: Signal, place: str) -> Signal:
        return announcement(signal, self.problem, place)


class MarkovDemand(Process):
    """The economy moves from state to state, and its last state sets the demand.

    A signal's value is the new state. Raises `InputError` if a state or a client is unknown or
    missing, or a row does not sum to 1.

    Parameters
    ----------
    problem : Problem
    transitions : dict of dicts, or DataFrame
        `transitions[state][next]` is the chance of that move. A frame has a row for each state.
    demand : dict, Series or DataFrame
        At stage k each client needs service with its chance in `demand[state]`, independently.
        That is one number, or a table by name. A frame has a row for each state.
    start : hashable
        The state at stage 1.
    stages : int
        The paper's k, at least 2.
    inflation : float, dict or Series
        One factor, or the factor on entering each state.

    Examples
    --------
    >>> from kstage.instances import SteinerTree
    >>> moves = {"slump": {"boom": 1}, "boom": {"boom": 0.8, "slump": 0.2}}
    >>> problem, demand = SteinerTree("r", [("r", "a", 4)]), {"slump": 0.1, "boom": 0.9}
    >>> process = MarkovDemand(problem, moves, demand, start="slump", stages=3, inflation=2)
    >>> process.sample_path()[0].value
    'boom'
    """

    def __init__(
        self,
        problem: Problem,
        transitions: Mapping[Any, Mapping[Any, float]],
        demand: Mapping[Any, Demand],
        *,
        start: Hashable,
        stages: int,
        inflation: float | Mapping[Any, float],
    ) -> None:
        self._states = _table(transitions, "transitions")
        self._start = self._state(start, "start")
        self._moves = {state: self._row(state) for state in self._states}
        self._demand = {
            state: _chances(problem, value, f"demand[{brief(state)}]")
            for state, value in self._by_state(demand, "demand").items()
        }
        if not is_table(inflation):
            inflation = dict.fromkeys(self._states, as_inflation(inflation, "inflation"))
        self._inflation = {
            state: as_inflation(value, f"inflation[{brief(state)}]")
            for state, value in self._by_state(inflation, "inflation").items()
        }
        self._bounds = {
            state: max(self._inflation[target] for target in targets)
            for state, (targets, _) in self._moves.items()
        }
        pool = np.unique(np.concatenate([clients for clients, _ in self._demand.values()]))
        super().__init__(
            problem,
            self._move,
            stages=stages,
            max_inflation=max(self._bounds.values()),
            possible_clients=client_names(problem, pool),
        )

    def inflation_bound(self, history: History) -> float:
        return self._bounds[history[-1].value if history else self._start]

    def _checked_inner(self, history: History, signal: Signal, place: str) -> Signal:
        self._state(signal.value, place)
        return signal

    def _move(self, history: History, rng: np.random.Generator) -> Signal:
        targets, chances = self._moves[history[-1].value if history else self._start]
        state = targets[pick(chances, rng)]
        if len(history) + 2 < self.stages:
            return Signal(state, self._inflation[state])
        pool, chances = self._demand[state]
        clients = client_names(self.problem, pool[rng.random(len(pool)) < chances])
        return Signal(state, self._inflation[state], clients)

    def _state(self, state: object, place: str) -> Hashable:
        if not isinstance(state, Hashable) or state not in self._states:
            hint = suggestion(state, self._states)
            raise InputError(f"{place}: {brief(state)} is not a state in transitions{hint}")
        return state

    def _row(self, state: Hashable) -> tuple[list[Hashable], Floats]:
        """The states that can follow `state`, and their chances."""
        place = f"transitions[{brief(state)}]"
        row = {
            self._state(target, place): _chance(chance, f"{place}[{brief(target)}]")
            for target, chance in _table(self._states[state], place).items()
        }
        total = math.fsum(row.values())
        if abs(total - 1) > SUM_TOLERANCE:
            raise InputError(f"{place}: the probabilities sum to {total:.12g}, not 1")
        targets = [target for target in row if row[target] > 0]
        return targets, np.array([row[target] for target in targets])

    def _by_state(self, given: object, place: str) -> dict[Hashable, Any]:
        table = {self._state(state, place): value for state, value in _table(given, place).items()}
        for state in self._states:
            if state not in table:
                raise InputError(f"{place}: the state {brief(state)} is missing")
        return table


def _table(given: Any, place: str) -> dict[Any, Any]:
    if not is_table(given) and not is_frame(given):
        raise InputError(f"{place}: expected a dict with states as keys, not {brief(given)}")
    table = dict(given.iterrows() if is_frame(given) else given.items())
    if len(table) < len(given):
        raise InputError(f"{place}: a state stands twice")
    return table


def _chance(value: object, place: str) -> float:
    chance = as_number(value, place, "probability")
    if chance > 1:
        raise InputError(f"{place}: the probability must be at most 1, but is {value}")
    return chance


def _chances(problem: Problem, demand: Any, place: str) -> tuple[Indices, Floats]:
    """The clients that may need service, and the chance of each."""
    chances = np.zeros(len(as_problem(problem).clients))
    if is_table(demand):
        if len(client_indices(list(demand.keys()), problem, place)) < len(demand):
            raise InputError(f"{place}: a client stands twice")
        for name, chance in demand.items():
            chances[problem.client_index(name)] = _chance(chance, f"{place}[{brief(name)}]")
    elif isinstance(demand, list | tuple) or np.ndim(demand):
        raise InputError(
            f"{place}: expected one chance, or a dict from clients to chances, not {brief(demand)}"
        )
    else:
        chances[problem.servable] = _chance(demand, place)
    return np.flatnonzero(chances), chances[chances > 0]
