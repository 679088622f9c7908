"""The bracket that a minute gives where no proof is in reach. Each solve is a new process."""

import contextlib
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from kstage.bench.text import span
from kstage.instances import LibraryEntry, library_entries, load, save
from kstage.instances.library.public import PublicValue, public_values
from kstage.solvers import solve
from kstage.solvers.core.parameters import GAP
from tools.curation.comparison import standard_run
from tools.speed.large import LARGE, TOWNS, town
from tools.speed.proofs import MEGABYTES, MINUTE, Run, command
from tools.speed.sheet import Sheet, in_new_process, peak_megabytes

_EARLY = 10
#: No constant of the solver was chosen on these.
_SEEDS = 11, 12
#: The target for each gap, in percent.
_GAPS = {
    "depots-final": 1,
    "depots-inflated": 3,
    "streets": 12,
    "wide-cover": 3,
    "deep-steiner": 3,
    "deep-facility": 0.1,
    "deep-cover": 0.5,
}
#: One instance of each problem, with the options that give it few and ten times as many scenarios.
_TENFOLD = {
    "depots-inflated": ({"paths": 60}, {"paths": 600}),
    "streets": ({"paths": 30}, {"paths": 300}),
    "wide-cover": ({"branching": 7}, {"branching": 22}),
}
#: No constant of the solver was chosen on these either.
_STREET_SEEDS = 11, 12, 13
#: The target for the mean gap on each street network, in percent.
_STREET_GAPS = {"cambridge": 1.5, "gold-coast": 3.6, "streets": _GAPS["streets"]}
_MOST_GROWTH = 15
#: By scenarios, the time for a file of VIENNA. The recorded runs that set its target had 120 s.
_VIENNA_SECONDS = {5: 30, 10: 60, 20: 90, 50: 120}
#: These files of VIENNA also have targets of their own, for the gap and for memory.
_VIENNA_SAMPLE = "I039-5s", "I085-20s"
#: By seed, the cost of kstage 0.3.0's plan for "streets" after a minute on the usual machine.
_RELEASED_PLANS = {11: 157_387.74, 12: 155_670.62, 13: 148_647.31}


class _Moment(NamedTuple):
    seconds: float
    lower: float
    upper: float

    @property
    def is_useful(self) -> bool:
        return 2 * self.lower >= self.upper


class _Enough(Exception):
    pass


def _trace(file: Path, limit: float, until_useful: bool = False) -> tuple[list[_Moment], float]:
    """The course of a solve, and the peak memory of this process."""
    instance, moments = load(file), []
    began = time.perf_counter()

    def note(lower: float, upper: float) -> None:
        moments.append(_Moment(time.perf_counter() - began, lower, upper))
        if until_useful and moments[-1].is_useful:
            raise _Enough

    with contextlib.suppress(_Enough):
        found = solve(instance, time_limit=limit, progress=note)
        note(found.lower_bound, found.objective or 0.0)
    return moments, peak_megabytes()


@contextlib.contextmanager
def _file(name: str, seed: int = _SEEDS[0], **options: object) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        # This process stays small, since the peak memory of a command starts from its size.
        in_new_process(_write, file := Path(folder, f"{name}.json"), seed, options)
        yield file


def _write(file: Path, seed: int, options: dict[str, object]) -> None:
    make = partial(town, name=file.stem) if file.stem in TOWNS else LARGE[file.stem]
    save(make(seed, **options), file)


@cache
def _compile_kernels() -> None:
    for name, (few, _) in _TENFOLD.items():
        with _file(name, **few) as file:
            command("solve", file, "--time-limit", 2)


def large(sheet: Sheet, data: Path) -> None:
    _compile_kernels()
    early_columns = f"bound / plan at {_EARLY} s", f"plan at {_EARLY} s / last plan"
    sheet.table("Large instances", "instance", "seed", "Z*", "gap, %", "s", *early_columns, "MB")
    gaps: dict[str, float] = {}
    bounds, plans, memory = [], [], []
    for name in LARGE:
        for seed in _SEEDS:
            with _file(name, seed) as file:
                moments, megabytes = in_new_process(_trace, file, MINUTE)
            early, last = max(m for m in moments if m.seconds <= _EARLY), moments[-1]
            gap = 100 * (1 - last.lower / last.upper)
            gaps[name] = max(gap, gaps.get(name, 0.0))
            bounds.append(early.lower / early.upper)
            plans.append(early.upper / last.upper)
            memory.append(megabytes)
            bracket = span(last.lower, last.upper)
            sheet.row(name, seed, bracket, gap, last.seconds, bounds[-1], plans[-1], megabytes)
    for name, gap in gaps.items():
        sheet.at_most(f"Gap on {name}, %", gap, _GAPS[name])
    sheet.at_least(f"Least {early_columns[0]}", min(bounds), 0.5)
    sheet.at_most(f"Greatest {early_columns[1]}", max(plans), 1.1)
    sheet.at_most("Greatest memory, MB", max(memory), MEGABYTES)


def streets(sheet: Sheet, data: Path) -> None:
    _compile_kernels()
    sheet.table("Street networks", "instance", "seed", "Z*", "gap, %", "MB")
    runs: dict[str, list[Run]] = {name: [] for name in _STREET_GAPS}
    for name, own in runs.items():
        for seed in _STREET_SEEDS:
            with _file(name, seed, **{"data": data} if name in TOWNS else {}) as file:
                own.append(run := command("solve", file, "--time-limit", MINUTE))
            sheet.row(name, seed, run.bracket, run.percent, run.megabytes)
    for name, own in runs.items():
        mean = fmean(run.percent for run in own)
        sheet.at_most(f"Mean gap on {name}, %", mean, _STREET_GAPS[name])
    pairs = zip(_STREET_SEEDS, runs["streets"], strict=True)
    savings = [100 * (1 - run.result["objective"] / _RELEASED_PLANS[seed]) for seed, run in pairs]
    each = ", ".join(f"{saving:.2f}" for saving in savings)
    sheet.at_least(f"Mean saving on 0.3.0's plans for streets ({each}), %", fmean(savings), 2)
    megabytes = max(run.megabytes for own in runs.values() for run in own)
    sheet.at_most("Greatest memory, MB", megabytes, MEGABYTES)


def large_tier(sheet: Sheet, data: Path) -> None:
    _compile_kernels()
    sheet.table("The library's large tier", "instance", "Z*", "gap, %", "MB")
    runs = [_beside_record(sheet, entry.path, entry, MINUTE) for entry in library_entries("large")]
    sheet.at_most("Mean gap, %", fmean(run.percent for run in runs), 2.5)
    sheet.at_most("Greatest gap, %", max(run.percent for run in runs), 6)
    sheet.at_most("Greatest memory, MB", max(run.megabytes for run in runs), MEGABYTES)


def vienna(sheet: Sheet, data: Path) -> None:
    _compile_kernels()
    sheet.table("Street networks of VIENNA", "instance", "Z*", "gap, %", "MB")

    def solve_file(value: PublicValue) -> Run:
        file = next(data.glob(f"vienna*/{value.name}.sstp.gz"))
        return _beside_record(sheet, file, value, _VIENNA_SECONDS[value.scenarios], "--threads", 1)

    gaps, values = defaultdict(list), public_values(["VIENNA"])
    with ThreadPoolExecutor(2) as pool:  # the recorded runs, too, were made two at a time
        runs = list(zip(values, pool.map(solve_file, values), strict=True))
    for value, run in runs:
        gaps[value.scenarios].append((run.percent, 100 * standard_run(value).gap))
        if value.name in _VIENNA_SAMPLE:
            sheet.at_most(f"Gap on {value.name}, %", run.percent, 1)
            sheet.at_most(f"Memory on {value.name}, MB", run.megabytes, MEGABYTES)
    for scenarios, pairs in gaps.items():
        ours, recorded = map(fmean, zip(*pairs, strict=True))
        sheet.at_most(f"Mean gap at {scenarios} scenarios, %", ours, recorded)


def _beside_record(
    sheet: Sheet, file: Path, record: LibraryEntry | PublicValue, seconds: float, *options: object
) -> Run:
    """Solve `file`, and give it a row."""
    run = command("solve", file, "--time-limit", seconds, *options)
    is_above = run.result["lower_bound"] > record.upper_bound * (1 + GAP)
    if is_above or run.result["objective"] < record.lower_bound * (1 - GAP):
        raise SystemExit(f"{record.name}: {run.bracket} contradicts the record")
    sheet.row(record.name, run.bracket, run.percent, run.megabytes)
    return run


def first_bound(sheet: Sheet, data: Path) -> None:
    _compile_kernels()
    sheet.table("Until the bound is half the plan's cost", "instance", "size", "s", "MB")
    factors = []
    for name, sizes in _TENFOLD.items():
        figures = []
        for options in sizes:
            with _file(name, **options) as file:
                moments, megabytes = in_new_process(_trace, file, MINUTE, True)
            if not moments[-1].is_useful:
                raise SystemExit(f"{name}: after a minute, the bracket is {moments[-1]}")
            figures.append((moments[-1].seconds, megabytes))
            sheet.row(name, *(f"{key} {value}" for key, value in options.items()), *figures[-1])
        factors += [many / few for few, many in zip(*figures, strict=True)]
    sheet.at_most("Greatest factor for ten times the scenarios", max(factors), _MOST_GROWTH)


def large_certificates(sheet: Sheet, data: Path) -> None:
    _compile_kernels()
    columns = "instance", "gap, %", "solve, s", "MB", "gzipped, MB", "verify, s", "MB"
    sheet.table("Certificates of brackets", *columns)
    for name in _TENFOLD:
        with _file(name) as file:
            proof = file.with_name("proof.json.gz")
            run = command("solve", file, "--time-limit", MINUTE, "--certificate", proof)
            checked = command("verify", file, proof)  # it fails unless the certificate is valid
            figures = run.percent, run.seconds, run.megabytes, proof.stat().st_size / 1e6
            sheet.row(name, *figures, checked.seconds, checked.megabytes)


def large_run(sheet: Sheet, data: Path) -> None:
    """`kstage run` with its defaults. The command fails if any job does."""
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(_file(name)) for name in LARGE]
        run = command("run", *files, "--out", files[0].with_name("results"))
    sheet.table("A campaign on the large instances", "instance", "policy", "ratio")
    unbounded = 0
    for name, instance in zip(LARGE, run.result["instances"], strict=True):
        for result in instance["results"]:
            if result["status"] != "skipped":
                low, high = result["evaluation"]["ratio_bracket"]
                unbounded += high is None
                sheet.row(name, result["policy"], span(low, high, digits=4))
    sheet.at_most("Ratios with no upper bound", unbounded, 0)
    sheet.at_most(
        f"Greatest memory of a process in {run.seconds:.0f} s, MB", run.megabytes, MEGABYTES
    )
