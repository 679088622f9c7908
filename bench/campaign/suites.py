"""Suites: the built-in ones, and TOML files in the format kstage-suite/1."""

import glob
import itertools
import math
import tomllib
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from kstage.bench.campaign.settings import CHECKS, Settings, checked, several
from kstage.frameworks.catalog import anchored
from kstage.instances import InputError, Instance, generate, lift, load
from kstage.instances.errors import within
from kstage.instances.formats.text import read_text
from kstage.instances.generators.families import FAMILIES
from kstage.instances.generators.hard import hard_suite, primal_dual_suite
from kstage.instances.library.entries import PREFIX, library_entries
from kstage.instances.problems.catalog import KINDS, class_of_kind
from kstage.instances.support.limits import Limit
from kstage.instances.support.values import (
    as_choice,
    as_count,
    as_inflation,
    as_seed,
    brief,
    suggestion,
)

FORMAT = "kstage-suite/1"
GRID_SIZE = Limit("KSTAGE_MAX_GRID", 100_000, "instances")
#: A file of more bytes is taken for a suite only if its name says so.
_LARGEST_SUITE = 2**20
#: Three of the library's instances for each problem and each k from 2 to 4. Eight are quick ones of
#: the medium tier on which `polished` misses Z*, and the others are small.
_DEFAULT = """
    st-regular50-k2-s20-frac  st-karate34-k2-s11-high      st-grid12-k2-s8-low
    st-lesmis77-k3-s23-low    st-street16-k3-s13-corr      st-random16-k3-s9-two
    st-grid20-k4-s8-high      st-florentine15-k4-s8-high   st-regular20-k4-s8-low
    fl-vlsi30-k2-s10-high     fl-florentine15-k2-s8-frac   fl-regular32-k2-s8-high
    fl-street81-k3-s25-low    fl-random24-k3-s9-frac       fl-florentine15-k3-s9-low
    fl-street121-k4-s16-two   fl-geometric24-k4-s8-two     fl-karate34-k4-s15-frac
    vc-karate34-k2-s8-corr    vc-davis32-k2-s9-corr        vc-grid25-k2-s10-high
    vc-geometric64-k3-s25-low vc-geometric64-k3-s25-two    vc-street25-k3-s9-low
    vc-random50-k4-s24-corr   vc-random20-k4-s5-frac       vc-regular80-k4-s27-high
"""


def _default() -> tuple[list[Instance], Settings]:
    instances = [entry.load() for entry in library_entries(",".join(_DEFAULT.split()))]
    policies = "all", "boosted[draws=8]", "boosted[merge=2]"
    return instances, Settings(policies=policies, time_limit=20.0)


def _hard() -> tuple[list[Instance], Settings]:
    policies = "boosted", "boosted-ordered", "primal-dual"
    return hard_suite() + primal_dual_suite(), Settings(policies=policies)


SUITES: dict[str, Callable[[], tuple[list[Instance], Settings]]] = {
    "default": _default,
    "hard": _hard,
}


def _as_text(value: object, place: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{place}: expected a path in quotes, not {brief(value)}")
    return value


#: For each key of a grid: the generators' parameter, and the check on one value.
_AXES: dict[str, tuple[str, Callable[[Any, str], Any]]] = {
    "problems": ("problem", class_of_kind),
    "families": ("family", partial(as_choice, choices=FAMILIES)),
    "sizes": ("size", partial(as_count, least=2)),
    "lift": ("source", _as_text),
    "stages": ("stages", as_count),
    "branching": ("branching", as_count),
    "inflations": ("inflation", as_inflation),
    "seeds": ("seed", as_seed),
}
_TOP = ["format", "files", "grid", *CHECKS]


@dataclass(frozen=True)
class SuiteFile:
    settings: Settings
    files: list[Path]
    generated: list[Instance]
    #: Parts of the library, such as "library:small".
    selections: list[str]


def read_suite(path: Path) -> SuiteFile:
    """Paths in the file are relative to its folder."""
    text = read_text(path)
    with within(path):
        top = _parse(text)
        as_choice(top.get("format", FORMAT), "format", [FORMAT])
        _refuse_unknown(top, "", _TOP, _AXES, "under [grid]")
        given = {key: top[key] for key in CHECKS if key in top}
        settings = _anchored(Settings().updated(checked(given)), path.parent)
        patterns = several(top["files"], "files", _as_text) if "files" in top else ()
        selections = [each for each in patterns if each.startswith(PREFIX)]
        for selection in selections:
            library_entries(selection)  # a fault is reported here, with the file's name
        patterns = tuple(each for each in patterns if each not in selections)
        files = _matches(patterns, path.parent, "files")
        grids = [_axes(grid, place, path.parent) for place, grid in _grids(top).items()]
        if not (files or grids or selections):
            raise InputError("it names no instances; add `files = [...]` or a [grid]")
        count = sum(math.prod(map(len, axes.values())) for axes in grids)
        GRID_SIZE.enforce(count, "grid", "split the suite")
        generated = [made for axes in grids for made in _instances(axes)]
        return SuiteFile(settings, files, generated, selections)


def is_suite(path: Path) -> bool:
    """Whether a file is a suite, by its name or else by its content."""
    if ".toml" in (suffix.lower() for suffix in path.suffixes):
        return True
    try:
        return (
            path.is_file()
            and path.stat().st_size < _LARGEST_SUITE
            and bool(_parse(read_text(path)))
        )
    except InputError:
        return False


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = ""
        if any(quote in text for quote in "“”‘’"):
            hint = '; write straight quotes (") for the curly ones'
        elif "\\" in text:
            hint = "; write paths with / for \\"
        raise InputError(f"this is not valid TOML: {error}{hint}") from None


def _refuse_unknown(
    table: dict[str, Any], prefix: str, known: Collection[str], others: Collection[str], home: str
) -> None:
    for key in table:
        if key in known:
            continue
        if key in others:
            raise InputError(f"{prefix}{key}: this key belongs {home}")
        hint = suggestion("stages" if key == "k" else key.lower(), known)
        raise InputError(f"{prefix}{key}: the keys here are {', '.join(known)}{hint}")


def _anchored(settings: Settings, folder: Path) -> Settings:
    policies, algorithm = settings.policies, settings.algorithm
    if isinstance(policies, dict):
        policies = {label: anchored(spec, folder) for label, spec in policies.items()}
    else:
        policies = tuple(anchored(spec, folder) for spec in policies)
    if isinstance(algorithm, str) and algorithm.rpartition(":")[0].endswith(".py"):
        algorithm = str(folder / algorithm)
    return settings.updated({"policies": policies, "algorithm": algorithm})


def _matches(patterns: tuple[str, ...], folder: Path, place: str) -> list[Path]:
    paths = []
    for pattern in patterns:
        literal = folder / Path(pattern).expanduser()
        # Path.glob takes no absolute pattern.
        names = glob.glob(str(Path(pattern).expanduser()), root_dir=folder, recursive=True)  # noqa: PTH207
        found = [literal] if literal.exists() else [folder / name for name in sorted(names)]
        if not found:
            raise InputError(f"{place}: nothing matches {brief(pattern)} in {folder.resolve()}")
        paths += found
    return paths


def _grids(top: dict[str, Any]) -> dict[str, object]:
    grids = top.get("grid", [])
    if isinstance(grids, list):
        return {f"grid[{index}]": grid for index, grid in enumerate(grids)}
    return {"grid": grids}


def _axes(grid: object, place: str, folder: Path) -> dict[str, tuple[Any, ...]]:
    """The values of each parameter of `generate` or `lift`."""
    if not isinstance(grid, dict):
        raise InputError(f"{place}: expected a table, headed [grid] or [[grid]]")
    _refuse_unknown(grid, f"{place}.", _AXES, _TOP, "above the first [grid]")
    axes = {
        parameter: several(grid[key], f"{place}.{key}", check)
        for key, (parameter, check) in _AXES.items()
        if key in grid
    }
    if "source" not in axes:
        return {"problem": KINDS} | axes
    if axes.keys() & {"problem", "family", "size"}:
        raise InputError(f"{place}.lift: a file sets its own problem, family and size")
    return axes | {"source": tuple(map(load, _matches(axes["source"], folder, f"{place}.lift")))}


def _instances(axes: dict[str, tuple[Any, ...]]) -> list[Instance]:
    make = lift if "source" in axes else generate
    with within("grid"):
        return [
            make(**dict(zip(axes, values, strict=True)))
            for values in itertools.product(*axes.values())
        ]
