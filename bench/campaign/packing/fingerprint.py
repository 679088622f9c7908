"""A digest of what a Python object is and does, which is the same in every process.

A pickle will not do: it names most classes instead of showing their code, and its bytes change
with the order of sets and with what has been cached.
"""

import dis
import hashlib
import secrets
import sys
from collections.abc import Iterator, Mapping
from functools import cached_property
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from kstage.bench.campaign.packing.sources import is_library

_PLAIN = (type(None), bool, int, float, complex, str, bytes, type(...))
#: What Python itself keeps in a class or a module, and which says nothing of its behaviour.
_BOOKKEEPING = {
    *("__builtins__", "__cached__", "__dict__", "__file__", "__firstlineno__", "__loader__"),
    *("__module__", "__name__", "__path__", "__slotnames__", "__spec__", "__warningregistry__"),
    *("__weakref__", "_abc_impl"),
}


class Fingerprint:
    """Follows `value` through its data and the user's own code, and stops at libraries."""

    def __init__(self, value: object) -> None:
        #: The user's modules that were met, and the modules that their functions import.
        self.modules: set[str] = set()
        self.imports: set[str] = set()
        # The objects are kept, so that no address is used twice.
        self._seen: dict[int, tuple[object, str]] = {}
        try:
            self.digest = self._of(value)
        except RecursionError:
            self.digest = secrets.token_hex()  # too deep to know again: never reuse its results

    def _of(self, value: Any) -> str:
        if type(value) in _PLAIN:
            return repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "a cycle"
            parts = [type(value).__qualname__, *map(self._of, self._parts(value))]
            if isinstance(value, set | frozenset):
                parts.sort()
            self._seen[id(value)] = value, hashlib.sha256(ascii(parts).encode()).hexdigest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Iterator[object]:
        if type(value) in (list, tuple, set, frozenset):
            yield from value
        elif type(value) in (dict, MappingProxyType):
            yield from value.items()
        elif type(value) is np.ndarray and not value.dtype.hasobject:
            yield from (str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest())
        elif isinstance(value, ModuleType):
            yield _members(vars(value)) if self._is_own(value.__name__) else value.__name__
        elif isinstance(value, type | FunctionType):
            yield value.__qualname__
            yield from self._definition(value)
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
            yield from (value.co_argcount, value.co_exceptiontable)
        elif isinstance(value, property):
            yield from (value.fget, value.fset)
        elif isinstance(value, cached_property):
            yield value.func
        elif hasattr(type(value), "__get__") and hasattr(value, "__wrapped__"):
            yield value.__wrapped__  # static and class methods, caches, Numba's kernels
        else:
            yield type(value)
            yield from _state(value)

    def _definition(self, value: type | FunctionType) -> Iterator[object]:
        if isinstance(value, FunctionType):
            # A library's decorator may hold the user's function or parameters in its closure.
            home = value.__globals__.get("__name__", "")
            if value.__closure__:
                yield [_content(cell) for cell in value.__closure__]
        else:
            home = value.__module__
        if not self._is_own(home):
            yield home
        elif isinstance(value, type):
            yield from (value.__bases__, _members(vars(value)))
        else:
            yield from (value.__code__, value.__defaults__, value.__kwdefaults__, vars(value))
            steps = list(_instructions(value.__code__))
            self.imports |= {step.argval for step in steps if step.opname == "IMPORT_NAME"}
            names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
            yield {name: value.__globals__.get(name) for name in sorted(names)}

    def _is_own(self, name: str) -> bool:
        module = sys.modules.get(name)
        if name != "__main__" and module and is_library(name, getattr(module, "__file__", None)):
            return False
        self.modules.add(name)
        return True


def _members(namespace: Mapping[str, object]) -> dict[str, object]:
    return {name: value for name, value in namespace.items() if name not in _BOOKKEEPING}


def _content(cell: Any) -> object:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _state(value: Any) -> Iterator[object]:
    """What pickling would keep of an object, less its cached properties."""
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:
        return  # a lock or an open file, which holds no settings
    for part in [reduced] if isinstance(reduced, str) else reduced:
        if isinstance(part, dict):
            yield {
                name: each
                for name, each in part.items()
                if not isinstance(getattr(type(value), str(name), None), cached_property)
            }
        else:
            yield list(part) if isinstance(part, Iterator) else part
