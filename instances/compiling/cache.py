"""Compiled kernels on disk, one file each. Whatever is wrong with a file makes it a cache miss.

Numba's own cache numbers its files through an index that processes write without a lock, trusts
what it reads, and overlooks an edit to a callee in another file. Here a file's name is a digest of
what was compiled, and its first bytes are a checksum of the rest.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba import config

from kstage.instances.compiling import ahead

_SUFFIX = ".kernel"
_CHECKSUM_BYTES = hashlib.sha256().digest_size
#: When a kernel is compiled, its other files are removed if they are this many seconds old.
_LIFETIME = 30 * 24 * 3600
#: Numba's settings that change the code it generates.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_LIBRARIES = {"builtins", "math", "numba", "numpy"}


def attach(dispatcher: Any, name: str, content: str) -> None:
    """Have Numba's `dispatcher` keep its machine code here. `content` is its kernel's digest."""
    if hasattr(getattr(dispatcher, "_cache", None), "load_overload"):
        dispatcher._cache = _Cache(name, content)
    else:
        _warn("its dispatchers have no cache to replace")


class _Cache:
    """What a dispatcher asks of its cache. This class holds all that we use of Numba's internals.

    They only turn a compiled function into bytes and back, as Numba's own cache does. If one of
    them fails, the kernel is compiled afresh.
    """

    cache_path = None

    def __init__(self, name: str, content: str) -> None:
        self._name, self._content = name.strip("<>"), content

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            key = self._key(signature, context)
            if (stored := read(self._name, key)) is None and _is_writable():
                ahead.on_miss(key)
                stored = read(self._name, key)
            if stored is not None:
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(stored))
        except Exception as error:
            _warn(repr(error))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            from numba.core.serialize import dumps

            if not result.library.has_dynamic_globals:
                key = self._key(signature, result.target_context)
                write(self._name, key, dumps(result._reduce()))
        except Exception as error:
            _warn(repr(error))
        ahead.on_stored()

    def _key(self, signature: Any, context: Any) -> str:
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        processor = context.codegen().magic_tuple()
        settings = tuple(repr(getattr(config, name, None)) for name in _SETTINGS)
        arguments = tuple(_describe_type(kind) for kind in signature)
        return digest(versions, processor, settings, self._content, arguments)[:32]


def _warn(cause: str) -> None:
    warnings.warn(
        f"kstage cannot cache its kernels with Numba {numba.__version__}, so each process "
        f"compiles them again: {cause}",
        RuntimeWarning,
        stacklevel=1,
    )


def read(name: str, key: str) -> bytes | None:
    """What was written for the kernel `name` under `key`, if it is still whole."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            stored = (folder / f"{name}-{key}{_SUFFIX}").read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == _checksum(key, content):
                return content
    return None


def write(name: str, key: str, content: bytes) -> None:
    """Store `content` in the first folder that takes it, if there is one."""
    for folder in _folders():
        draft = folder / f"{name}-{os.urandom(8).hex()}.part"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(key, content) + content)
            draft.replace(folder / f"{name}-{key}{_SUFFIX}")
        except OSError:
            continue
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
        _remove_old(folder, name)
        return


def _is_writable() -> bool:
    """Whether some folder would take a file."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return True
    return False


def _folders() -> list[Path]:
    if config.CACHE_DIR:
        return [Path(config.CACHE_DIR) / "kstage"]
    return [Path(__file__).parent / "__pycache__", Path(platformdirs.user_cache_dir("kstage"))]


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _remove_old(folder: Path, name: str) -> None:
    with contextlib.suppress(OSError):
        for path in folder.glob(f"{name}-*"):
            if path.suffix in (_SUFFIX, ".part") and path.stat().st_mtime < time.time() - _LIFETIME:
                path.unlink()


def digest(*parts: object) -> str:
    """Kernels among `parts` stand for their code, options, constants and callees.

    Paths, line numbers, comments and docstrings are left out, so an edit renews only the kernels
    that it changes and their callers.
    """
    return hashlib.sha256(ascii(list(_describe(parts, (), set()))).encode()).hexdigest()


def _describe_type(kind: Any) -> str:
    """A Numba type in full: its own name omits the module and the fields of a named tuple."""
    members = [_describe_type(member) for member in getattr(kind, "types", ())]
    named = getattr(kind, "instance_class", None)
    return f"{kind} {named} {getattr(kind, 'fields', ())} {members}"


def _describe(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[object]:
    """`names` are those in the code that refers to `value`: it may read them from a module."""
    if _is_kernel(value):
        yield sorted(value.options.items())
        yield from _function(value.py_func, seen)
    elif isinstance(value, FunctionType) and not _in_library(value.__module__):
        yield from _function(value, seen)
        yield from _overloads(value, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if not _in_library(value.__name__) and (value, names) not in seen:
            seen.add((value, names))
            yield from _describe(_read(vars(value), names), names, seen)
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", ())
        for member in value:
            yield from _describe(member, names, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    elif callable(value) and hasattr(value, "__qualname__"):
        yield value.__module__, value.__qualname__
        yield getattr(value, "_fields", ()), getattr(value, "_field_defaults", {})
    else:
        yield type(value).__name__, repr(value)


def _function(function: Any, seen: set[object]) -> Iterator[object]:
    yield function.__module__, function.__name__
    if function in seen:
        return
    seen.add(function)
    codes = list(_with_nested(function.__code__))
    for code in codes:
        constants = [each for each in code.co_consts if not isinstance(each, CodeType)]
        if function.__doc__ is not None and constants[:1] == [function.__doc__]:
            constants[0] = None
        yield code.co_code, code.co_argcount, code.co_names, code.co_exceptiontable, constants
    names = tuple(name for code in codes for name in code.co_names)
    cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
    used = _read(function.__globals__, names)
    yield from _describe((function.__defaults__, cells, used), names, seen)


def _overloads(function: FunctionType, seen: set[object]) -> Iterator[object]:
    """A plain function may have an overload in its file, which may call any kernel there."""
    source = Path(function.__code__.co_filename)
    if source not in seen and source.is_file():
        seen.add(source)
        yield source.read_bytes()
        kernels = [each for each in function.__globals__.values() if _is_kernel(each)]
        yield from _describe(tuple(kernels), (), seen)


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _read(namespace: dict[str, object], names: tuple[str, ...]) -> tuple[object, ...]:
    return tuple((name, namespace[name]) for name in dict.fromkeys(names) if name in namespace)


def _is_kernel(value: object) -> bool:
    return hasattr(value, "py_func") and hasattr(value, "options")


def _in_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES
