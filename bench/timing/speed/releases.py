"""How to run the work tree, and the release that start-up is measured against, side by side."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

from kstage.bench.timing.benchmarks import sources

BASELINE = "fc36e26"
#: The interpreter's arguments that start `kstage`.
CLI = ("-m", "kstage.bench.cli")
ROOT = Path(__file__).resolve().parents[3]


@dataclass(frozen=True)
class Release:
    """A version of kstage in `folder`, which runs on this interpreter's libraries."""

    folder: Path

    @staticmethod
    def baseline() -> "Release":
        """Exported from git on first use."""
        return Release(sources.commit(ROOT, BASELINE))

    @staticmethod
    def current() -> "Release":
        """The work tree."""
        return Release(sources.work_tree(ROOT))

    @property
    def python(self) -> list[str]:
        """The interpreter, which must not import from the working directory."""
        return [sys.executable, "-P"]

    @property
    def command(self) -> list[str]:
        """What stands for `kstage`."""
        return [*self.python, *CLI]

    def environment(self, cache: str | None = None) -> dict[str, str]:
        """As after an install, it keeps its bytecode. Kernels go to `cache`, if one is given."""
        variables = os.environ | {"PYTHONPATH": str(self.folder)}
        variables.pop("PYTHONDONTWRITEBYTECODE", None)
        return variables | ({"NUMBA_CACHE_DIR": cache} if cache else {})
