"""The digest of an instance: SHA-256 of all that determines costs and feasibility.

Recorded optima are keyed by it, so the bytes that are hashed for a built-in problem must never
change. Numbers are hashed as little-endian 64-bit values, each array after its length.
"""

from __future__ import annotations

import hashlib
import numbers
import pickle
from collections.abc import Iterable, Iterator, Mapping, Set
from functools import cached_property
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kstage.instances.support.arrays import Mask

#: How many purchases are put to the `served` of a user's problem.
_PROBES = 32


def problem_digest(problem: Any) -> bytes:
    """The part of the digest that a `Problem` gives."""
    owner = next(c for c in type(problem).__mro__ if {"served", "_structure"} & vars(c).keys())
    if "_structure" in vars(owner):
        structure = [integers(array) for array in problem._structure()]
    else:  # a user's `served` may read any attribute, or data that lie outside the object
        data = _attributes(problem)
        for key in problem._coordinate_tables():
            del data[key]
        structure = [_value(data, ()), _probed(problem).tobytes()]
    sizes = integers([len(problem.clients), problem.listed, problem.deferred])
    return hashed([problem.kind.encode(), sizes, floats(problem.costs), *structure])


def integers(values: ArrayLike) -> bytes:
    return np.asarray(values, "<i8").tobytes()


def floats(values: ArrayLike) -> bytes:
    return (np.asarray(values, np.float64) + 0.0).astype("<f8").tobytes()  # -0.0 becomes 0.0


def hashed(parts: Iterable[bytes]) -> bytes:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(len(part).to_bytes(8, "little"))
        digest.update(part)
    return digest.digest()


def _probed(problem: Any) -> Mask:
    """Whom some fixed purchases serve, from nearly empty to nearly full ones."""
    noise = hashlib.shake_128().digest(_PROBES * len(problem.costs))
    draws = np.frombuffer(noise, np.uint8).reshape(_PROBES, len(problem.costs))
    owned = draws < np.arange(1, _PROBES + 1)[:, None] * 256 // (_PROBES + 1)
    return np.asarray(problem.served(owned, np.arange(len(problem.clients))), np.bool_)


def _attributes(value: object) -> dict[str, object]:
    """The attributes of `value`, without what it has merely cached."""
    return {
        name: item
        for name, item in vars(value).items()
        if name != "__networkx_cache__"
        and not isinstance(getattr(type(value), name, None), cached_property)
    }


def _value(value: object, enclosing: tuple[int, ...]) -> bytes:
    """A digest of any object, whatever its address or the order of its sets."""
    if id(value) in enclosing:
        return b"cycle"
    return hashed(_parts(value, (*enclosing, id(value))))


def _parts(value: object, enclosing: tuple[int, ...]) -> Iterator[bytes]:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        value = int(value)  # a file does not tell 5 from 5.0
    if value is None or isinstance(value, str | bytes | numbers.Number):
        yield ascii(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield from (integers(value.shape), floats(value))
    elif isinstance(value, np.ndarray):
        yield _value(value.tolist(), enclosing)
    elif isinstance(value, Mapping | Set):
        items = value.items() if isinstance(value, Mapping) else value
        yield b"unordered"
        yield from sorted(_value(item, enclosing) for item in items)
    elif isinstance(value, list | tuple | range):
        yield from (_value(item, enclosing) for item in value)
    elif isinstance(value, type | FunctionType | BuiltinFunctionType | ModuleType):
        yield value.__name__.encode()
        cells = getattr(value, "__closure__", None) or ()
        yield from (_value(cell.cell_contents, enclosing) for cell in cells)
    elif hasattr(value, "to_numpy"):  # pandas, whose attributes are its internals
        yield _value([value.to_numpy(), [list(a) for a in getattr(value, "axes", ())]], enclosing)
    elif hasattr(value, "__dict__"):
        yield _value(_attributes(value), enclosing)
    else:
        try:
            yield pickle.dumps(value, protocol=4)
        except (TypeError, pickle.PicklingError):  # a lock or an open file holds no data
            yield type(value).__name__.encode()
