"""The decorator that compiles hot loops, and small kernels that many others call.

Importing this loads Numba, which reading files and verifying certificates do without.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kstage.instances.compiling.decorator import INTERPRETED
from kstage.instances.compiling.decorator import kernel as kernel
from kstage.instances.compiling.stopwatch import paused_seconds as paused_seconds
from kstage.instances.support.arrays import Indices, Mask

#: In a kernel, an unsigned index saves the test for a negative one, and lets a loop vectorise.
#: It is for indices only: bit patterns, which must wrap around, take `np.uint64`.
unsigned: Callable[[Any], Any] = int if INTERPRETED else np.uint64
#: This makes an index signed again. Also wrap it around a constant that is passed to another
#: kernel, or Numba compiles that kernel once more for the constant's literal type.
signed: Callable[[Any], Any] = int if INTERPRETED else np.int64


@kernel
def interleave(masks: Mask, first: int, words: NDArray[Any]) -> int:
    """Put row `first + b` of `masks` into bit b of `words`. Returns how many rows there are."""
    rows = min(8 * words.itemsize, len(masks) - first)
    for column in range(len(words)):
        words[column] = 0
    for bit in range(rows):
        row, value = masks[first + bit], np.uint64(1) << np.uint64(bit)
        for column in range(len(words)):
            words[column] |= value if row[column] else np.uint64(0)
    return int(rows)


@kernel
def find(leader: Indices, item: int) -> int:
    """The representative of `item` in a union-find forest."""
    while leader[item] != item:
        leader[item] = leader[leader[item]]
        item = leader[item]
    return item
