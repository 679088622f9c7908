"""Sorting in kernels, which Numba's own argsort is slow both to compile and to do."""

import numpy as np

from kstage.instances.kernels import kernel
from kstage.instances.support.arrays import Floats, Indices
from kstage.solvers.kernels.heap import pop, push

#: Keeps the scale finite when all keys are 0.
_TINY = 1e-290


@kernel
def order(keys: Floats) -> Indices:
    """The positions of `keys`, which are not negative, from the least up.

    Keys are dealt into buckets, which takes linear time if they are spread evenly or are equal.
    A bucket that is then out of order goes through a heap.
    """
    count, greatest = len(keys), _TINY
    end, positions = np.empty(count + 3, np.int64), np.empty(count, np.int64)
    heap_keys, heap_items = np.empty(count), np.empty(count, np.int64)
    for position in range(count):
        greatest = max(greatest, keys[position])
    scale = count / greatest
    for bucket in range(count + 3):
        end[bucket] = 0
    for position in range(count):
        end[_bucket(keys[position] * scale, count) + 2] += 1
    for bucket in range(count + 2):
        end[bucket + 1] += end[bucket]
    for position in range(count):
        bucket = _bucket(keys[position] * scale, count) + 1
        positions[end[bucket]] = position
        end[bucket] += 1
    for bucket in range(count + 1):
        start, stop = end[bucket], end[bucket + 1]
        slot = start + 1
        while slot < stop and keys[positions[slot - 1]] <= keys[positions[slot]]:
            slot += 1
        if slot < stop:
            for slot in range(start, stop):
                push(heap_keys, heap_items, slot - start, keys[positions[slot]], positions[slot])
            for slot in range(start, stop):
                positions[slot] = heap_items[0]
                pop(heap_keys, heap_items, stop - slot)
    return positions


@kernel
def _bucket(scaled_key: float, last: int) -> int:
    return int(scaled_key) if scaled_key < last else last
