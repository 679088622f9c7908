"""The source of a user's modules: found once, then served to workers from memory.

So a worker needs no shared file system, and runs exactly the text that its result is keyed by,
even if the files are edited while the campaign runs.
"""

import ast
import csv
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType


@dataclass(frozen=True)
class ModuleSource:
    """`folders` is the `__path__` of a package, and None for a plain module."""

    name: str
    file: str | None
    text: bytes
    folders: tuple[str, ...] | None


@cache
def _library_folders() -> tuple[Path, ...]:
    paths = sysconfig.get_paths()
    folders = paths["stdlib"], paths["platstdlib"], site.getusersitepackages()
    return tuple(Path(folder).resolve() for folder in (*folders, *site.getsitepackages()))


@cache
def is_library(name: str, file: str | None) -> bool:
    """Whether a module is part of kstage, of Python, or of an installed distribution."""
    if name.partition(".")[0] == "kstage" or file is None:
        return True
    path = Path(file).resolve()
    if any(path.is_relative_to(folder) for folder in _library_folders()):
        return True
    return any(each.name in _installed_in(each.parent) for each in (path, *path.parents))


@cache
def _installed_in(folder: Path) -> set[str]:
    """The files and folders that an installer has put into `folder`, as `pip --target` does."""
    records = (record.read_text("utf-8") for record in folder.glob("*.dist-info/RECORD"))
    return {
        Path(row[0]).parts[0] for text in records for row in csv.reader(text.splitlines()) if row
    }


class SourceCollector:
    """Gathers modules, and all of the user's own that they import, however deep in a function."""

    def __init__(self) -> None:
        self.modules: dict[str, ModuleSource] = {}
        #: The top-level names of the libraries that they import.
        self.libraries: set[str] = set()
        self._folders: list[str] = []
        self._packages: set[str] = set()

    def add_loaded(self, module: ModuleType) -> None:
        """Add a module that is the user's own even if it is installed, as a plugin may be."""
        if module.__spec__ is not None:
            self._packages |= {module.__name__.partition(".")[0]} - {"kstage"}
            self.add_imports([module.__name__])
        elif module.__file__ is not None:
            self._folders.append(str(Path(module.__file__).parent))
            self._read(module.__name__, module.__file__, None)

    def add_imports(self, names: Iterable[str]) -> None:
        for name in filter(None, names):
            if name in self.modules:
                continue
            parent = name.rpartition(".")[0]
            self.add_imports([parent])
            if not parent:
                spec = self._top_level(name)
            elif parent in self.modules and (folders := self.modules[parent].folders):
                spec = PathFinder.find_spec(name.rpartition(".")[2], list(folders))
            else:
                continue
            if spec is not None and (spec.origin is None or spec.origin.endswith(".py")):
                within = spec.submodule_search_locations
                self._read(name, spec.origin, None if within is None else tuple(within))

    def _top_level(self, name: str) -> ModuleSpec | None:
        spec = None
        with suppress(ImportError, ValueError):
            spec = importlib.util.find_spec(name)
        if spec is not None and name not in self._packages:
            place = spec.origin or next(iter(spec.submodule_search_locations or ()), None)
            if spec.origin in ("built-in", "frozen") or is_library(name, place):
                self.libraries.add(name)
                return None
        # Two policy files may each lie beside a `helpers.py` of their own.
        return PathFinder.find_spec(name, self._folders) or spec

    def _read(self, name: str, file: str | None, folders: tuple[str, ...] | None) -> None:
        text = b"" if file is None else Path(file).read_bytes()
        self.modules[name] = ModuleSource(name, file, text, folders)
        self.add_imports(_imported(text, name.rpartition(".")[0] if folders is None else name))


def _imported(text: bytes, package: str) -> Iterator[str]:
    """Every name that may be a module which `text` imports."""
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError):
        return  # the job that imports it will say so
    for node in ast.walk(tree):
        match node:
            case ast.Import(names=names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module=module, names=names, level=level):
                with suppress(ImportError):
                    base = importlib.util.resolve_name("." * level + (module or ""), package)
                    yield from (f"{base}.{alias.name}" for alias in names)
            case ast.Call(func=function, args=[ast.Constant(value=str(name)), *_]):
                if ast.unparse(function).endswith(("import_module", "__import__")):
                    yield name


class _Importer(MetaPathFinder, Loader):
    def __init__(self, sources: Iterable[ModuleSource]) -> None:
        self.sources = {source.name: source for source in sources}

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self.sources:
            return None
        source = self.sources[name]
        spec = ModuleSpec(name, self, origin=source.file)
        spec.has_location = source.file is not None
        spec.submodule_search_locations = None if source.folders is None else list(source.folders)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        source = self.sources[module.__name__]
        exec(compile(source.text, source.file or source.name, "exec"), vars(module))


@contextmanager
def served(sources: Iterable[ModuleSource]) -> Iterator[None]:
    """Import `sources` from memory in the block, and forget them, so that no job sees another's."""
    importer = _Importer(sources)
    sys.meta_path.insert(0, importer)
    try:
        yield
    finally:
        sys.meta_path.remove(importer)
        for name in importer.sources:
            sys.modules.pop(name, None)
