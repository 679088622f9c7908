"""Array types, and grouping by key."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Bits = NDArray[np.uint64]


def group_by(keys: Indices, groups: int) -> tuple[Indices, Indices]:
    """Return (start, order): the positions with key g are `order[start[g]:start[g + 1]]`."""
    start = np.zeros(groups + 1, np.int64)
    np.cumsum(np.bincount(keys, minlength=groups), out=start[1:])
    return start, np.argsort(keys, kind="stable").astype(np.int64)


def ranges(first: Indices, end: Indices) -> Indices:
    """The integers from each of `first` up to its `end`, one range after another."""
    lengths = end - first
    return np.arange(lengths.sum()) + np.repeat(end - lengths.cumsum(), lengths)


def sum_by(keys: NDArray[np.integer], values: Floats, groups: int) -> Floats:
    """For each key below `groups`, the sum of the `values` that have it."""
    return np.bincount(keys, values, groups).astype(np.float64, copy=False)
