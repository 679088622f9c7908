"""Sets as rows of bits, and the grouping of equal rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kstage.instances.kernels import kernel
from kstage.instances.support.arrays import Bits, Indices, Mask

#: 2⁶⁴ over the golden ratio: the multiplier of Fibonacci hashing.
_GOLDEN = 0x9E3779B97F4A7C15


def pack(masks: Mask) -> Bits:
    """Each row of `masks` as 64-bit words."""
    packed = np.zeros((len(masks), 8 * (masks.shape[1] // 64 + 1)), np.uint8)
    packed[:, : (masks.shape[1] + 7) // 8] = np.packbits(masks, axis=1)
    return packed.view(np.uint64)


def unpack(bits: Bits, width: int) -> Mask:
    return np.unpackbits(np.ascontiguousarray(bits).view(np.uint8), axis=1, count=width).view(bool)


def distinct(rows: NDArray[Any]) -> tuple[Indices, Indices]:
    """Return (first, group): row i equals row `first[group[i]]`, and those rows all differ."""
    words = pack(rows) if rows.dtype == np.bool_ else np.ascontiguousarray(rows).view(np.uint64)
    return _distinct(words)


@kernel
def _distinct(words: Bits) -> tuple[Indices, Indices]:
    """A hash table with linear probing, which is at most half full."""
    slots = 4
    while slots < 2 * len(words):
        slots *= 2
    table = np.full(slots, -1)
    first, group = np.empty(len(words), np.int64), np.empty(len(words), np.int64)
    groups = 0
    for row in range(len(words)):
        code = np.uint64(0)
        for column in range(words.shape[1]):
            code = (code ^ words[row, column]) * np.uint64(_GOLDEN)
            code ^= code >> np.uint64(32)
        slot = np.int64((code * np.uint64(_GOLDEN)) >> np.uint64(32)) & (slots - 1)
        while table[slot] >= 0:
            other, column = first[table[slot]], 0
            while column < words.shape[1] and words[row, column] == words[other, column]:
                column += 1
            if column == words.shape[1]:
                break
            slot = (slot + 1) & (slots - 1)
        if table[slot] < 0:
            table[slot], first[groups] = groups, row
            groups += 1
        group[row] = table[slot]
    return first[:groups], group


@kernel
def unions(chosen: Mask, sets: Bits) -> Bits:
    """For each row of `chosen`, the union of the `sets` that it marks."""
    result = np.zeros((len(chosen), sets.shape[1]), np.uint64)
    for row in range(len(chosen)):
        for member in range(len(sets)):
            if chosen[row, member]:
                for word in range(sets.shape[1]):
                    result[row, word] |= sets[member, word]
    return result
