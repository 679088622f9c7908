"""Solving and verifying public benchmark files, for the table of recorded values."""

import re
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path

from kstage.bench import verify
from kstage.instances import InputError, Instance, LimitError, library_entries, load
from kstage.instances.formats.text import plain_stem
from kstage.instances.library.public import PublicRun, PublicTable, PublicValue, read_table
from kstage.solvers import solve
from kstage.solvers.core.parameters import GAP
from tools.curation.tables import locked, write_table


def record(
    files: Sequence[Path], path: Path, time_limit: float, threads: int, say: Callable[[str], None]
) -> None:
    """Give each file a run, unless the table at `path` has its optimum or such a run already.

    The table is written after each run, so the work can be resumed, or shared among processes.
    """
    sets = [_set_of(file, read_table(path)) for file in files]  # a stray file stops all work
    for file, owner in zip(files, sets, strict=True):
        name = plain_stem(file.name)
        known = next((value for value in read_table(path).values if value.name == name), None)
        if known is not None and not _needs_run(known, time_limit, threads):
            continue
        instance = load(file)
        run = certified_run(instance, time_limit, threads)
        add(path, PublicValue(name, owner, len(instance.tree.leaves), instance.digest, (run,)))
        say(f"{name}: gap {run.gap:.3%} in {run.seconds:.1f} s; {run.not_confirmed or 'verified'}")


def _needs_run(value: PublicValue, time_limit: float, threads: int) -> bool:
    is_done = any((run.time_limit, run.threads) == (time_limit, threads) for run in value.runs)
    return not is_done and not value.proved


def certified_run(instance: Instance, time_limit: float, threads: int) -> PublicRun:
    with tempfile.TemporaryDirectory() as folder:
        certificate = Path(folder, "proof.json")
        found = solve(instance, time_limit=time_limit, threads=threads, certificate=certificate)
        try:
            fault = verify(instance, certificate).reason
        except LimitError as error:
            fault = str(error).removeprefix(f"{certificate}: ")
    assert found.objective is not None
    bounds = found.lower_bound, found.objective
    return PublicRun(time_limit, threads, round(found.seconds, 2), *bounds, fault)


def add(path: Path, new: PublicValue) -> None:
    """Add the runs of `new` to the table. One that contradicts it leaves the table as it was."""
    with locked(path.parent):
        table = read_table(path)
        values = {value.name: value for value in table.values}
        values[new.name] = _joined(values[new.name], new) if new.name in values else new
        head = asdict(replace(table, values=sorted(values.values(), key=_in_order)))
        write_table(path, head, "values", head.pop("values"))


def _joined(old: PublicValue, new: PublicValue) -> PublicValue:
    if old.digest != new.digest:
        raise InputError(f"{new.name}: the table has another instance of this name")
    runs = *old.runs, *new.runs
    lower, upper = max(run.lower_bound for run in runs), min(run.upper_bound for run in runs)
    if lower > upper * (1 + 2 * GAP):
        raise InputError(f"{new.name}: a plan costs {upper!r}, less than the bound {lower!r}")
    return replace(old, runs=runs)


def _in_order(value: PublicValue) -> tuple[object, ...]:
    graph = re.sub(r"\d+", lambda number: number[0].zfill(9), value.graph)
    return value.set, graph, value.scenarios


def _set_of(file: Path, table: PublicTable) -> str:
    for name, known in table.sets.items():
        if re.match(known.files, file.name):
            return name
    raise InputError(f"{file}: by its name, it is in none of the sets {', '.join(table.sets)}")


def warm_up() -> None:
    """Load the kernels of both Steiner methods, so that no run's time includes compiling."""
    for entry in library_entries("steiner-tree-k3-n20,steiner-tree-k4-n30"):
        certified_run(entry.load(), time_limit=10.0, threads=1)
