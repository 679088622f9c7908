"""How long a command takes with no kernels in the cache, and with all."""

import os
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from time import perf_counter

from tools.speed.proofs import CLI, EASY_LADDER, ROOT, path_of
from tools.speed.sheet import Sheet, least_seconds

_TINY = ROOT / "tests" / "cases" / "three-stage-fork.json"


def start_up(sheet: Sheet, data: Path) -> None:
    sheet.table("Start-up", "what", "s")
    names = *EASY_LADDER[::2], "K100.1-5s"
    works = {f"first solve of {name}": _solve(path_of(data, name)) for name in names}
    works["first run of the README's example"] = ["-c", _readme_example()]
    added = 0
    for what, arguments in works.items():
        with tempfile.TemporaryDirectory() as cache:
            began = perf_counter()
            _run(arguments, cache)
            sheet.row(what, perf_counter() - began)
            stored = set(Path(cache).rglob("*.kernel"))
            _run(arguments, cache)
            added += len(set(Path(cache).rglob("*.kernel")) - stored)
    sheet.row("later solve of a tiny file", least_seconds(partial(_run, _solve(_TINY))))
    helping = least_seconds(partial(_run, [*CLI, "--help"]))
    sheet.row("--help", helping)
    sheet.at_most("Kernels compiled in a second run", added, 0)
    sheet.at_most("Help, s", helping, 0.3)


def _solve(file: Path) -> list[str]:
    return [*CLI, "solve", str(file)]


def _readme_example() -> str:
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    return str(re.findall(r"```python\n(.*?)```", text, re.DOTALL)[0])


def _run(arguments: list[str], cache: str | None = None) -> None:
    """As after an install, Python keeps its bytecode. Kernels go to `cache`, if one is given."""
    environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
