"""An exchange in what an inner node buys: some elements become free, and others cease to be.

A purchase pays at a node only if most of its leaves use it, so no leaf finds it alone. Here the
leaf heuristic proposes it. On a graph, that extends the shared tree by a path, exchanges one of
its paths, or replaces it. The leaves respond in growing batches, and a bad proposal is dropped as
soon as a batch shows that (racing; Maron and Moore 1993).
"""

from typing import NamedTuple

import numpy as np

from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.solvers.core.purchase_timing import Usage
from kstage.solvers.local.sweeping import OWNED, Sweeper

#: The chance that a proposal serves one client of the node by another route.
_REROUTE_CHANCE = 0.4
#: The chance that it replaces all that the node owns. Any other proposal extends that.
_REPLACE_CHANCE = 0.2
#: In a proposal, a price is lowered by up to this fraction of what the leaves pay for it.
_DEMAND_DISCOUNT = 0.7
#: Each price is then lowered at random by up to this fraction.
_NOISE = 0.5
#: The chance that a proposal serves two new clients, not one.
_TWO_CLIENTS = 0.3
#: The chance that leaves revise all of their solution, not just what touches the exchange.
_THOROUGH = 0.6
#: The first batch has this many leaves.
_FIRST_BATCH = 8
#: A proposal is dropped once it seems to lose this many standard errors.
_MARGIN = 0.7
#: The standard deviation, between leaves, that is allowed for in the demand for an added element.
_DEMAND_DEVIATION = 0.3
#: The Python of one proposal takes as long as this many calls of a kernel.
_CALLS_PER_PROPOSAL = 6


class _Proposal(NamedTuple):
    added: Mask
    dropped: Mask

    @property
    def exchanged(self) -> Mask:
        return self.added | self.dropped


def exchange(sweeper: Sweeper, state: Usage, node: int) -> float:
    """Try one random exchange at `node`, and keep it if it pays. Returns the change in cost."""
    sweeper.count(calls=_CALLS_PER_PROPOSAL)
    inherited = sweeper.inherited(state, node)
    owned = inherited | (sweeper.price[node] < state.later[node])
    solution, replaced = _propose(sweeper, state, node, owned)
    proposal = _Proposal(solution & ~owned, replaced & ~solution & ~inherited)
    if not proposal.exchanged.any():
        return 0.0
    return _Race(sweeper, state, node, owned).run(proposal)


def _propose(sweeper: Sweeper, state: Usage, node: int, owned: Mask) -> tuple[Mask, Mask]:
    """A solution for a few clients, and the `owned` elements that it is to replace."""
    rng, problem, price = sweeper.rng, sweeper.priced.problem, sweeper.price[node]
    nothing = np.zeros(len(price), np.bool_)
    prices = price - _DEMAND_DISCOUNT * rng.random() * np.minimum(price, state.later[node])
    prices *= 1 - _NOISE * rng.random() * rng.random(len(price))
    kind = rng.random()
    if kind > _REROUTE_CHANCE + _REPLACE_CHANCE:
        prices[owned] *= OWNED
        return sweeper.solve(prices, _new_clients(sweeper, node), nothing), nothing
    prices[owned] *= rng.random()
    served = np.flatnonzero(problem.served(owned[None], np.arange(len(problem.clients)))[0])
    if kind > _REROUTE_CHANCE:
        kept = served[rng.random(len(served)) < rng.random() ** 2]
        clients = np.union1d(kept, _new_clients(sweeper, node)[: rng.integers(3)])
        return sweeper.solve(prices, clients, nothing), owned
    client = _some(rng, served, 1)
    route = sweeper.solve(price * np.where(owned, OWNED, 1.0), client, nothing) & owned
    prices[_some(rng, np.flatnonzero(route), 1)] += 2 * price[route].sum()
    return sweeper.solve(prices, client, nothing), route


def _new_clients(sweeper: Sweeper, node: int) -> Indices:
    """One or two clients: as likely those of a leaf below `node` as any of the problem's."""
    rng = sweeper.rng
    if rng.integers(2):
        pool = sweeper.tree.clients[_some(rng, sweeper.leaves(node), 1)[0]]
    else:
        pool = np.flatnonzero(sweeper.priced.problem.servable)
    return _some(rng, pool, 1 + (rng.random() < _TWO_CLIENTS))


def _some(rng: np.random.Generator, items: Indices, count: int) -> Indices:
    """Up to `count` random ones of `items`, in their order."""
    positions = {int(rng.random() * len(items)) for _ in range(min(count, len(items)))}
    return np.array([items[position] for position in sorted(positions)], np.int64)


class _Race:
    """One trial of a proposal on the leaves of `node`, which owns `owned` so far."""

    def __init__(self, sweeper: Sweeper, state: Usage, node: int, owned: Mask) -> None:
        tree = sweeper.tree
        self._sweeper, self._state, self._node, self._owned = sweeper, state, node, owned
        self._leaves = sweeper.rng.permutation(sweeper.leaves(node))
        self._mass = sweeper.mass[self._leaves] / sweeper.mass[self._leaves].sum()
        inner_below = node + np.flatnonzero(~tree.is_leaf[node : tree.end[node]])
        #: Only a node whose children are all leaves can be judged by a sample of them.
        self._has_only_leaves = len(inner_below) == 1
        self._inner = tree.path(node)[:-1] + inner_below.tolist()

    def run(self, proposal: _Proposal) -> float:
        """Keep the leaves' responses if they pay. Returns the change in cost."""
        sweeper, state, leaves = self._sweeper, self._state, self._leaves
        exchanged = np.flatnonzero(proposal.exchanged)
        focus = sweeper.every_element if sweeper.rng.random() < _THOROUGH else exchanged
        inner_before = state.later[self._inner]
        batches, paid = [], np.empty(len(leaves))
        change, done = 0.0, 0
        while done < len(leaves):
            end = self._next_end(done)
            batch = leaves[done:end]
            batches.append((batch, state.use[batch], state.later[batch]))
            paid[done:end] = state.later[batch] @ ~self._owned
            done = end
            change += self._respond(proposal, batch, focus)
            unwanted = proposal.added & ~self._wanted(done)
            if unwanted.any():
                proposal = proposal._replace(added=proposal.added & ~unwanted)
                if self._has_only_leaves and not proposal.exchanged.any():
                    break
                change += self._respond(proposal, leaves[:done], np.flatnonzero(unwanted))
            if done < len(leaves) and self._is_losing(proposal, paid[:done]):
                break
        else:
            change += sweeper.sweep(state, leaves, exchanged)
            if change <= 0:
                return change
        state.later[self._inner] = inner_before
        for batch, use, later in batches:
            state.use[batch], state.later[batch] = use, later
        return 0.0

    def _next_end(self, done: int) -> int:
        """Each batch doubles the sample, unless less than half as many leaves would be left."""
        end = max(2 * done, _FIRST_BATCH)
        return (
            end
            if self._has_only_leaves and end + end // 2 <= len(self._leaves)
            else len(self._leaves)
        )

    def _respond(self, proposal: _Proposal, leaves: Indices, focus: Indices) -> float:
        marginal = np.where(proposal.exchanged, 0.0, 1.0)
        full = proposal.dropped + OWNED * proposal.added
        return self._sweeper.sweep(self._state, leaves, focus, marginal=marginal, full=full)

    def _demand(self, done: int) -> Floats:
        """What all leaves would pay for each element, to judge by the first `done`."""
        later = self._state.later
        if done == len(self._leaves):
            return np.asarray(later[self._node])
        return np.asarray(later[self._leaves[:done]].sum(axis=0) / self._mass[:done].sum())

    def _wanted(self, done: int) -> Mask:
        """The elements that may yet be worth buying at the node."""
        doubt = _DEMAND_DEVIATION * (1 - done / len(self._leaves)) / np.sqrt(done)
        return np.asarray(self._demand(done) >= (1 - doubt) * self._sweeper.price[self._node])

    def _is_losing(self, proposal: _Proposal, paid: Floats) -> bool:
        """A paired test on the leaves that have responded, which had `paid` this much before."""
        done, price = len(paid), self._sweeper.price[self._node]
        given_up = proposal.dropped & (self._demand(done) <= price)
        owned = proposal.added | (self._owned & ~given_up)
        losses, mass = self._state.later[self._leaves[:done]] @ ~owned - paid, self._mass[:done]
        total = losses.sum() / mass.sum()
        error = np.linalg.norm(losses - total * mass) / mass.sum()
        error *= np.sqrt(1 - done / len(self._leaves))
        return bool(total + price @ proposal.added - price @ given_up >= _MARGIN * error)
