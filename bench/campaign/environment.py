"""The code and the machine that results come from."""

import hashlib
import platform
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import kstage.frameworks
import kstage.instances
import kstage.solvers
from kstage.solvers.core.threads import cores

#: These only show results, so a change to them leaves the store's results valid.
_PRESENTATION = {("bench", part) for part in ("cli", "report", "results", "comparison.py")}


def versions() -> dict[str, str]:
    names = "kstage", "highspy", "PuLP", "NumPy", "SciPy", "Numba", "NetworkX"
    return {name: version(name) for name in names} | {"Python": platform.python_version()}


def code_digest() -> str:
    """A digest of kstage's source as it is on disk, and of the versions that it runs on."""
    python = ".".join(platform.python_version_tuple()[:2])
    digest = hashlib.sha256(repr(versions() | {"Python": python}).encode())
    below = kstage.instances, kstage.solvers, kstage.frameworks
    for folder in *(Path(layer.__path__[0]) for layer in below), Path(__file__).parents[1]:
        for parts in sorted(file.relative_to(folder.parent).parts for file in folder.rglob("*.py")):
            if parts[:2] not in _PRESENTATION and not parts[-1].startswith("."):
                source = folder.parent.joinpath(*parts).read_bytes().replace(b"\r\n", b"\n")
                digest.update(repr(parts).encode() + source)
    return digest.hexdigest()


@cache
def this_machine() -> str:
    processor = platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if line.startswith("model name")).split(": ")[-1]
    return f"{processor}, {cores()} cores, {platform.platform(terse=True)}"
