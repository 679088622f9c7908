"""The lower bound that a proof gives, for any problem, in Python's integers.

Only what a rule names is priced or stored, so memory follows the proof and not the table of prices.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple, Protocol

from kstage.bench.verification.schema import (
    ONE,
    Bound,
    Branch,
    Budget,
    Inequality,
    Invalid,
    Moats,
    Proof,
    Rule,
    Subproof,
    Terms,
    fixed,
    index,
)

#: Takes a node, columns and a factor. Gives their prices times that, rounded down; 0 for a fact.
Prices = Callable[[int, list[int], Fraction], list[int]]
#: By node and element: how much worse than the best it is to buy it there, and to wait.
Regrets = dict[int, dict[int, tuple[int, int]]]
#: Added to the price of a purchase that a branch forbids. Any value is sound; a large one is tight.
PENALTY = ONE**4
#: A proof with several bounds keeps this many derived inequalities for later ones.
_REMEMBERED = 2**15
#: Passing a node counts as this many steps of work.
_STEPS_PER_NODE = 10


class Rules(Protocol):
    """A problem's part of the verifier. `clients` are those of the rule's node, or of its leaves.

    The columns after the elements are its *facts*, which cost nothing and stay true below a node.
    """

    def serves(self, owned: set[int], clients: set[int]) -> bool: ...

    def derive(self, rule: Rule, parent: int, clients: set[int], budget: Budget) -> Inequality: ...


class Model:
    """A problem's rules on a tree, whose nodes are numbered in preorder."""

    def __init__(
        self,
        rules: Rules,
        elements: int,
        parent: list[int],
        clients: list[set[int]],
        budget: Budget,
    ) -> None:
        self.rules, self.elements, self.budget = rules, elements, budget
        self.parent, self.clients = parent, clients
        #: A node's subtree is the range from it to its end.
        self.end = list(range(1, len(parent) + 1))
        for node in reversed(range(1, len(parent))):
            self.end[parent[node]] = max(self.end[parent[node]], self.end[node])

    def lower_bound(self, prices: Prices, proof: Proof) -> Fraction:
        return _Check(self, prices, proof).lower_bound()

    def node(self, node: int) -> int:
        return index(node, len(self.parent), "node")

    def purchase(self, node: int, element: int) -> tuple[int, int]:
        return self.node(node), index(element, self.elements, "element")

    def path(self, node: int) -> Iterable[int]:
        """From `node` up to the root."""
        while node >= 0:
            yield node
            node = self.parent[node]


class _Sums(NamedTuple):
    """At a node: the terms on owning in its subtree and on buying there; its children's best."""

    owned: Terms
    bought: Terms
    waiting: Terms


class _Swept(NamedTuple):
    """What the rules at some `multipliers` come to, before the root decides."""

    multipliers: dict[int, float]
    constant: int
    at_root: _Sums


class _Check:
    """One proof, in its own scale of prices."""

    def __init__(self, model: Model, prices: Prices, proof: Proof) -> None:
        self._model, self._prices, self._proof = model, prices, proof
        self._scale = Fraction(2) ** proof.exponent * ONE**2
        bounds = sum(isinstance(step, Bound) and bool(step.multipliers) for step in proof.steps)
        self._inequality = lru_cache(_REMEMBERED if bounds > 1 else 0)(self._derive)
        #: By node and element, the penalties in force in the current branch.
        self._penalty: list[Terms] = [{} for _ in model.parent]
        #: By node, the elements that a branch has required, whose price may be negative.
        self._required: list[set[int]] = [set() for _ in model.parent]
        #: The last sweep. It holds until a penalty changes below the root.
        self._swept: _Swept | None = None

    def lower_bound(self) -> Fraction:
        model, bound = self._model, self._least_bound()
        if (
            step := fixed(self._proof.step) * ONE
        ):  # each plan costs a multiple, give or take the error
            error, elements = 0, list(range(model.elements))
            for node in range(len(model.parent)):
                on_sale = (price for price in self._price(node, elements) if price != PENALTY)
                error += sum(min(price % step, -price % step) for price in on_sale)
            bound = max(bound, -((error - bound) // step) * step - error)
        return max(bound, 0) / self._scale

    def _price(self, node: int, columns: list[int]) -> list[int]:
        self._model.budget.spend(_STEPS_PER_NODE + len(columns))
        return self._prices(node, columns, self._scale)

    def _least_bound(self) -> int:
        """Walk the branch-and-bound tree. Every plan falls under one of the `closed` bounds."""
        steps = self._proof.steps
        closed: list[int] = []
        penalties: list[tuple[int, int, int]] = []  # in force in the current branch
        pending: list[tuple[int, int, int, int, int]] = []  # second branches, still to be proved
        bound = 0  # what is proved of the current branch
        offset = 0  # makes up for the negative penalties on what it must buy

        def penalise(node: int, element: int, amount: int) -> None:
            self._penalise(node, element, amount)
            penalties.append((node, element, amount))

        for count, step in enumerate(steps, 1):
            if isinstance(step, Bound):
                value, surcharges = self._lagrangian(step)
                bound = max(bound, offset + value)
                for purchase, surcharge in surcharges.items():
                    closed.append(offset + value + surcharge)
                    penalise(*purchase, PENALTY)
            elif isinstance(step, Branch):
                purchase = self._model.purchase(step.node, step.element)
                pending.append((*purchase, len(penalties), bound, offset))
                penalise(*purchase, PENALTY)
            else:
                closed.append(bound)
                if not pending:
                    if count < len(steps):
                        raise Invalid("steps follow the end of the last branch")
                    return min(closed)
                node, element, kept, bound, offset = pending.pop()
                while len(penalties) > kept:
                    at, column, amount = penalties.pop()
                    self._penalise(at, column, -amount)
                penalise(node, element, -PENALTY)
                self._required[node].add(element)
                offset += PENALTY
        raise Invalid("a branch has no end")

    def _penalise(self, node: int, element: int, amount: int) -> None:
        self._penalty[node][element] = self._penalty[node].get(element, 0) + amount
        if node:
            self._swept = None

    def _lagrangian(self, step: Bound) -> tuple[int, dict[tuple[int, int], int]]:
        """The step's bound, and what each purchase that it excludes would add to that."""
        model = self._model
        excluded = [model.purchase(n, e) for n, own in step.excluded.items() for e in own]
        regrets: Regrets = defaultdict(dict)
        for node, element in excluded:
            for above in model.path(node):
                regrets[above][element] = 0, 0
        is_deep = any(node for node, _ in excluded)
        if is_deep or self._swept is None or self._swept.multipliers != step.multipliers:
            self._swept = self._sweep(step.multipliers, regrets)
        best = self._least_costs(0, self._swept.at_root, regrets[0])
        surcharges = {
            (node, element): sum(regrets[at][element][at != node] for at in model.path(node))
            for node, element in excluded
        }
        return self._swept.constant + sum(best.values()), surcharges

    def _sweep(self, multipliers: dict[int, float], regrets: Regrets) -> _Swept:
        """Take the nodes from the last up to the root, each rule just before it is needed."""
        model, constant = self._model, 0
        due = defaultdict(list)
        for position, multiplier in multipliers.items():
            due[self._last_node(position)].append((position, fixed(multiplier)))
        sums: dict[int, _Sums] = defaultdict(lambda: _Sums({}, {}, {}))
        for node in reversed(range(len(model.parent))):
            for position, weight in due.pop(node, ()):
                inequality = self._inequality(position)
                constant += weight * inequality.constant
                for at, terms in inequality.owned.items():
                    self._add(sums[at].owned, terms, weight)
                for at, terms in inequality.bought.items():
                    self._add(sums[at].bought, terms, weight)
            if node:
                own, above = sums[node], sums[model.parent[node]]
                self._add(above.owned, own.owned, 1)
                self._add(above.waiting, self._least_costs(node, own, regrets[node]), 1)
                del sums[node]
        return _Swept(multipliers, constant, sums[0])

    def _least_costs(self, node: int, sums: _Sums, regrets: dict[int, tuple[int, int]]) -> Terms:
        """By column, the lesser of buying it at `node` and waiting. Fills in the `regrets`."""
        owned, bought, waiting = sums
        columns = list({*owned, *bought, *waiting, *self._required[node], *regrets})
        penalty, best = self._penalty[node], {}
        for column, price in zip(columns, self._price(node, columns), strict=True):
            buy = price + penalty.get(column, 0) - owned.get(column, 0) - bought.get(column, 0)
            later = waiting.get(column, 0)
            if least := buy if buy < later else later:
                best[column] = least
            if column in regrets:
                regrets[column] = buy - least, later - least
        return best

    def _add(self, sums: Terms, terms: Terms, weight: int) -> None:
        self._model.budget.spend(len(terms))
        for column, coefficient in terms.items():
            sums[column] = sums.get(column, 0) + weight * coefficient

    def _last_node(self, position: int) -> int:
        """The last node at which a rule has terms."""
        model, rules = self._model, self._proof.rules
        rule = rules[index(position, len(rules), "rule")]
        if isinstance(rule, Moats):
            return model.node(max(rule.leaves, default=0))
        node = model.node(rule.node)
        return model.end[node] - 1 if isinstance(rule, Subproof) else node

    def _derive(self, position: int) -> Inequality:
        model, rule = self._model, self._proof.rules[position]
        if isinstance(rule, Subproof):
            return self._subproof(rule)
        if not isinstance(rule, Moats):
            parent, clients = model.parent[rule.node], model.clients[rule.node]
            return model.rules.derive(rule, parent, clients, model.budget)
        # What the nodes above the leaves buy serves all their clients, as if one node bought it.
        model.budget.spend(sum(len(model.clients[leaf]) + 1 for leaf in rule.leaves))
        clients = {client for leaf in rule.leaves for client in model.clients[leaf]}
        constant, _, at_one_node = model.rules.derive(rule, -1, clients, model.budget)
        nodes = {node for leaf in rule.leaves for node in model.path(leaf)}
        return Inequality(constant, {}, dict.fromkeys(nodes, at_one_node[0]))

    def _subproof(self, rule: Subproof) -> Inequality:
        """What a plan pays in the node's subtree, with the rule's prices for what the node owns."""
        model, top = self._model, rule.node
        if not top or len(rule.prices) != model.elements:
            raise Invalid("a subproof needs a node below the root, and a price for each element")
        below, elements = range(top + 1, model.end[top]), list(range(model.elements))
        model.budget.spend(model.elements)
        rows = {top: dict(enumerate(map(fixed, rule.prices)))}
        for node in below:
            prices = enumerate(self._price(node, elements))
            rows[node] = {element: price // ONE for element, price in prices}

        def inner_prices(node: int, columns: list[int], factor: Fraction) -> list[int]:
            row, (times, over) = rows[top + node], (factor / ONE).as_integer_ratio()
            return [row.get(column, 0) * times // over for column in columns]

        parent = [-1] + [model.parent[node] - top for node in below]
        clients = model.clients[top : model.end[top]]
        subtree = Model(model.rules, model.elements, parent, clients, model.budget)
        least = subtree.lower_bound(inner_prices, rule.proof)
        return Inequality(int(least * ONE), {top: rows[top]}, {node: rows[node] for node in below})
