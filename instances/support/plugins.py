"""Users' code: loading it by file, module or entry point, and wording its exceptions."""

import hashlib
import importlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from types import ModuleType

from kstage.instances.errors import InputError, KstageError
from kstage.instances.support.values import suggestion

#: The folders that loading users' code has added to `sys.path`.
ADDED_FOLDERS: set[str] = set()


@contextmanager
def user_code(place: str) -> Iterator[None]:
    """Around a call of a problem's own methods: an exception becomes an `InputError`."""
    try:
        yield
    except (KstageError, MemoryError, RecursionError, Warning):
        raise
    except Exception as error:
        raise InputError(f"{place}: {fault_in(error)}") from error


def fault_in(error: BaseException) -> str:
    """The kind and text of `error`, and the last line it passed in the file that kstage called."""
    places = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not frame.f_globals.get("__name__", "").startswith(("kstage.", "importlib"))
    ]
    own = [f" ({file}, line {line})" for file, line in places if file == places[0][0]]
    return f"{type(error).__name__}: {error}{own[-1] if own else ''}"


def load_object(spec: str, what: str = "class") -> object:
    """The object that `spec` names. `what` is its noun in a message."""
    source, _, attribute = spec.rpartition(":")
    path = Path(source).expanduser() if source.startswith("~/") else Path(source)
    if source.endswith(".py") and not path.is_file():
        raise InputError(f"{spec}: there is no file {source}")
    try:
        module = _run_file(path) if source.endswith(".py") else _import(source)
    except (Exception, SystemExit) as error:
        raise InputError(f"{spec}: loading it raised {fault_in(error)}") from error
    found: object = module
    for part in attribute.split("."):
        found = getattr(found, part, None)
    if found is None:
        hint = suggestion(attribute, dir(module))
        raise InputError(f"{spec}: {source} has no {what} {attribute}{hint}")
    return found


def installed(group: str) -> list[str]:
    """The names of the entry points in `group`."""
    return sorted(metadata.entry_points(group=group).names)


def load_named(spec: str, group: str, known: list[str]) -> tuple[object, str]:
    """What `spec` names, and its module's name. `known` are the built-in names, for the message."""
    if ":" not in spec:
        names = known + installed(group)
        if spec not in names:
            others = f", or one of {', '.join(names)}" if names else ""
            raise InputError(
                f"{spec}: expected module:name or path/to/file.py:name"
                f"{others}{suggestion(spec, names)}"
            )
        entry = metadata.entry_points(group=group)[spec]
        spec = f"{entry.module}:{entry.attr}"
    found = load_object(spec, "class or function")
    return found, str(load_object(f"{spec.rpartition(':')[0]}:__name__"))


def run_source(name: str, path: Path, source: bytes) -> ModuleType:
    """The module `name`. If there is none yet, it is made from `source`, the text of `path`."""
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _import(name: str) -> ModuleType:
    _add_folder(Path.cwd())
    importlib.invalidate_caches()
    return importlib.import_module(name)


def _run_file(path: Path) -> ModuleType:
    """A module named after the file's content, so that an edit is never answered from a cache."""
    path = path.resolve()
    source = path.read_bytes()
    _add_folder(path.parent)
    digest = hashlib.sha256(bytes(path) + source).hexdigest()[:16]
    return run_source(f"kstage_plugin_{digest}", path, source)


def _add_folder(folder: Path) -> None:
    """It comes last in `sys.path`, so that a user's file never stands in for a library."""
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
        ADDED_FOLDERS.add(str(folder))
