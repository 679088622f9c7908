"""How long a command takes with no kernels in the cache, and with all, beside the baseline."""

import re
import subprocess
import tempfile
import time
from pathlib import Path

from kstage.bench.timing.speed.proofs import EASY_LADDER, path_of
from kstage.bench.timing.speed.releases import BASELINE, CLI, ROOT, Release
from kstage.bench.timing.speed.sheet import Sheet

_TINY = ROOT / "tests" / "cases" / "three-stage-fork.json"
_WARM_TURNS = 7


def start_up(sheet: Sheet, data: Path) -> None:
    releases = Release.baseline(), Release.current()
    sheet.table("Start-up, s", "what", BASELINE, "now", "part")
    files = {name: path_of(data, name) for name in EASY_LADDER[::2]}
    works = {f"first solve of {name}": _solve(file) for name, file in files.items()}
    works["first solve of K100.1-5s"] = _solve(path_of(data, "K100.1-5s"))
    works["first run of the README's example"] = ["-c", _readme_example()]
    warm, helps = _warm(releases, _solve(_TINY)), _warm(releases, [*CLI, "--help"])
    cold, added = [], 0
    for what, arguments in works.items():
        with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as new:
            before = _seconds(releases[0], arguments, old)
            now = _seconds(releases[1], arguments, new)
            stored = set(Path(new).rglob("*.kernel"))
            _seconds(releases[1], arguments, new)
            added += len(set(Path(new).rglob("*.kernel")) - stored)
        cold.append(now / before)
        sheet.row(what, before, now, now / before)
    sheet.row("later solve of a tiny file", *warm, warm[1] / warm[0])
    sheet.row("--help", *helps, helps[1] / helps[0])
    sheet.at_most("A first run, part of the baseline's time", max(cold), 1 / 3)
    sheet.at_most("A later run, part of the baseline's time", warm[1] / warm[0], 0.6)
    sheet.at_most("Kernels compiled in a second run", added, 0)
    sheet.at_most("Help, s", helps[1], 0.3)


def _warm(releases: tuple[Release, ...], arguments: list[str]) -> list[float]:
    """Each one's least time, in turns. The first turn writes the kernels and the bytecode."""
    turns = [[_seconds(each, arguments) for each in releases] for _ in range(1 + _WARM_TURNS)]
    return [min(seconds) for seconds in zip(*turns, strict=True)]


def _solve(file: Path) -> list[str]:
    return [*CLI, "solve", str(file)]


def _readme_example() -> str:
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    return str(re.findall(r"```python\n(.*?)```", text, re.DOTALL)[0])


def _seconds(release: Release, arguments: list[str], cache: str | None = None) -> float:
    environment = release.environment(cache)
    began = time.perf_counter()
    subprocess.run([*release.python, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - began
