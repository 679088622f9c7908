"""How far the solver gets on Steiner trees in a minute. Each solve is a new process."""

import tempfile
from pathlib import Path

from kstage.instances import generate, load, save
from tools.speed.proofs import MEGABYTES, MINUTE, Run, command, listed_optima
from tools.speed.sheet import Sheet

#: Size, stages and branching. No parameter of the solver was chosen on these seeds.
_SHAPES, _FIRST_SEED = ((30, 4, 4), (40, 4, 4), (50, 4, 4), (100, 3, 5)), 101
_FEW_TERMINALS = 12


def _cell(run: Run) -> str:
    return f"{run.seconds:.1f} s" if run.proved else f"{run.percent:.2g}%"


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
