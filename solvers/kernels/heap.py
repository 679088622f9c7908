"""A binary min-heap in two arrays, for kernels. Each function returns the heap's new size."""

from kstage.instances.kernels import kernel, unsigned
from kstage.instances.support.arrays import Floats, Indices

_ONE = unsigned(1)


@kernel(forceinline=True)
def push(keys: Floats, items: Indices, size: int, key: float, item: int) -> int:
    _raise(keys, items, unsigned(size), key, item)
    return size + 1


@kernel(forceinline=True)
def pop(keys: Floats, items: Indices, size: int) -> int:
    """Remove the least entry, which stands at position 0.

    The hole sinks to the bottom without a branch that depends on keys, and the last entry fills it.
    """
    last, slot, child = unsigned(size - 1), unsigned(0), _ONE
    while child < last:
        child += unsigned(keys[child + _ONE] < keys[child])
        keys[slot], items[slot] = keys[child], items[child]
        slot, child = child, child + child + _ONE
    _raise(keys, items, slot, keys[last], items[last])
    return size - 1


@kernel(forceinline=True)
def _raise(keys: Floats, items: Indices, slot: int, key: float, item: int) -> None:
    while slot and keys[(slot - _ONE) >> _ONE] > key:
        parent = (slot - _ONE) >> _ONE
        keys[slot], items[slot], slot = keys[parent], items[parent], parent
    keys[slot], items[slot] = key, item
