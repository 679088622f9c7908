"""Instances and policies as they travel to a worker, each with a digest that keys its results.

A module that the user has named travels as source. So a worker needs no shared file system, and
runs the text that its result is keyed by, even if the files are edited meanwhile. Any other code of
the user's is pickled by value, so that a worker never runs the script or notebook that defines it.
"""

import ast
import csv
import dis
import hashlib
import importlib.util
import io
import pickle
import sys
import sysconfig
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder
from importlib.metadata import packages_distributions, version
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from kstage.instances import InputError, Instance
from kstage.instances.support.plugins import run_source
from kstage.solvers.core.toolkit import TOOLKITS, toolkit_for

_distributions = cache(packages_distributions)
_SUFFIXES = (".py", *EXTENSION_SUFFIXES)


@dataclass(frozen=True)
class UserModule:
    """A top-level module or a whole package: its `files`, by their paths below `folder`."""

    name: str
    folder: str
    files: dict[str, bytes]
    #: Whether it was named as `file.py:name`, so that no `import` finds it by its `name`.
    is_script: bool = False


@dataclass(frozen=True)
class Payload:
    """A pickle, the user's modules that it needs, and a digest of both."""

    digest: str
    pickled: bytes = field(repr=False)
    sources: list[UserModule] = field(repr=False)


def digest_of(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def pack_instance(instance: Instance) -> Payload:
    """The instance, with what is registered for its problem. Its name is no part of the digest.

    `Instance.digest` will not do: a policy may read the names and coordinates that it leaves out.
    """
    problem = instance.problem
    toolkit = toolkit_for(problem)
    content = problem, instance.tree, toolkit
    return pack((instance, toolkit), content, [], instance.name or problem.kind)


def unpack_instance(payload: Payload) -> Instance:
    instance, toolkit = pickle.loads(payload.pickled)
    TOOLKITS[type(instance.problem)] = toolkit
    return instance


def pack(value: object, content: object, named: list[str], place: str) -> Payload:
    """`value`, under a digest of `content`. `named` are the modules that the user has named."""
    pickler, describer = _Pickler(by_value=not named), _Describer(by_value=not named)
    try:
        pickled, description = pickler.dumps(value), hashlib.sha256(describer.dumps(content))
        sources, libraries = _collect_sources(named, describer.imports)
    except Exception as error:
        raise InputError(
            f"{place}: it cannot be sent to a worker ({type(error).__name__}: {error}); "
            "create such objects inside its methods, or name a class as file.py:Class"
        ) from error
    texts = [sorted(source.files.items()) for source in sources]
    versions = _versions(libraries | describer.libraries)
    return Payload(digest_of(description.digest(), texts, versions), pickled, sources)


def _versions(libraries: set[str]) -> list[tuple[str, str]]:
    """The versions of those libraries that `code_digest` does not cover."""
    others = libraries - sys.stdlib_module_names - {"kstage", "numpy", "scipy", "numba"}
    names = {name for library in others for name in _distributions().get(library, ())}
    return [(name, version(name)) for name in sorted(names)]


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """If `by_value`, it has cloudpickle take each module of the user's as it takes `__main__`."""

    def __init__(self, by_value: bool) -> None:
        self._file = io.BytesIO()
        super().__init__(self._file)
        #: The top-level names of the libraries that it has met.
        self.libraries: set[str] = set()
        self._by_value = by_value
        self._registered: list[ModuleType] = []

    def dumps(self, value: object) -> bytes:
        try:
            self.dump(value)
        finally:
            for module in self._registered:
                cloudpickle.unregister_pickle_by_value(module)
        return self._file.getvalue()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            self._meet(value.__name__)
        elif isinstance(value, type | FunctionType):
            self._meet(value.__module__)
        return super().reducer_override(value)

    def _meet(self, name: str) -> None:
        module = sys.modules.get(name)
        if module is None or getattr(module, "__file__", None) is None:
            return
        if module.__spec__ is not None and _is_library(module.__spec__):
            self.libraries.add(name.partition(".")[0])
        elif self._by_value and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self._registered.append(module)


class _Describer(_Pickler):
    """A pickle that is only hashed. It leaves out what differs from one process to the next."""

    def __init__(self, by_value: bool) -> None:
        super().__init__(by_value)
        #: The top-level names that the pickled functions import when they run.
        self.imports: set[str] = set()

    def persistent_id(self, value: Any) -> object:
        """A new object for each value, since a pickle shows which equal values are one object."""
        if type(value) is str:
            return value.encode(errors="surrogatepass")
        if type(value) is tuple:
            return list(value)
        if type(value) in (set, frozenset):
            return {"set": sorted(value, key=repr)}
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return {str(value.dtype): [value.shape, hashlib.sha256(value.tobytes()).digest()]}
        if type(value) is CodeType:
            steps = (step for step in dis.get_instructions(value) if step.opname == "IMPORT_NAME")
            self.imports |= {step.argval.partition(".")[0] for step in steps if step.argval}
            # A notebook's cell has another file name in each session.
            return value.replace(co_filename="", co_firstlineno=1)
        return None

    def reducer_override(self, value: Any) -> Any:
        kind: Any = type(value)
        if kind is not FunctionType and hasattr(kind, "__get__") and hasattr(value, "__wrapped__"):
            return kind, (value.__wrapped__,)  # such as a cache, or a function of Numba's
        if cached := _cached_properties(kind):
            parts = list(value.__reduce_ex__(pickle.HIGHEST_PROTOCOL))
            if len(parts) > 2 and isinstance(state := parts[2], dict):
                parts[2] = {name: each for name, each in state.items() if name not in cached}
            return tuple(parts)
        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented:
            # Among the texts that cloudpickle rebuilds a class from is a random identifier.
            make, arguments, *rest = reduced
            kept = [each for each in arguments if not isinstance(each, str)]
            return make, (value.__qualname__, kept), *rest
        return reduced


@cache
def _cached_properties(kind: type) -> set[str]:
    members = (item for ancestor in kind.__mro__ for item in vars(ancestor).items())
    return {name for name, member in members if isinstance(member, cached_property)}


def _collect_sources(
    named: Iterable[str], imports: Iterable[str]
) -> tuple[list[UserModule], set[str]]:
    """The user's own modules among these and all that they import; and the libraries met.

    The `named` modules are loaded, and are the user's own even if they are installed.
    """
    scripts, packages = [], set()
    for name in named:
        module = sys.modules[name]
        if module.__spec__ is None and module.__file__ is not None:
            file = Path(module.__file__)
            scripts.append(UserModule(name, str(file.parent), {file.name: file.read_bytes()}, True))
        else:
            packages |= {name.partition(".")[0]} - {"kstage"}
    sources, libraries = list(scripts), set()
    todo = packages.union(imports, *map(_imports_of, scripts))
    seen: set[str] = set()
    while todo:
        seen.add(name := todo.pop())
        spec = _find(name)
        if spec is not None and name not in packages and _is_library(spec):
            libraries.add(name)
            continue
        # Two policy files may each lie beside a `helpers.py` of their own.
        beside = PathFinder.find_spec(name, [script.folder for script in scripts])
        if source := _read(beside if beside and beside.origin else spec):
            sources.append(source)
            todo |= _imports_of(source) - seen
    return sorted(sources, key=lambda source: source.name), libraries


@contextmanager
def importable(sources: list[UserModule]) -> Iterator[None]:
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


def _is_library(spec: ModuleSpec) -> bool:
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


def _read(spec: ModuleSpec | None) -> UserModule | None:
    if spec is None:
        return None
    roots = [Path(each) for each in spec.submodule_search_locations or [spec.origin or ""]]
    files = {
        file.relative_to(root.parent).as_posix(): file.read_bytes()
        for root in roots
        for file in (root, *root.rglob("*"))
        if file.name.endswith(_SUFFIXES) and file.is_file()
    }
    return UserModule(spec.name, str(roots[0].parent), files) if files else None


def _imports_of(source: UserModule) -> set[str]:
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
