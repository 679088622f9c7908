"""Array types, and the decorator that compiles hot loops."""

import contextlib
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Bits = NDArray[np.uint64]

#: In a kernel, an unsigned index saves the test for a negative one, and lets a loop vectorise.
unsigned: Callable[[Any], Any] = np.uint64

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on first use, without the GIL, and cache the result on disk.

    Numba renews its cache only when a kernel's own file changes, so an edit to a kernel that it
    calls would go unseen. A digest of the imported kernels therefore goes into the cache's name.
    """
    digest = hashlib.sha256()
    for value in function.__globals__.values():
        if isinstance(value, numba.core.dispatcher.Dispatcher):
            imported = value.py_func
            if imported.__module__ != function.__module__:
                digest.update(imported.__qualname__.encode())
                digest.update(Path(inspect.getfile(imported)).read_bytes())
    function.__qualname__ += f"_{digest.hexdigest()[:8]}"
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    # Where no folder can be written, each process compiles for itself.
    with contextlib.suppress(RuntimeError):
        compiled.enable_caching()
    return cast(Function, compiled)


def group_by(keys: Indices, groups: int) -> tuple[Indices, Indices]:
    """Return (start, order): the positions with key g are `order[start[g]:start[g + 1]]`."""
    start = np.zeros(groups + 1, np.int64)
    np.cumsum(np.bincount(keys, minlength=groups), out=start[1:])
    return start, np.argsort(keys, kind="stable").astype(np.int64)


@kernel
def interleave(masks: Mask, first: int, words: NDArray[Any]) -> int:
    """Put row `first + b` of `masks` into bit b of `words`. Returns how many rows there are."""
    rows = min(8 * words.itemsize, len(masks) - first)
    for column in range(len(words)):
        words[column] = 0
    for bit in range(rows):
        row, value = masks[first + bit], unsigned(1) << unsigned(bit)
        for column in range(len(words)):
            words[column] |= value if row[column] else unsigned(0)
    return int(rows)


@kernel
def find(leader: Indices, item: int) -> int:
    """The representative of `item` in a union-find forest."""
    while leader[item] != item:
        leader[item] = leader[leader[item]]
        item = leader[item]
    return item
