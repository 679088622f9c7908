"""The kernels that find whom a purchase serves."""

import numpy as np
from numpy.typing import NDArray

from kstage.instances.kernels import interleave, kernel, unsigned
from kstage.instances.problems.adjacency import Graph, Links
from kstage.instances.support.arrays import Bits, Indices, Mask

Bytes = NDArray[np.uint8]


def reach_root(graph: Graph, owned: Mask, clients: Indices) -> Mask:
    """For each row of `owned` edges, which of the `clients` it joins to the root."""
    served = np.empty((len(owned), len(clients)), np.bool_)
    _reach_root(graph, owned, clients, served)
    return served


@kernel
def _reach_root(graph: Graph, owned: Mask, clients: Indices, served: Mask) -> None:
    """Search from the root in 64 rows at once, each as one bit of a word."""
    usable = np.empty(owned.shape[1], np.uint64)
    for first in range(0, len(owned), 64):
        rows = interleave(owned, first, usable)
        reached = _spread(graph, usable)
        for bit in range(rows):
            for position in range(len(clients)):
                word = reached[unsigned(clients[position])]
                served[unsigned(first + bit), position] = word >> np.uint64(bit) & np.uint64(1)


@kernel
def _spread(graph: Graph, usable: Bits) -> Bits:
    """For each vertex, the bits that every edge of some path from the root has."""
    vertices = len(graph.start) - 1
    reached, queued = np.empty(vertices, np.uint64), np.empty(vertices, np.bool_)
    wave, following = np.empty(vertices + 1, np.uint64), np.empty(vertices + 1, np.uint64)
    for vertex in range(vertices):
        reached[vertex], queued[vertex] = 0, False
    reached[0] = ~np.uint64(0)
    wave[0], size = 0, 1
    while size:
        count = 0
        for position in range(size):
            current = wave[position]
            queued[current] = False
            start, end = graph.start[current], graph.start[current + unsigned(1)]
            for slot in range(unsigned(start), unsigned(end)):
                arc = graph.arcs[slot]
                head = unsigned(graph.tail[unsigned(arc ^ 1)])
                gained = reached[current] & usable[unsigned(arc >> 1)] & ~reached[head]
                reached[head] |= gained
                following[unsigned(count)] = head
                count += (gained != 0) > queued[head]
                queued[head] |= gained != 0
        wave, following, size = following, wave, count
    return reached


def connected(links: Links, owned: Mask, clients: Indices) -> Mask:
    """For each row of `owned` elements, which of the `clients` it connects to an open facility."""
    served = np.empty((len(owned), len(clients)), np.bool_)
    held = np.empty(owned.shape[1], np.uint8)
    _connected(links, owned, clients, served, held, held[links.facilities :])
    return served


@kernel
def _connected(
    links: Links, owned: Mask, clients: Indices, served: Mask, held: Bytes, joined: Bytes
) -> None:
    """Test eight rows at once, each as one bit of a byte. `joined` is the end of `held`."""
    for first in range(0, len(owned), 8):
        rows = interleave(owned, first, held)
        for position in range(len(clients)):
            client, found = clients[position], 0
            for link in range(unsigned(links.start[client]), unsigned(links.start[client + 1])):
                found |= joined[link] & held[unsigned(links.facility[link])]
            for bit in range(rows):
                served[unsigned(first + bit), unsigned(position)] = found >> bit & 1
