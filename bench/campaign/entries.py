"""From what a user names (files, folders, suites, instances) to the entries of a campaign."""

import os
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import filterfalse
from pathlib import Path
from typing import TypeVar

from kstage.bench.campaign.settings import Settings
from kstage.bench.campaign.store import STORE_NAME
from kstage.bench.campaign.suites import SUITES, is_suite, read_suite
from kstage.instances import InputError, InputWarning, Instance, load
from kstage.instances.formats.files import READERS, candidates
from kstage.instances.formats.text import read_text
from kstage.instances.library.entries import PREFIX, VERSION, library_entries
from kstage.instances.support.values import as_choice, brief, suggestion

Source = str | os.PathLike[str] | Instance
AnySource = TypeVar("AnySource", bound=Source)

#: Benchmark sets keep solutions under these suffixes. Some would load, as lists of edges.
_SOLUTION_SUFFIXES = {".opt", ".sol", ".solution", ".bub"}
#: A file that is not even text is a broken instance only with one of these.
_INSTANCE_SUFFIXES = {".json", ".stp", ".sstp", ".gr", ".gz", ".bz2", ".xz"}
_INSTANCE_JSON = re.compile(r'"kstage/\d+"|"problem"')
#: So many of the files that are passed over are named in the warning.
_NAMED = 10


@dataclass(frozen=True)
class SuiteEntry:
    """An instance of a campaign. `instance` is the error itself where a file could not be read."""

    instance: Instance | InputError
    source: str
    settings: Settings
    #: Whether Z* is proved even if it is recorded, as in the built-in suites.
    proves: bool = False


def collect(sources: list[Source], suites: list[str], format: str | None) -> list[SuiteEntry]:
    """Read everything. A broken instance file among good ones only gives a warning here."""
    if format is not None:
        as_choice(format, "format", READERS)
    selections = [each for each in (*suites, *sources) if _is_selection(each)]
    entries = _from_library(selections, Settings())
    for name in filterfalse(_is_selection, suites):
        entries += _built_in(as_choice(name, "suite", SUITES))
    for source in _without_solutions(list(filterfalse(_is_selection, sources))):
        entries += _entries(source, format)
    errors = [entry.instance for entry in entries if isinstance(entry.instance, InputError)]
    if len(errors) == len(entries):
        raise errors[0] if errors else InputError("sources: the list is empty")
    for error in errors:
        warnings.warn(f"{error}; the other instances go on", InputWarning, stacklevel=3)
    return entries


def _entries(source: Source, format: str | None) -> list[SuiteEntry]:
    if isinstance(source, Instance):
        return [SuiteEntry(source, "", Settings())]
    if not isinstance(source, str | os.PathLike) or source == "":
        raise InputError(f"sources: expected a path, a suite or an Instance, not {brief(source)}")
    path = Path(source)
    # A folder of results that is named after its suite does not hide that suite.
    if isinstance(source, str) and source in SUITES and (not path.exists() or _is_output(path)):
        return _built_in(source)
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        beside = [*(path.parent.glob("*") if path.parent.is_dir() else ()), *SUITES, f"{PREFIX}all"]
        hint = suggestion(path, beside)
        raise InputError(f"{path}: there is no such file, folder or suite{hint}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if not is_suite(path):
        return _files(path, format, Settings())
    suite = read_suite(path)
    listed = [
        entry
        for file in _without_solutions(list(dict.fromkeys(suite.files)))
        if file != path
        for entry in _files(file, format, suite.settings)
    ]
    listed += _from_library(suite.selections, suite.settings)
    return listed + [
        SuiteEntry(instance, str(path), suite.settings) for instance in suite.generated
    ]


def _is_selection(source: object) -> bool:
    return isinstance(source, str) and source.startswith(PREFIX)


def _from_library(selections: Iterable[object], settings: Settings) -> list[SuiteEntry]:
    """An instance that is in several of the selections comes once."""
    chosen = dict.fromkeys(entry for each in selections for entry in library_entries(str(each)))
    return [SuiteEntry(entry.load(), f"library {VERSION}", settings) for entry in chosen]


def _built_in(name: str) -> list[SuiteEntry]:
    instances, settings = SUITES[name]()
    return [SuiteEntry(instance, f"suite {name}", settings, proves=True) for instance in instances]


def _files(path: Path, format: str | None, settings: Settings) -> list[SuiteEntry]:
    in_folder = path.is_dir()
    entries, passed_over = [], []
    for file in _walk(path) if in_folder else [path]:
        if in_folder and _is_solution(file):
            passed_over.append(str(file.relative_to(path)))
            continue
        try:
            entries.append(SuiteEntry(load(file, format), str(file), settings))
        except InputError as error:
            if in_folder and not _meant_as_instance(file):
                passed_over.append(str(file.relative_to(path)))
            else:
                entries.append(SuiteEntry(error, str(file), settings))
    if not entries:
        raise InputError(f"{path}: this folder holds no instance files")
    _warn_of(passed_over, f"{path}: ")
    return entries


def _without_solutions(sources: list[AnySource]) -> list[AnySource]:
    """A pattern such as data/* names them too. If nothing else is named, they are meant."""
    kept = [source for source in sources if not _is_solution(source)]
    if kept:
        _warn_of([str(source) for source in sources if _is_solution(source)])
    return kept or sources


def _is_solution(source: object) -> bool:
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(source):  # noqa: PTH113
        return False
    suffixes = Path(os.fspath(source).lower()).suffixes
    if suffixes[-1:] in ([".gz"], [".bz2"], [".xz"]):
        suffixes.pop()
    return bool(suffixes) and suffixes[-1] in _SOLUTION_SUFFIXES


def _warn_of(passed_over: list[str], place: str = "") -> None:
    if passed_over:
        more = len(passed_over) - _NAMED
        names = ", ".join(passed_over[:_NAMED]) + f" and {more} more" * (more > 0)
        warnings.warn(f"{place}passed over, as no instances: {names}", InputWarning, stacklevel=6)


def _walk(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}")

    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith((".", "__pycache__")) and not _is_output(Path(parent, name))
        )
        files = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from filter(Path.is_file, files)


def _is_output(folder: Path) -> bool:
    return os.access(folder / STORE_NAME, os.F_OK)


def _meant_as_instance(file: Path) -> bool:
    """Tell a broken instance from a README, a table, a plan or a solution beside instances."""
    by_name = file.suffix.lower() in _INSTANCE_SUFFIXES
    try:
        text = read_text(file)
    except InputError:
        return by_name
    try:
        formats = candidates(text)
    except InputError:
        return False
    if formats == ["kstage"]:
        return bool(_INSTANCE_JSON.search(text))
    # Whatever its name, a solution is often one row or one column of numbers, or extends the
    # name of its instance.
    rows = len(text.strip().splitlines())
    is_vector = rows in (1, len(text.split()))
    return by_name or not (is_vector or (file.suffix and file.with_suffix("").is_file()))
