"""Time to a proof: `auto` against the textbook model, each as a new `kstage solve` process."""

import csv
import json
import math
import os
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import geometric_mean

from kstage.bench.text import span
from kstage.instances import library_entries
from tools.speed.sheet import Sheet

ROOT = Path(__file__).resolve().parents[2]
#: The interpreter's arguments that start `kstage`.
CLI = ("-m", "kstage.bench.cli")
#: The time and the memory that a solve of a large instance may take.
MINUTE, MEGABYTES = 60, 2000

SPEED_SET = ("K100.6-200s", "K100.1-100s", "K100.10-200s", "P100-50s", "lin01-200s", "lin03-100s")
LARGER_GRAPHS = ("P100.1-20s", "lin04-10s", "lin05-5s", "wrp3-11-5s")
EASY_LADDER = (
    *("steiner-tree-k3-n20", "steiner-tree-k3-n30"),
    *("facility-location-k3-n30", "facility-location-k4-n50"),
    *("vertex-cover-k3-n50", "vertex-cover-k4-n80"),
)
MANY_SCENARIOS = ("K100.6", "K100.10", "lin01")
#: Between them, these take each problem and both of Steiner tree's methods.
_COMPILING = (*EASY_LADDER[::2], "steiner-tree-k4-n30")


@dataclass(frozen=True)
class Run:
    megabytes: float
    result: dict

    @property
    def seconds(self) -> float:
        """What the command reports: all but starting Python and reading the file."""
        return float(self.result["seconds"])

    @property
    def proved(self) -> bool:
        return bool(self.result["status"] == "optimal")

    @property
    def percent(self) -> float:
        """The gap."""
        return float(100 * self.result["gap"])

    @property
    def bracket(self) -> str:
        if self.proved:
            return f"{self.result['objective']:.6f}"
        return span(self.result["lower_bound"], self.result["objective"])


def path_of(data: Path, name: str) -> Path:
    on_ladder = name in (*EASY_LADDER, *_COMPILING)
    return library_entries(name)[0].path if on_ladder else data / f"sstp/{name}.stp"


def listed_optima(data: Path) -> dict[Path, float]:
    """The data's table of optima, by file."""
    with (data / "optima.csv").open(encoding="utf-8") as table:
        return {data / row["file"]: float(row["optimum"]) for row in csv.DictReader(table)}


def command(*arguments: object) -> Run:
    words = [sys.executable, *CLI, *map(str, arguments), "--json"]
    with subprocess.Popen(words, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(words)}")
    result = json.loads(output)
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return Run(usage.ru_maxrss / unit, result)


@cache
def compile_kernels(data: Path) -> None:
    """Call this before any timing, since a command's `seconds` count compiling."""
    for name in _COMPILING:
        command("solve", path_of(data, name))
        command("evaluate", path_of(data, name), "--no-optimum", "--runs", 2)


@cache
def solved(data: Path, name: str, method: str = "auto", limit: int = 600) -> Run:
    """A short run is made twice, in case the first had a kernel left to compile."""
    arguments = "solve", path_of(data, name), "--method", method, "--time-limit", limit
    first = command(*arguments)
    return command(*arguments) if first.proved and first.seconds < 5 else first


def _speed_ups(sheet: Sheet, data: Path, title: str, names: tuple[str, ...]) -> list[float]:
    sheet.table(title, "instance", "Z*", "textbook, s", "auto, s", "speed-up")
    factors = []
    for name in names:
        fast, slow = solved(data, name), solved(data, name, "extensive")
        agree = math.isclose(fast.result["objective"], slow.result["objective"], rel_tol=1e-8)
        if not fast.proved or (slow.proved and not agree):
            raise SystemExit(f"{name}: auto gives {fast.bracket}, and extensive {slow.bracket}")
        factors.append(slow.seconds / fast.seconds)
        sheet.row(name, fast.bracket, slow.seconds, fast.seconds, factors[-1])
    return factors


def sstplib(sheet: Sheet, data: Path) -> None:
    factors = _speed_ups(sheet, data, "Many scenarios", SPEED_SET)
    sheet.at_least("Speed-up, geometric mean", geometric_mean(factors), 10)
    factors += _speed_ups(sheet, data, "Larger graphs", LARGER_GRAPHS)
    sheet.at_least("Least speed-up on SSTPLib", min(factors), 1)


def scenarios(sheet: Sheet, data: Path) -> None:
    sheet.table("1,000 scenarios", "graph", "100, s", "1,000, s", "factor", "MB")
    factors, memory = [], []
    for graph in MANY_SCENARIOS:
        few, many = solved(data, f"{graph}-100s"), solved(data, f"{graph}-1000s")
        factors.append(many.seconds / few.seconds if many.proved else math.inf)
        memory.append(many.megabytes)
        sheet.row(graph, few.seconds, many.seconds, factors[-1], many.megabytes)
    sheet.at_most("Greatest factor", max(factors), 12)
    sheet.at_most("Greatest memory, MB", max(memory), 1000)


def ladder(sheet: Sheet, data: Path) -> None:
    factors = _speed_ups(sheet, data, "Three and four stages", EASY_LADDER)
    sheet.at_least("Speed-up, geometric mean", geometric_mean(factors), 5)
    sheet.at_least("Least speed-up", min(factors), 1)
