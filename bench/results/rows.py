"""One result as a flat row, and results.csv, which holds the rows at full precision."""

import csv
import io
import math
import statistics
import typing
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from typing import Any

from kstage.bench.results.contest import RunMeasures, measures, spread
from kstage.bench.results.model import InstanceResults, Result
from kstage.frameworks.anytime.trace import claimed_bound
from kstage.instances.errors import InputError
from kstage.instances.formats.csv_rows import csv_rows
from kstage.instances.formats.places import within
from kstage.instances.formats.plan_table import safe_cell
from kstage.instances.support.values import brief

CSV_NAME = "results.csv"
#: New columns are added at the end, and leave the version as it is.
FORMAT = "kstage-results/1"
_STATUSES = ("done", "skipped", "failed")
_REQUIRED = (
    *("instance", "problem", "stages", "scenarios", "policy", "algorithm", "seed", "status"),
    *("mean", "ci_low", "ci_high", "optimum", "reason", "plan_seconds", "source", "format"),
)


@dataclass(frozen=True, kw_only=True)
class Row:
    """Its fields are the columns, which docs/reference/results.md explains. None is unknown."""

    instance: str = ""
    problem: str | None = None
    stages: int | None = None
    scenarios: int | None = None
    inflation: float | None = None
    policy: str = ""
    algorithm: str | None = None
    seed: int = 0
    status: str = ""
    mean: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    exact: bool | None = None
    runs: int | None = None
    optimum: float | None = None
    optimum_low: float | None = None
    optimum_high: float | None = None
    statistical: bool | None = None
    ratio: float | None = None
    ratio_low: float | None = None
    ratio_high: float | None = None
    bound: float | None = None
    verdict: str | None = None
    reason: str | None = None
    seconds: float | None = None
    plan_seconds: float | None = None
    proof_seconds: float | None = None
    stage_costs: tuple[float, ...] | None = None
    lp_bound: float | None = None
    perfect_information: float | None = None
    evpi: float | None = None
    mean_value_cost: float | None = None
    vss: float | None = None
    source: str = ""
    format: str = FORMAT
    sees: str | None = None
    optimum_origin: str | None = None
    digest: str | None = None
    machine: str | None = None
    deviation: float | None = None
    run_costs: tuple[float, ...] | None = None
    best_over_seeds: float | None = None
    mean_over_seeds: float | None = None
    deviation_over_seeds: float | None = None
    timing: str | None = None
    time_limit: float | None = None
    horizon: float | None = None
    claimed_lower_bound: float | None = None
    primal_integral: float | None = None
    run_integrals: tuple[float, ...] | None = None
    gap_at_limit: float | None = None
    time_to_proof: float | None = None

    @property
    def label(self) -> str:
        return " + ".join(filter(None, (self.policy, self.algorithm)))

    @property
    def done(self) -> bool:
        return self.status == "done"


COLUMNS = tuple(field.name for field in fields(Row))
#: The type of each column's values, where they are known.
_TYPES = {name: (*typing.get_args(kind), kind)[0] for name, kind in Row.__annotations__.items()}


def rows_of(instances: Iterable[InstanceResults]) -> list[Row]:
    rows = []
    for instance in instances:
        over_seeds = {label: _over_seeds(each) for label, each in instance.by_label().items()}
        rows += [_row(instance, result, over_seeds[result.label]) for result in instance.results]
    return rows


def _row(instance: InstanceResults, result: Result, over_seeds: dict[str, Any]) -> Row:
    reference, judged = instance.reference, result.evaluation
    cells = _members(instance, "problem stages scenarios inflation source digest horizon")
    cells |= _members(result, "policy algorithm seed reason plan_seconds sees machine")
    cells |= _members(result, "deviation run_costs timing time_limit")
    cells |= _members(reference, "optimum statistical")
    cells["optimum_low"], cells["optimum_high"] = reference.bracket
    if reference.yardsticks is not None:
        cells |= asdict(reference.yardsticks)
    if judged is not None:
        cells |= _members(judged, "mean exact runs ratio bound reason seconds stage_costs")
        cells |= over_seeds | _over_time(instance, result)
        cells["verdict"] = judged.verdict.value
        cells["ci_low"], cells["ci_high"] = judged.ci
        cells["ratio_low"], cells["ratio_high"] = judged.ratio_bracket
    return Row(
        instance=instance.name,
        # Whether it came from the store is left out, so that a rerun writes the same file.
        status="done" if judged else result.status.value,
        proof_seconds=reference.seconds,
        optimum_origin=reference.origin,
        claimed_lower_bound=claimed_bound(result.traces),
        **cells,
    )


def _over_seeds(results: list[Result]) -> dict[str, Any]:
    """The cost over all runs of all seeds. Of too many runs to keep, their mean stands in."""
    judged = [(result.run_costs, result.evaluation) for result in results if result.evaluation]
    if not judged:
        return {}
    costs = spread([cost for runs, evaluation in judged for cost in runs or [evaluation.mean]])
    return {f"{name}_over_seeds": value for name, value in asdict(costs).items()}


def _over_time(instance: InstanceResults, result: Result) -> dict[str, Any]:
    """Each measure's mean over the runs, if they all have it."""
    runs = measures(instance, result)
    cells: dict[str, Any] = {}
    for name in (field.name for field in fields(RunMeasures)):
        values = [getattr(run, name) for run in runs]
        cells[name] = statistics.fmean(values) if values and None not in values else None
    if len(runs) > 1 and instance.horizon is not None:
        cells["run_integrals"] = tuple(run.primal_integral for run in runs)
    return cells


def _members(value: object, names: str) -> dict[str, Any]:
    return {name: getattr(value, name) for name in names.split()}


def write_csv(rows: Iterable[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(COLUMNS)
    writer.writerows([_cell(getattr(row, column)) for column in COLUMNS] for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, tuple):
        return " ".join(map(str, value))
    return safe_cell(value) if isinstance(value, str) else value


def read_csv(text: str, place: str) -> list[Row]:
    """The table of this release or of any other. Columns that it lacks are None."""
    with within(place):
        lines = csv_rows(io.StringIO(text, newline=""))
        _, header = next(lines, (1, []))
        if absent := [column for column in _REQUIRED if column not in header]:
            raise InputError(f"there is no column {absent[0]}; is this a table of `kstage run`?")
        return [_parsed(header, cells, number) for number, cells in lines if cells]


def _parsed(header: Sequence[str], line: Sequence[str], number: int) -> Row:
    with within(f"line {number}"):
        if len(line) != len(header):
            raise InputError("this row does not have one cell for each column")
        return _checked_row(dict(zip(header, line, strict=True)))


def _checked_row(cells: dict[str, str]) -> Row:
    if cells["format"] != FORMAT:
        raise InputError(f"this kstage reads the format {FORMAT}, not {brief(cells['format'])}")
    if cells["status"] not in _STATUSES:
        raise InputError(f"status: {brief(cells['status'])} is not one of {', '.join(_STATUSES)}")
    needed = ("seed", "mean", "ci_low", "ci_high") if cells["status"] == "done" else ("seed",)
    filled = (column for column in COLUMNS if cells.get(column) or column in needed)
    return Row(**{column: _value(cells[column], column) for column in filled})


def _value(text: str, column: str) -> Any:
    kind = _TYPES[column]
    if kind is str:
        return text
    if kind is bool:
        if text.lower() not in ("true", "false"):
            raise InputError(f"{column}: expected true or false, not {brief(text)}")
        return text.lower() == "true"
    if kind in (int, float):
        return _number(text, column, kind)
    return tuple(_number(each, column, float) for each in text.split())


def _number(text: str, column: str, kind: type) -> Any:
    with suppress(ValueError):
        value = kind(text)
        if math.isfinite(value) and (value >= 0 or column not in _REQUIRED):
            return value
    expected = "an integer" if kind is int else "a number"
    raise InputError(f"{column}: expected {expected} from 0 up, not {brief(text)}")
