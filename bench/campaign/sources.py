"""The source files of a user's modules, which key a job's result and travel with the job.

So a worker needs no shared file system, and runs the text that its result is keyed by, even if the
files are edited while the campaign runs.
"""

import ast
import csv
import importlib.util
import sys
import sysconfig
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder
from pathlib import Path

from kstage.instances.support.plugins import run_source

_SUFFIXES = (".py", *EXTENSION_SUFFIXES)


@dataclass(frozen=True)
class Source:
    """A top-level module or a whole package: its `files`, by their paths below `folder`."""

    name: str
    folder: str
    files: dict[str, bytes]
    #: Whether it was named as `file.py:name`, so that no `import` finds it by its `name`.
    is_script: bool = False


def collect_sources(named: Iterable[str], imports: Iterable[str]) -> tuple[list[Source], set[str]]:
    """The user's own modules among these and all that they import; and the libraries met.

    The `named` modules are loaded, and are the user's own even if they are installed.
    """
    scripts, packages = [], set()
    for name in named:
        module = sys.modules[name]
        if module.__spec__ is None and module.__file__ is not None:
            file = Path(module.__file__)
            scripts.append(Source(name, str(file.parent), {file.name: file.read_bytes()}, True))
        else:
            packages |= {name.partition(".")[0]} - {"kstage"}
    sources, libraries = list(scripts), set()
    todo = packages.union(imports, *map(_imports_of, scripts))
    seen: set[str] = set()
    while todo:
        seen.add(name := todo.pop())
        spec = _find(name)
        if spec is not None and name not in packages and is_library(spec):
            libraries.add(name)
            continue
        # Two policy files may each lie beside a `helpers.py` of their own.
        beside = PathFinder.find_spec(name, [script.folder for script in scripts])
        if source := _read(beside if beside and beside.origin else spec):
            sources.append(source)
            todo |= _imports_of(source) - seen
    return sorted(sources, key=lambda source: source.name), libraries


@contextmanager
def importable(sources: list[Source]) -> Iterator[None]:
    """In a worker: have `import` find these texts in the block, and forget them after it.

    They are imported from their own place if they are still there, and else from a copy.
    """
    earlier_path, names = list(sys.path), {source.name for source in sources}
    with tempfile.TemporaryDirectory(prefix="kstage-", ignore_cleanup_errors=True) as copy:
        try:
            sys.path += [source.folder for source in sources]
            importlib.invalidate_caches()
            for source in sources:
                if not source.is_script and _read(_find(source.name)) != source:
                    for name, content in source.files.items():
                        Path(copy, name).parent.mkdir(parents=True, exist_ok=True)
                        Path(copy, name).write_bytes(content)
            sys.path.insert(0, copy)
            for source in sources:
                if source.is_script:
                    [(name, content)] = source.files.items()
                    run_source(source.name, Path(source.folder, name), content)
            yield
        finally:
            sys.path[:] = earlier_path
            for name in [name for name in sys.modules if name.partition(".")[0] in names]:
                del sys.modules[name]


def is_library(spec: ModuleSpec) -> bool:
    """Whether a module is part of kstage, of Python, or of an installed distribution."""
    places = [spec.origin] if spec.has_location else spec.submodule_search_locations or []
    return spec.name.partition(".")[0] == "kstage" or all(map(_is_installed, places))


@cache
def _is_installed(place: str) -> bool:
    path = Path(place).resolve()
    standard = Path(sysconfig.get_path("stdlib")), Path(sys.base_prefix, "DLLs")
    if any(path.is_relative_to(folder.resolve()) for folder in standard):
        return True
    if not {"site-packages", "dist-packages"}.isdisjoint(path.parts):
        return True
    return any(each.name in _installed_in(each.parent) for each in (path, *path.parents))


@cache
def _installed_in(folder: Path) -> set[str]:
    """The files and folders that an installer has put into `folder`, as `pip --target` does."""
    names = set()
    for record in folder.glob("*.dist-info/RECORD"):
        rows = csv.reader(record.read_text("utf-8").splitlines())
        names |= {row[0].partition("/")[0] for row in rows if row}
    return names


def _find(name: str) -> ModuleSpec | None:
    with suppress(ImportError, ValueError):
        return importlib.util.find_spec(name)
    return None


def _read(spec: ModuleSpec | None) -> Source | None:
    if spec is None:
        return None
    roots = [Path(each) for each in spec.submodule_search_locations or [spec.origin or ""]]
    files = {
        file.relative_to(root.parent).as_posix(): file.read_bytes()
        for root in roots
        for file in (root, *root.rglob("*"))
        if file.name.endswith(_SUFFIXES) and file.is_file()
    }
    return Source(spec.name, str(roots[0].parent), files) if files else None


def _imports_of(source: Source) -> set[str]:
    """The top-level names of all that it imports, however deep in a function."""
    names = []
    for text in (text for name, text in source.files.items() if name.endswith(".py")):
        with suppress(SyntaxError, ValueError):  # the job that imports the file will say so
            for node in ast.walk(ast.parse(text)):
                match node:
                    case ast.Import():
                        names += [alias.name for alias in node.names]
                    case ast.ImportFrom(module=str(name), level=0):
                        names.append(name)
                    case ast.Call(args=[ast.Constant(value=str(name)), *_]):
                        if ast.unparse(node.func).endswith(("import_module", "__import__")):
                            names.append(name)
    return {name.partition(".")[0] for name in names} - {""}
