"""A digest of all that decides a kernel's machine code, and of nothing else.

Paths, line numbers, comments and docstrings are left out, so an edit renews only the kernels that
it changes and their callers.
"""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"builtins", "math", "numba", "numpy"}


def digest(*parts: object) -> str:
    """Kernels among `parts` stand for their code, options, constants and callees."""
    return hashlib.sha256(ascii(list(_describe(parts, (), set()))).encode()).hexdigest()


def describe_type(kind: Any) -> str:
    """A Numba type in full: its own name omits the module and the fields of a named tuple."""
    members = [describe_type(member) for member in getattr(kind, "types", ())]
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
