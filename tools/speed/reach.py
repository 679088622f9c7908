"""How far the solver gets on Steiner trees in a minute. Each solve is a new process."""

import csv
import json
import tempfile
from functools import cache
from pathlib import Path

from kstage.instances import generate, load, save
from tools.speed.proofs import MEGABYTES, MINUTE, ROOT, Run, command, listed_optima
from tools.speed.sheet import Sheet

_SCENARIOS = (5, 50, 200, 1000)
#: The brackets of the data's table have four decimals.
_ROUNDING = 1e-4
#: Size, stages and branching. No parameter of the solver was chosen on these seeds.
_SHAPES, _FIRST_SEED = ((30, 4, 4), (40, 4, 4), (50, 4, 4), (100, 3, 5)), 101
_FEW_TERMINALS = 12
_MORE_OF_VIENNA = "I039-5s", "I085-20s"
#: One line of JSON for each solve of a public file.
RECORD = ROOT / "results" / "reach.jsonl"


@cache
def minute(data: Path, file: Path) -> Run:
    """A solve, which must stay within the bracket that the data's table has for it."""
    run = command("solve", file, "--time-limit", MINUTE)
    name = file.relative_to(data).as_posix()
    low, high = run.result["lower_bound"], run.result["objective"]
    with (data / "brackets.csv").open(encoding="utf-8") as table:
        for row in csv.DictReader(table):
            is_above = low > float(row["best_plan"]) + _ROUNDING
            if row["file"] == name and (is_above or high < float(row["lower_bound"]) - _ROUNDING):
                raise SystemExit(f"{name}: {run.bracket} lies outside {row}")
    kept = {key: run.result[key] for key in ("status", "lower_bound", "objective", "seconds")}
    RECORD.parent.mkdir(exist_ok=True)
    with RECORD.open("a", encoding="utf-8") as record:
        print(json.dumps({"file": name, "digest": load(file).digest, **kept}), file=record)
    return run


def _cell(run: Run) -> str:
    return f"{run.seconds:.1f} s" if run.proved else f"{run.percent:.2g}%"


def all_sstplib(sheet: Sheet, data: Path) -> None:
    graphs = sorted({file.name.rpartition("-")[0] for file in (data / "sstplib").glob("*.stp.gz")})
    sheet.table("SSTPLib: time to a proof, or gap", "graph", *map(str, _SCENARIOS))
    runs: dict[tuple[str, int], Run] = {}
    for graph in graphs:
        for count in _SCENARIOS:
            runs[graph, count] = minute(data, data / f"sstplib/{graph}-{count}s.stp.gz")
        sheet.row(graph, *(_cell(runs[graph, count]) for count in _SCENARIOS))
    few = [run for (_, count), run in runs.items() if count <= 50]
    sheet.at_most("Unproved with 5 or 50 scenarios", sum(not run.proved for run in few), 0)
    sheet.at_least("Proved", sum(run.proved for run in runs.values()), 112)
    sheet.at_most("Greatest gap, %", max(run.percent for run in runs.values()), 1)
    sheet.at_most("Greatest memory, MB", max(run.megabytes for run in runs.values()), MEGABYTES)


def vienna(sheet: Sheet, data: Path) -> None:
    sheet.table("VIENNA", "file", "Z*", "time or gap", "MB")
    runs = []
    more = [data / "vienna-rest" / f"{name}.sstp.gz" for name in _MORE_OF_VIENNA]
    for file in *sorted((data / "vienna").glob("*.sstp.gz")), *more:
        runs.append(run := minute(data, file))
        sheet.row(file.name, run.bracket, _cell(run), run.megabytes)
    sheet.at_most("Greatest gap, %", max(run.percent for run in runs), 1)
    sheet.at_most("Greatest memory, MB", max(run.megabytes for run in runs), MEGABYTES)


def deep(sheet: Sheet, data: Path) -> None:
    sheet.table("Generated Steiner trees", "instance", "Z*", "time or gap")
    runs: list[Run] = []
    with tempfile.TemporaryDirectory() as folder:
        for family in "random", "geometric", "grid":
            for size, stages, branching in _SHAPES:
                shape = {"size": size, "stages": stages, "branching": branching}
                seed = _FIRST_SEED + len(runs)
                instance = generate("steiner-tree", family=family, seed=seed, **shape)
                save(instance, file := Path(folder, "instance.json"))
                runs.append(run := command("solve", file, "--time-limit", MINUTE))
                sheet.row(instance.name, run.bracket, _cell(run))
    sheet.at_least("Proved", sum(run.proved for run in runs), 10)
    sheet.at_most("Greatest gap, %", max(run.percent for run in runs), 0.5)
    sheet.at_most("Greatest memory, MB", max(run.megabytes for run in runs), MEGABYTES)


def pace(sheet: Sheet, data: Path) -> None:
    optima = listed_optima(data)
    sheet.table("PACE 2018", "file", "terminals", "Z*", "time or gap")
    unproved, gaps = 0, []
    for file in sorted((data / "pace2018").glob("*.gr")):
        terminals, run = len(load(file).tree.clients[0]), command("solve", file, "--time-limit", 60)
        if not run.result["lower_bound"] <= optima[file] <= run.result["objective"]:
            raise SystemExit(f"{file.name}: {run.bracket} misses the optimum {optima[file]}")
        unproved += terminals <= _FEW_TERMINALS and not run.proved
        gaps.append(run.percent)
        sheet.row(file.stem, terminals, run.bracket, _cell(run))
    sheet.at_most(f"Unproved with at most {_FEW_TERMINALS} terminals", unproved, 0)
    sheet.at_most("Greatest gap, %", max(gaps), 2)
