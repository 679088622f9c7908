"""Adding the solver's results on public benchmarks to the table of recorded values."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import msgspec

from kstage.instances import InputError, load
from kstage.instances.formats.text import plain_stem, read_text
from kstage.instances.library.recorded import PublicTable, PublicValue, public_table
from kstage.solvers import solve
from kstage.solvers.core.search import GAP
from tools.curation.building import write_table


@dataclass(frozen=True)
class Solved:
    """One solve of one file. `objective` is None if it found no plan."""

    file: str
    digest: str
    lower_bound: float
    objective: float | None


def record(sources: Iterable[Path], path: Path, time_limit: float) -> PublicTable:
    """Merge into the table at `path`: folders of instances, and files with a `Solved` on each line.

    A bracket only ever narrows. If two contradict each other, the table is left as it was.
    """
    table = public_table(path)
    values = {value.digest: value for value in table.values}
    for source in sources:
        for solved in _solved(source, table, time_limit) if source.is_dir() else _read(source):
            if solved.objective is not None:
                name, owner = plain_stem(solved.file), _set_of(solved.file, table)
                new = PublicValue(name, owner, solved.digest, solved.lower_bound, solved.objective)
                values[new.digest] = _narrowed(values.get(new.digest, new), new)
    table = replace(table, values=sorted(values.values(), key=lambda each: (each.set, each.name)))
    head = asdict(table)
    rows = head.pop("values")
    write_table(path, head, "values", rows)
    return table


def _solved(folder: Path, table: PublicTable, time_limit: float) -> Iterator[Solved]:
    files = sorted(folder.iterdir())
    for file in files:
        _set_of(str(file), table)  # a stray file is refused before any work is done
    for file in files:
        instance = load(file)
        found = solve(instance, time_limit=time_limit)
        yield Solved(file.name, instance.digest, found.lower_bound, found.objective)


def _read(file: Path) -> Iterator[Solved]:
    for number, line in enumerate(read_text(file).splitlines(), 1):
        try:
            yield from [msgspec.json.decode(line, type=Solved)] if line.strip() else []
        except msgspec.DecodeError as error:
            raise InputError(f"{file}: line {number}: {error}") from None


def _set_of(file: str, table: PublicTable) -> str:
    for name, known in table.sets.items():
        if re.match(known.files, Path(file).name):
            return name
    raise InputError(f"{file}: by its name, it is in none of the sets {', '.join(table.sets)}")


def _narrowed(old: PublicValue, new: PublicValue) -> PublicValue:
    lower = max(old.lower_bound, new.lower_bound)
    upper = min(old.upper_bound, new.upper_bound)
    if lower > upper * (1 + 2 * GAP):
        raise InputError(f"{new.name}: a plan costs {upper!r}, less than the bound {lower!r}")
    return replace(old, lower_bound=min(lower, upper), upper_bound=upper)
