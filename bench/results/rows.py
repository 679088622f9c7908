"""One result as a flat row. Reports and `compare` work on rows, and results.csv holds them."""

import csv
import io
import math
import statistics
import typing
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from kstage.bench.evaluation import ratios
from kstage.bench.results.contest import counted_traces, measured
from kstage.bench.results.model import InstanceResults, Result
from kstage.frameworks.anytime.trace import claimed_bound
from kstage.instances.errors import InputError, within
from kstage.instances.formats.plan_table import safe_cell
from kstage.instances.formats.text import csv_rows
from kstage.instances.support.values import brief

_Item = typing.TypeVar("_Item")

CSV_NAME = "results.csv"
#: New columns are added at the end, and leave the version as it is.
FORMAT = "kstage-results/1"
#: A geometric mean takes smaller values as this. Such times are noise, and would dominate it.
_LEAST_FACTOR = 1e-5
_STATUSES = ("done", "skipped", "failed")
#: The columns that every release wrote.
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
    run_gaps: tuple[float, ...] | None = None
    cores: float | None = None
    improved_bound: float | None = None
    draws: float | None = None

    @property
    def label(self) -> str:
        return " + ".join(filter(None, (self.policy, self.algorithm)))

    @property
    def done(self) -> bool:
        return self.status == "done"

    @property
    def proved(self) -> bool:
        return self.optimum is not None

    @property
    def ratio_to_best(self) -> float | None:
        """The cost over Z*, or else over the best cost known. None if that is not finite."""
        return None if self.mean is None else ratios.ratio(self.mean, self.optimum_high or 0.0)

    @property
    def stopped(self) -> bool:
        """Whether the clock ended it: it used half its limit or more, and has no proof."""
        if not self.time_limit or self.time_to_proof is not None:
            return False
        return (self.plan_seconds or 0.0) >= self.time_limit / 2


COLUMNS = tuple(field.name for field in fields(Row))
#: The type of each column's values, where they are known.
_TYPES = {name: (*typing.get_args(kind), kind)[0] for name, kind in Row.__annotations__.items()}


def rows_of(instances: Iterable[InstanceResults]) -> list[Row]:
    rows = []
    for instance in instances:
        own = [_row(instance, result) for result in instance.results]
        costs = {label: _costs_over_seeds(each) for label, each in grouped(own, "label").items()}
        rows += [replace(row, **costs[row.label]) if row.done else row for row in own]
    return rows


def _row(instance: InstanceResults, result: Result) -> Row:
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
        cells |= _members(judged, "improved_bound draws")
        cells["verdict"] = judged.verdict.value
        cells["ci_low"], cells["ci_high"] = judged.ci
        cells["ratio_low"], cells["ratio_high"] = judged.ratio_bracket
    best = reference.bracket[1] or 0.0
    runs = [measured(trace, best, instance.horizon) for trace in counted_traces(instance, result)]
    return Row(
        instance=instance.name,
        # Whether it came from the store is left out, so that a rerun writes the same file.
        status="done" if judged else result.status.value,
        proof_seconds=reference.seconds,
        optimum_origin=reference.origin,
        claimed_lower_bound=claimed_bound(result.traces),
        cores=mean(known(result.traces, "cores")),
        time_to_proof=mean([run.time_to_proof for run in runs]),
        **_over_runs(known(runs, "primal_integral"), known(runs, "gap_at_limit")),
        **cells,
    )


def _members(value: object, names: str) -> dict[str, Any]:
    return {name: getattr(value, name) for name in names.split()}


def _over_runs(integrals: list[float], gaps: list[float]) -> dict[str, Any]:
    """The columns for the primal integrals and the primal gaps of some runs."""
    return {
        "primal_integral": mean(integrals),
        "run_integrals": tuple(integrals) if len(integrals) > 1 else None,
        "gap_at_limit": mean(gaps),
        "run_gaps": tuple(gaps) if len(gaps) > 1 else None,
    }


def _costs_over_seeds(seeds: list[Row]) -> dict[str, Any]:
    """The columns for the cost over all runs of all seeds."""
    costs = run_values(seeds, "run_costs", "mean")
    return {
        "best_over_seeds": min(costs, default=None),
        "mean_over_seeds": mean(costs),
        "deviation_over_seeds": deviation(costs),
    }


def over_seeds(seeds: list[Row]) -> Row:
    """The rows of one policy on one instance as one. It has a cost only if every seed has.

    The columns that are not set here are those of the first seed.
    """
    statuses = {row.status for row in seeds}
    integrals = run_values(seeds, "run_integrals", "primal_integral")
    return replace(
        seeds[0],
        status=max(statuses, key=_STATUSES.index),
        mean=mean([row.mean for row in seeds]),
        exact=all(row.exact for row in seeds),
        plan_seconds=geometric_mean(known(seeds, "plan_seconds")),
        timing="reported" if "reported" in known(seeds, "timing") else seeds[0].timing,
        claimed_lower_bound=max(known(seeds, "claimed_lower_bound"), default=None),
        time_to_proof=mean([row.time_to_proof for row in seeds]),
        **_over_runs(integrals, run_values(seeds, "run_gaps", "gap_at_limit")),
    )


def grouped(rows: Iterable[_Item], column: str) -> dict[Any, list[_Item]]:
    """The rows by their value in `column`, in the order of first appearance."""
    groups = defaultdict(list)
    for row in rows:
        groups[getattr(row, column)].append(row)
    return dict(groups)


def known(rows: Iterable[object], column: str) -> list[Any]:
    """The values in `column` that are not None."""
    return [value for row in rows if (value := getattr(row, column)) is not None]


def run_values(rows: Iterable[Row], of_runs: str, of_mean: str) -> list[float]:
    """The value of each run. For a row that does not list its runs, their mean stands in."""
    return [value for row in rows for value in getattr(row, of_runs) or known([row], of_mean)]


def mean(values: Sequence[Any]) -> float | None:
    """None if there are no values, or one of them is None."""
    return statistics.fmean(values) if values and None not in values else None


def deviation(values: Sequence[float]) -> float | None:
    return statistics.stdev(values) if len(values) > 1 else None


def geometric_mean(values: Sequence[float]) -> float | None:
    return statistics.geometric_mean(max(v, _LEAST_FACTOR) for v in values) if values else None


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
        rows = []
        for number, cells in lines:
            if cells:
                with within(f"line {number}"):
                    rows.append(_parsed(header, cells))
        return rows


def _parsed(header: Sequence[str], line: Sequence[str]) -> Row:
    if len(line) != len(header):
        raise InputError("this row does not have one cell for each column")
    cells = dict(zip(header, line, strict=True))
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
