"""A binary min-heap in two arrays, for kernels. Each function returns the heap's new size."""

from kstage.instances.arrays import Floats, Indices, kernel


@kernel
def push(keys: Floats, items: Indices, size: int, key: float, item: int) -> int:
    slot = size
    while slot > 0 and keys[(slot - 1) >> 1] > key:
        keys[slot], items[slot] = keys[(slot - 1) >> 1], items[(slot - 1) >> 1]
        slot = (slot - 1) >> 1
    keys[slot], items[slot] = key, item
    return size + 1


@kernel
def pop(keys: Floats, items: Indices, size: int) -> int:
    """Remove the least entry, which stands at position 0."""
    size -= 1
    key, item = keys[size], items[size]
    slot, child = 0, 1
    while child < size:
        child += keys[child + 1] < keys[child]
        if keys[child] >= key:
            break
        keys[slot], items[slot] = keys[child], items[child]
        slot, child = child, 2 * child + 1
    keys[slot], items[slot] = key, item
    return size
