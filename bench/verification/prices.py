"""An instance's prices as exact fractions, computed as they are asked for."""

from fractions import Fraction
from functools import lru_cache

from kstage.bench.verification.bounds import PENALTY
from kstage.instances import Instance
from kstage.instances.support.arrays import Floats

#: The prices of all nodes are kept if they are no more than this many.
_REMEMBERED = 3_000_000


class ExactPrices:
    """`client_of` has the client of each element after the listed ones: of each connection.

    With `parts`, the elements are those of a reduced graph, and each costs what its parts do.
    """

    def __init__(
        self, instance: Instance, client_of: list[int], parts: list[list[int]] | None = None
    ) -> None:
        problem, tree = self._problem, self._tree = instance.problem, instance.tree
        self._parts = parts
        self._elements = len(problem.costs if parts is None else parts)
        self._costs = self._exact(problem.costs)
        #: By node: the probability of reaching it, and its inflation since the root.
        self._reach, self._inflation = {-1: Fraction(1)}, {-1: Fraction(1)}
        for node, parent in enumerate(tree.parent.tolist()):
            self._reach[node] = self._reach[parent] * Fraction(tree.probability[node])
            self._inflation[node] = self._inflation[parent] * Fraction(tree.inflation[node])
        self._is_small = len(tree) * self._elements <= _REMEMBERED
        self._row = lru_cache(len(tree))(self._whole_row)
        self._client = client_of

    def on_sale(self, node: int) -> int:
        """With final connections, only the first elements are sold before a leaf."""
        is_early = self._problem.deferred and not self._tree.is_leaf[node]
        return self._problem.listed if is_early else self._elements

    def __call__(self, node: int, columns: list[int], factor: Fraction) -> list[int]:
        """Times `factor`, rounded down. What is not on sale costs `PENALTY`, and a fact nothing."""
        if self._is_small:
            row, elements = self._row(node, factor), self._elements
            return [row[column] if column < elements else 0 for column in columns]
        return self._rounded(node, columns, factor)

    def cost(self, node: int, elements: list[int]) -> Fraction:
        """What a node pays for `elements`, which are on sale there."""
        sums: dict[int, int] = {}
        for top, bottom in self._ratios(node, elements, Fraction(1)):
            sums[bottom] = sums.get(bottom, 0) + top
        return sum((Fraction(top, bottom) for bottom, top in sums.items()), Fraction(0))

    def _exact(self, costs: Floats) -> tuple[list[int], int]:
        whole, unit = numerators(costs.tolist())
        if self._parts is not None:
            whole = [sum(whole[part] for part in own) for own in self._parts]
        return whole, unit

    def _whole_row(self, node: int, factor: Fraction) -> list[int]:
        return self._rounded(node, list(range(self._elements)), factor)

    def _rounded(self, node: int, columns: list[int], factor: Fraction) -> list[int]:
        on_sale, elements = self.on_sale(node), self._elements
        ratios = iter(
            self._ratios(node, [column for column in columns if column < on_sale], factor)
        )
        return [
            int.__floordiv__(*next(ratios)) if column < on_sale else PENALTY * (column < elements)
            for column in columns
        ]

    def _ratios(self, node: int, elements: list[int], factor: Fraction) -> list[tuple[int, int]]:
        """The numerators and the denominators of the prices of `elements`, times `factor`."""
        problem, tree, listed = self._problem, self._tree, self._problem.listed
        costs, unit = self._costs
        own, own_unit = self._exact(tree.costs[node]) if node in tree.costs else self._costs
        factor *= self._reach[node]
        times, over = (factor * self._inflation[node] / own_unit).as_integer_ratio()
        # The other elements are connections. Final ones are not inflated.
        factor *= (1 if problem.deferred else self._inflation[node]) / Fraction(unit)
        quantities = {}
        if node in tree.quantities:
            ordered = zip(tree.clients[node].tolist(), tree.quantities[node].tolist(), strict=True)
            quantities = {
                j: (factor * Fraction(amount)).as_integer_ratio() for j, amount in ordered
            }
        plain, ratios = factor.as_integer_ratio(), []
        for element in elements:
            if element < listed:
                ratios.append((own[element] * times, over))
            else:
                top, bottom = quantities.get(self._client[element - listed], plain)
                ratios.append((costs[element] * top, bottom))
        return ratios


def numerators(numbers: list[float]) -> tuple[list[int], int]:
    """The numerators of `numbers` over their common denominator, a power of two; and that."""
    ratios = [number.as_integer_ratio() for number in numbers]
    unit = max((bottom for _, bottom in ratios), default=1)
    return [top * (unit // bottom) for top, bottom in ratios], unit
