"""Key-path moves on one Steiner tree.

A key vertex of a tree is a terminal or a fork, and a key path joins two key vertices. A move takes
out up to three key paths that meet, and joins the parts that are left in the cheapest way. That
covers key-path exchange, and the insertion, elimination or shift of a fork of degree 3.
"""

from typing import NamedTuple

import numpy as np

from kstage.instances.kernels import kernel, unsigned
from kstage.instances.problems.adjacency import Graph
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.kernels.shortest_paths import REACHED, Paths, clear, label, new_paths, search

#: The rows of the table `tree`. The first lists a rooted tree's vertices in preorder, so that a
#: subtree or a key path is a range of positions. The others are by vertex.
ORDER, POSITION, PARENT, EDGE, SIZE, CHILDREN = range(6)
#: When the tree last changed at a vertex, and when the move above it was last tried.
CHANGED, CHECKED = 6, 7
#: A row for working space.
SCRATCH = 8
ROWS = 9

#: A move must save this fraction of the cost of the paths that it takes out.
_LEAST_SAVING = 1e-9
#: A move counts as this many steps, and one more for each vertex that its searches reach.
_STEPS_PER_MOVE = 10
#: The moves stop after this many steps for each edge of the graph.
_MOST_STEPS_PER_EDGE = 400


@kernel
def root_and_prune(
    graph: Graph, terminal: Mask, root: int, use: Mask, inside: Mask, tree: Indices
) -> int:
    """Cut `use` down to a tree whose leaves are terminals, describe it, and return its size."""
    for vertex in range(len(inside)):
        inside[vertex] = False
    inside[root], tree[SCRATCH, 0] = True, root
    stacked, count = 1, 0
    while stacked:
        stacked -= 1
        vertex = tree[SCRATCH, unsigned(stacked)]
        tree[ORDER, unsigned(count)] = vertex
        tree[SIZE, unsigned(vertex)] = tree[CHILDREN, unsigned(vertex)] = 0
        count += 1
        for slot in range(unsigned(graph.start[vertex]), unsigned(graph.start[vertex + 1])):
            arc = graph.arcs[slot]
            head = unsigned(graph.tail[unsigned(arc ^ 1)])
            if use[unsigned(arc >> 1)] > inside[head]:
                inside[head], tree[PARENT, head], tree[EDGE, head] = True, vertex, arc >> 1
                tree[SCRATCH, unsigned(stacked)] = head
                stacked += 1
    for edge in range(len(use)):
        use[edge] = False
    for position in range(count - 1, 0, -1):
        child = unsigned(tree[ORDER, position])
        inside[child] = terminal[child] or tree[SIZE, child] > 0
        if inside[child]:
            parent = unsigned(tree[PARENT, child])
            use[unsigned(tree[EDGE, child])] = True
            tree[SIZE, child] += 1
            tree[SIZE, parent] += tree[SIZE, child]
            tree[CHILDREN, parent] += 1
    size = 0
    for position in range(count):
        child = unsigned(tree[ORDER, position])
        tree[ORDER, size], tree[POSITION, child] = child, size
        size += inside[child]
    return size


class Split(NamedTuple):
    """A tree without up to three key paths that meet at a fork. All are positions in `ORDER`.

    That leaves the subtree A, what else is below the fork (B), and the rest.
    """

    #: A is `a:end_a`, and the path above it `top_a:a`.
    top_a: int
    a: int
    end_a: int
    #: B is `b:end_b`, less A and its path.
    b: int
    end_b: int
    #: The paths, A and B together are `top:end`.
    top: int
    end: int
    cost_a: float
    cost_b: float
    cost_fork: float
    #: When a vertex on the paths last changed. It is 0 if another vertex makes the same move.
    changed: int


@kernel(forceinline=True)
def split_above(prices: Floats, terminal: Mask, tree: Indices, a: int) -> Split:
    """Take out the key paths above the key vertex at position `a`, and above the next one."""
    top_a, cost_a, changed = _key_path(prices, terminal, tree, a)
    end_a = a + tree[SIZE, tree[ORDER, a]]
    vertex = tree[PARENT, tree[ORDER, top_a]]
    b = end_b = fork = tree[POSITION, vertex]
    top, end = top_a, end_a
    cost_b = cost_fork = 0.0
    # At the root, which has position 0, B is empty and only one path goes.
    if fork:
        top, cost_fork, changed_fork = _key_path(prices, terminal, tree, fork)
        changed = max(changed, changed_fork)
        end = end_b = fork + tree[SIZE, vertex]
        if not terminal[vertex] and tree[CHILDREN, vertex] == 2:
            # The path to B goes too. The fork's second child makes this move for both.
            if top_a == fork + 1:
                changed = 0
            else:
                b, end_b = fork + 1, top_a
                while not terminal[tree[ORDER, b]] and tree[CHILDREN, tree[ORDER, b]] == 1:
                    b += 1
                _, cost_b, changed_b = _key_path(prices, terminal, tree, b)
                changed = max(changed, changed_b)
    return Split(top_a, a, end_a, b, end_b, top, end, cost_a, cost_b, cost_fork, changed)


@kernel
def descend(
    graph: Graph,
    prices: Floats,
    terminal: Mask,
    root: int,
    use: Mask,
    inside: Mask,
    tree: Indices,
    from_a: Paths,
    steps: int,
) -> int:
    """Make moves where the tree `use` has changed, until none helps. Returns `steps`, grown.

    The searches are called from this one loop: a kernel in between would count references to all
    their arrays at every move, which takes a third of the time.
    """
    from_b, from_both = new_paths(graph), new_paths(graph)
    no_sources = tree[SCRATCH, :0]
    now = size = idle = position = 0
    changed = True
    while changed or (idle < size and steps < _MOST_STEPS_PER_EDGE * len(prices)):
        if changed:
            size = root_and_prune(graph, terminal, root, use, inside, tree)
            steps += size
            now, idle, changed = now + 1, 0, False
        position = position - 1 if 1 < position <= size else size - 1
        idle += 1
        vertex = tree[ORDER, position]
        if not position or not (terminal[vertex] or tree[CHILDREN, vertex] > 1):
            continue
        split = split_above(prices, terminal, tree, position)
        if split.changed <= tree[CHECKED, vertex]:
            continue
        tree[CHECKED, vertex] = now
        size_b = _take_out(split, tree, inside)
        # No leg of the best star is longer than the way from its part to the nearest other one.
        radius_a = split.cost_a + min(split.cost_fork, split.cost_b)
        radius_b = split.cost_b + min(split.cost_fork, split.cost_a)
        limit = (split.cost_a + split.cost_b + split.cost_fork) * (1 - _LEAST_SAVING)
        clear(from_a)
        clear(from_b)
        clear(from_both)
        hit_a = search(graph, prices, from_a, tree[ORDER, split.a : split.end_a], inside, radius_a)
        hit_b = search(graph, prices, from_b, tree[SCRATCH, :size_b], inside, radius_b)
        a_to_rest = from_a.distance[hit_a] if hit_a >= 0 else np.inf
        b_to_rest = from_b.distance[hit_b] if hit_b >= 0 else (np.inf if size_b else 0.0)
        least = min(radius_a, a_to_rest), min(radius_b, b_to_rest)
        a_to_b, meeting = _meet(from_a, from_b, from_both, least, limit)
        cost = min(a_to_rest + b_to_rest, a_to_b + min(a_to_rest, b_to_rest))
        star = search(graph, prices, from_both, no_sources, inside, min(limit, cost))
        _put_back(split, tree, inside)
        steps += _STEPS_PER_MOVE + from_a.counts[REACHED]
        steps += from_b.counts[REACHED] + from_both.counts[REACHED]
        changed = (from_both.distance[star] if star >= 0 else cost) < limit
        if changed:
            _drop_paths(split, tree, use, now + 1)
            if star >= 0:
                meeting = _add_path(graph, from_both, star, tree, use, now + 1)
                hit_a = hit_b = -1
            elif a_to_b >= max(a_to_rest, b_to_rest):
                meeting = -1
            elif a_to_rest > b_to_rest:
                hit_a = -1
            else:
                hit_b = -1
            for end in hit_a, meeting:
                _add_path(graph, from_a, end, tree, use, now + 1)
            for end in hit_b, meeting:
                _add_path(graph, from_b, end, tree, use, now + 1)
    return steps


@kernel(forceinline=True)
def _key_path(prices: Floats, terminal: Mask, tree: Indices, bottom: int) -> tuple[int, float, int]:
    """The key path that goes up from the position `bottom`.

    Returns the position below its upper end, its cost, and when a vertex on it last changed.
    """
    top, cost = bottom, 0.0
    changed = tree[CHANGED, tree[ORDER, top]]
    while True:
        vertex = tree[ORDER, top]
        parent = tree[PARENT, vertex]
        cost += prices[tree[EDGE, vertex]]
        changed = max(changed, tree[CHANGED, parent])
        if terminal[parent] or tree[CHILDREN, parent] > 1:
            return top, cost, changed
        top -= 1


@kernel(forceinline=True)
def _take_out(split: Split, tree: Indices, inside: Mask) -> int:
    """Leave only the rest `inside`. List B in the row `SCRATCH`, and return its size."""
    count = 0
    for position in range(split.top, split.end):
        vertex = tree[ORDER, position]
        inside[vertex], tree[SCRATCH, count] = False, vertex
        count += split.b <= position < split.end_b and not split.top_a <= position < split.end_a
    return count


@kernel(forceinline=True)
def _put_back(split: Split, tree: Indices, inside: Mask) -> None:
    for position in range(split.top, split.end):
        inside[tree[ORDER, position]] = True


@kernel(forceinline=True)
def _meet(
    from_a: Paths, from_b: Paths, from_both: Paths, least: tuple[float, float], limit: float
) -> tuple[float, int]:
    """The length of the shortest path from A to B, and a vertex on it.

    Each vertex that may be the centre of a star below `limit` becomes a source of `from_both`.
    `least` bounds the ways from A and from B to the rest.
    """
    a_to_b, meeting = np.inf, -1
    for index in range(from_b.counts[REACHED]):
        vertex = from_b.reached[index]
        leg_a, leg_b = from_a.distance[vertex], from_b.distance[vertex]
        if leg_a + leg_b < a_to_b:
            a_to_b, meeting = leg_a + leg_b, vertex
        if max(leg_a + leg_b, leg_a + least[1], leg_b + least[0]) < limit:
            label(from_both, vertex, leg_a + leg_b)
    return a_to_b, meeting


@kernel
def _drop_paths(split: Split, tree: Indices, use: Mask, now: int) -> None:
    for position in range(split.top, split.end):
        if position <= split.b or split.top_a <= position <= split.a:
            vertex = tree[ORDER, position]
            use[tree[EDGE, vertex]] = False
            tree[CHANGED, vertex] = tree[CHANGED, tree[PARENT, vertex]] = now


@kernel
def _add_path(graph: Graph, paths: Paths, vertex: int, tree: Indices, use: Mask, now: int) -> int:
    """Use the path of a search to `vertex`, unless that is -1. Returns the path's source."""
    while vertex >= 0:
        tree[CHANGED, vertex] = now
        if paths.via[vertex] < 0:
            break
        use[paths.via[vertex] >> 1] = True
        vertex = graph.tail[paths.via[vertex]]
    return vertex
