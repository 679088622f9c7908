"""Quick randomised heuristics for one leaf. Each turns the solution `use` into another."""

import numpy as np

from kstage.instances.arrays import Floats, Indices, Mask, kernel
from kstage.instances.problems.facility import Links
from kstage.instances.problems.steiner import Graph
from kstage.solvers.heap import pop, push


@kernel
def reconnect(
    graph: Graph, prices: Floats, clients: Indices, use: Mask, rng: np.random.Generator
) -> None:
    """Grow a tree along shortest paths from a random terminal, then span and prune its vertices."""
    vertices = len(graph.start) - 1
    terminal = np.zeros(vertices, np.bool_)
    terminal[0], missing = True, 0
    for client in clients:
        missing += not terminal[client]
        terminal[client] = True
    # A random discount on the old tree's edges ranges from a small repair to a fresh start.
    length, discount = prices.copy(), max(0.0, 1.5 * rng.random() - 0.5)
    for edge in range(len(use)):
        if use[edge]:
            length[edge] *= 1 - discount * rng.random()
            use[edge] = False
    pick = int(rng.random() * (len(clients) + 1))
    source = clients[pick] if pick < len(clients) else 0
    keys = np.empty(2 * (len(graph.tail) + vertices))
    items = np.empty(len(keys), np.int64)
    distance, via = np.full(vertices, np.inf), np.full(vertices, -1)
    inside = np.zeros(vertices, np.bool_)
    distance[source], inside[source] = 0.0, True
    size = push(keys, items, 0, 0.0, source)
    while missing and size:
        if size > len(keys) // 2:
            size = 0
            for vertex in range(vertices):
                if distance[vertex] < np.inf:
                    size = push(keys, items, size, distance[vertex], vertex)
        reached, vertex = keys[0], items[0]
        size = pop(keys, items, size)
        if reached > distance[vertex]:
            continue
        if terminal[vertex] and not inside[vertex]:
            while not inside[vertex]:
                distance[vertex], inside[vertex] = 0.0, True
                missing -= terminal[vertex]
                size = push(keys, items, size, 0.0, vertex)
                vertex = graph.tail[via[vertex]]
            continue
        for slot in range(graph.start[vertex], graph.start[vertex + 1]):
            arc = graph.arcs[slot]
            head = graph.tail[arc ^ 1]
            if reached + length[arc >> 1] < distance[head]:
                distance[head], via[head] = reached + length[arc >> 1], arc
                size = push(keys, items, size, distance[head], head)
    order, count = np.empty(vertices, np.int64), 0
    distance[:] = np.inf
    size = push(keys, items, 0, 0.0, 0)
    while size:
        vertex = items[0]
        size = pop(keys, items, size)
        if inside[vertex]:
            inside[vertex], order[count] = False, vertex
            count += 1
            for slot in range(graph.start[vertex], graph.start[vertex + 1]):
                arc = graph.arcs[slot]
                head = graph.tail[arc ^ 1]
                if inside[head] and prices[arc >> 1] < distance[head]:
                    distance[head], via[head] = prices[arc >> 1], arc
                    size = push(keys, items, size, distance[head], head)
    for position in range(count - 1, 0, -1):
        if terminal[order[position]]:
            arc = via[order[position]]
            use[arc >> 1] = terminal[graph.tail[arc]] = True


@kernel
def relocate(
    links: Links, prices: Floats, clients: Indices, use: Mask, rng: np.random.Generator
) -> None:
    """Open, close or swap facilities, the best move first, until none helps."""
    first = links.facilities
    is_open = use[:first].copy()
    for client in clients:
        if not _reachable(links, client, is_open):
            choices = links.start[client + 1] - links.start[client]
            is_open[links.facility[links.start[client] + int(rng.random() * choices)]] = True
    if first and rng.random() < 0.3:
        is_open[int(rng.random() * first)] = True
    nearest = np.empty(len(clients), np.int64)
    gain, slot = np.empty(first), np.empty(first, np.int64)
    for _ in range(4 * first + 1):
        opened = 0
        for facility in range(first):
            gain[facility] = prices[facility] if is_open[facility] else -prices[facility]
            slot[facility] = opened
            opened += is_open[facility]
        # A swap gains what its two halves do, plus this (Resende and Werneck).
        extra = np.zeros((opened, first))
        total = 0.0
        for position, client in enumerate(clients):
            best = second = np.inf
            dearest = 0.0
            for link in range(links.start[client], links.start[client + 1]):
                facility, distance = links.facility[link], prices[first + link]
                dearest = max(dearest, distance + prices[facility])
                if is_open[facility] and distance < best:
                    best, second, nearest[position] = distance, best, link
                elif is_open[facility] and distance < second:
                    second = distance
            home, stranded = links.facility[nearest[position]], second == np.inf
            if stranded:
                # No saving makes it worth closing a client's last facility.
                second = 2 * (dearest + prices[home])
            gain[home] -= second - best
            total += best + prices[home]
            for link in range(links.start[client], links.start[client + 1]):
                facility, distance = links.facility[link], prices[first + link]
                if not is_open[facility] and distance < second:
                    gain[facility] += max(0.0, best - distance)
                    extra[slot[home], facility] += second - max(best, distance)
        most, enter, leave = 1e-9 * total, -1, -1
        for facility in range(first):
            if gain[facility] > most:
                most, enter, leave = gain[facility], facility, facility
            if is_open[facility]:
                for other in range(first):
                    swap = gain[facility] + gain[other] + extra[slot[facility], other]
                    if not is_open[other] and swap > most:
                        most, enter, leave = swap, other, facility
        if enter < 0:
            break
        is_open[enter] = not is_open[enter]
        if leave != enter:
            is_open[leave] = False
        stuck = False
        for client in clients:
            stuck |= not _reachable(links, client, is_open)
        if stuck:
            break
    use[:] = False
    for chosen in nearest:
        use[first + chosen] = use[links.facility[chosen]] = True


@kernel
def _reachable(links: Links, client: int, is_open: Mask) -> bool:
    link = links.start[client]
    while link < links.start[client + 1] and not is_open[links.facility[link]]:
        link += 1
    return link < links.start[client + 1]


@kernel
def recover(
    ends: Indices, prices: Floats, clients: Indices, use: Mask, rng: np.random.Generator
) -> None:
    """Fold vertices of degree 1, which is exact on forests, and be greedy where cycles remain."""
    vertices = len(prices)
    start = np.zeros(vertices + 2, np.int64)
    for edge in clients:
        start[ends[edge, 0] + 2] += 1
        start[ends[edge, 1] + 2] += 1
    degree = start[2:].copy()
    for vertex in range(vertices):
        start[vertex + 2] += start[vertex + 1]
    neighbours = np.empty(2 * len(clients), np.int64)
    weight, loyalty = prices.copy(), 1 + rng.random()
    for edge in clients:
        for side in range(2):
            neighbours[start[ends[edge, side] + 1]] = ends[edge, 1 - side]
            start[ends[edge, side] + 1] += 1
        if ends[edge, 0] == ends[edge, 1]:
            weight[ends[edge, 0]] = -1.0
    # A folded vertex is in the cover unless its partner is; a chosen one has no partner.
    partner, order, removed = np.full(vertices, -1), np.empty(vertices, np.int64), 0
    ready, waiting = np.empty(vertices + len(neighbours), np.int64), 0
    for vertex in range(vertices):
        if degree[vertex] == 1 or (degree[vertex] and weight[vertex] <= 0):
            ready[waiting] = vertex
            waiting += 1
    while True:
        vertex = -1
        if waiting:
            waiting -= 1
            vertex = ready[waiting]
            if not degree[vertex]:
                continue
        else:
            most = -1.0
            for candidate in range(vertices):
                if degree[candidate]:
                    relief = 0.0
                    for other in neighbours[start[candidate] : start[candidate + 1]]:
                        if degree[other]:
                            relief += weight[other] / degree[other]
                    score = relief / weight[candidate] * (1 + 0.3 * rng.random())
                    score *= loyalty if use[candidate] else 1.0
                    if score > most or vertex < 0:
                        most, vertex = score, candidate
            if vertex < 0:
                break
        fold = degree[vertex] == 1 and weight[vertex] > 0
        degree[vertex], order[removed] = 0, vertex
        removed += 1
        for other in neighbours[start[vertex] : start[vertex + 1]]:
            if degree[other]:
                degree[other] -= 1
                if fold:
                    partner[vertex] = other
                    weight[other] -= weight[vertex]
                if degree[other] == 1 or weight[other] <= 0:
                    ready[waiting] = other
                    waiting += 1
    for vertex in range(vertices):
        use[vertex] = weight[vertex] <= 0 and start[vertex] < start[vertex + 1]
    for position in range(removed - 1, -1, -1):
        vertex = order[position]
        use[vertex] = partner[vertex] < 0 or not use[partner[vertex]]
    for vertex in range(vertices):
        if use[vertex]:
            use[vertex] = False
            for other in neighbours[start[vertex] : start[vertex + 1]]:
                if not use[other]:
                    use[vertex] = True
                    break
