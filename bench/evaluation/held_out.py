"""The paths that policies are tested on, and the process that they may plan from."""

import copy
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from kstage.instances import PathProcess
from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.processes.base import History, Process, Signal
from kstage.instances.support.arrays import Floats
from kstage.instances.support.containers import as_members
from kstage.instances.support.limits import DRAWS
from kstage.instances.support.values import as_count, brief

HeldOut = Process | Iterable[Sequence[Signal]] | None

_DEFAULT_RUNS = 200


class Sample(NamedTuple):
    """Paths in random order. `source` is the process that drew them; None if they were given."""

    paths: list[History]
    weights: Floats
    source: Process | None


def planning_process(process: Process, held_out: HeldOut) -> Process:
    """`process` as a model of the `held_out` futures, which may have clients that it lacks."""
    if held_out is None:
        return process
    if isinstance(held_out, Process):
        _require_alike(process, held_out)
    if isinstance(process, PathProcess):
        return process._smoothed()
    model = copy.copy(process)
    coming = held_out.possible if isinstance(held_out, Process) else process.problem.servable
    model.possible = process.possible | coming
    return model


def sample_of(
    process: Process, held_out: HeldOut, runs: int | None, rng: np.random.Generator
) -> Sample:
    source = process if held_out is None else held_out
    if isinstance(held_out, Process):
        process = copy.copy(process)
        process._enforces_bounds = False
    if isinstance(source, Process) and not isinstance(held_out, PathProcess):
        runs = _DEFAULT_RUNS if runs is None else as_count(runs, "runs", least=2)
        DRAWS.enforce(runs * (process.stages - 1), "the paths", "use fewer runs")
        paths = [_checked(process, source.sample_path(rng), "held_out") for _ in range(runs)]
        return Sample(paths, np.full(runs, 1 / runs), source)
    if runs is not None:
        raise InputError("runs: each held-out path is followed once, so leave this out")
    paths, weights = _given_paths(process, held_out)
    order = rng.permutation(np.flatnonzero(weights))
    if len(order) < 2:
        raise InputError("held_out: an interval needs at least two paths of positive probability")
    return Sample([paths[position] for position in order], weights[order] / weights.sum(), None)


def _given_paths(process: Process, held_out: object) -> tuple[list[History], Floats]:
    if isinstance(held_out, PathProcess):
        _warn_of_reuse(process, held_out)
        given = [held_out.path(position) for position in range(len(held_out.names))]
        names = held_out.names
        weights = held_out.probabilities
    elif isinstance(held_out, Iterable) and not isinstance(held_out, str):
        given = as_members(held_out, "held_out", "paths")
        names = list(range(len(given)))
        weights = np.ones(len(given))
    else:
        raise InputError(
            f"held_out: expected a Process or a list of paths, not {brief(held_out)}; "
            "load_paths reads a table"
        )
    places = (f"held_out[{brief(name)}]" for name in names)
    paths = [_checked(process, path, place) for path, place in zip(given, places, strict=True)]
    return paths, weights


def _checked(process: Process, path: object, place: str) -> History:
    history: History = ()
    for signal in as_members(path, place, "signals"):
        if history and history[-1].clients is not None:
            raise InputError(f"{place}: it goes on after the signal that has the clients")
        history += (process.checked(history, signal, f"{place}: the signal")[0],)
    if not history or history[-1].clients is None:
        raise InputError(f"{place}: its last signal needs clients, if only []")
    return history


def _require_alike(process: Process, held_out: Process) -> None:
    if held_out.problem != process.problem:
        raise InputError("held_out: its problem is not that of the process")
    if held_out.stages != process.stages:
        raise InputError(
            f"held_out: it has {held_out.stages} stages, but the process has {process.stages}; "
            "load_paths takes `stages`"
        )
    if isinstance(held_out, PathProcess) and held_out.max_inflation != process.max_inflation:
        warn_of_input(
            f"held_out: its inflation {brief(list(held_out.max_inflation))} is not the "
            f"{brief(list(process.max_inflation))} that the policies plan for"
        )
    if (process._most_quantities is None) != (held_out._most_quantities is None):
        which = "the paths to plan from" if process._most_quantities is None else "its paths"
        warn_of_input(f"held_out: only {which} lack quantities, so each order there counts as 1")


def _warn_of_reuse(process: Process, held_out: PathProcess) -> None:
    """Short paths may agree by chance, so only a whole set of repeats is remarked on."""
    if not isinstance(process, PathProcess):
        return
    known = {name: position for position, name in enumerate(process.names)}
    if all(
        name in known and process.path(known[name]) == held_out.path(position)
        for position, name in enumerate(held_out.names)
    ):
        warn_of_input(
            "held_out: each of its paths is also one that the policies plan from, "
            "so these costs are in sample, and too low"
        )
