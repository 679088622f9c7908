"""What boosted sampling asks of an algorithm (the paper's Definitions 2 to 7)."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from kstage.instances import PolicyError, Problem
from kstage.instances.support.arrays import Floats, Indices, Mask
from kstage.instances.support.plugins import fault_in
from kstage.instances.support.values import as_number, brief

AnyProblem = TypeVar("AnyProblem", bound=Problem)

#: States × elements: what is paid for. Fractions with partial payments, else booleans.
Paid = NDArray[Any]


@dataclass(frozen=True, kw_only=True)
class Claims:
    """What an algorithm declares of itself. Every bound is derived from these.

    A factor that is not a finite number, or is too small, raises `InputError`.

    Parameters
    ----------
    alpha : float
        It pays at most α times the sum of the shares (Definition 7). At least 1.
    c_strictness : float
        β of Definition 6.
    strictness : float
        β of Definition 5.
    cross_monotone : bool
        Whether no share rises when clients are added (Definition 3).
    strict_for_any_solution : bool, default False
        Whether it stays strict when any solution for S stands in for its own, such as the optimum.

    Examples
    --------
    >>> Claims(alpha=2, c_strictness=1, strictness=2, cross_monotone=True).alpha
    2
    """

    alpha: float
    c_strictness: float
    strictness: float
    cross_monotone: bool
    strict_for_any_solution: bool = False

    def __post_init__(self) -> None:
        as_number(self.alpha, "Claims.alpha", "factor", least=1)
        as_number(self.c_strictness, "Claims.c_strictness", "factor")
        as_number(self.strictness, "Claims.strictness", "factor")


@dataclass(frozen=True)
class Solution:
    """What a cost-sharing algorithm returns.

    Parameters
    ----------
    purchases : sequence of int
        The indices of elements that serve the clients, the free ones included.
    shares : sequence of float
        Each client's share ξ, in the order in which the clients were given.
    payments : ndarray, optional
        The amount paid towards every element, if some are paid only in part.

    Examples
    --------
    >>> Solution(purchases=[0, 2], shares=[1.5]).purchases
    [0, 2]
    """

    purchases: Sequence[int] | Indices
    shares: Sequence[float] | Floats
    payments: Floats | None = None


class CostSharing(ABC, Generic[AnyProblem]):
    """A deterministic cost-sharing algorithm. A subclass sets `claims` and implements `solve`.

    Parameters
    ----------
    problem : Problem

    Attributes
    ----------
    claims : Claims
        The factors that it claims, which `kstage.bench.audit` tests.
    partial_payments : bool
        Whether `Solution.payments` carry over to later stages.

    Examples
    --------
    >>> from kstage.instances import VertexCover
    >>> class BothEnds(CostSharing):
    ...     claims = Claims(alpha=2, c_strictness=2, strictness=2, cross_monotone=False)
    ...     def solve(self, prices, clients):
    ...         return Solution(self.problem.ends[clients].ravel(), [0.0] * len(clients))
    >>> algorithm = BothEnds(VertexCover({"u": 1, "v": 3}, [("u", "v")]))
    >>> paid = algorithm.nothing_paid()
    >>> algorithm.augment(algorithm.problem.costs, paid, np.array([[True]]))
    >>> paid.tolist()
    [[True, True]]
    """

    claims: ClassVar[Claims]
    partial_payments: ClassVar[bool] = False
    #: The algorithm of `boosted-ordered` for the same problem, if there is one.
    _ordered: ClassVar["type[CostSharing] | None"] = None

    def __init__(self, problem: AnyProblem) -> None:
        self.problem = problem

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # A compiled `augment` would silently bypass a subclass's own `solve`.
        if {"solve", "partial_payments"} & vars(cls).keys() and "augment" not in vars(cls):
            cls.augment = CostSharing.augment  # type: ignore[method-assign]

    @abstractmethod
    def solve(self, prices: Floats, clients: Indices) -> Solution:
        """Serve `clients`, which index `problem.clients`, and give their cost shares.

        `prices` has one for each element, and what is owned costs 0.
        """

    def caveat(self) -> str | None:
        """Why the claims do not apply to this problem's data; None if they apply."""
        return None

    def bound_optimum(self, clients: Indices) -> float:
        """Bound from below what serving `clients` costs, at the problem's own costs.

        By default it is the sum of their shares. Lemma 1 turns it into a bound on Z*.
        """
        return float(np.sum(self.solve(self.problem.costs, clients).shares))

    def _worst_excess(self, prices: Floats, clients: Indices, cost: float) -> float:
        """What the `caveat` may add to serving some of `clients`, if serving all costs `cost`."""
        return 0.0

    @property
    def compiled(self) -> bool:
        """Whether it has an `augment` of its own, which does not call `solve` for each row."""
        return type(self).augment is not CostSharing.augment

    def nothing_paid(self, states: int = 1) -> Paid:
        """The `paid` that `augment` starts from: a row of zeros for each of the `states`."""
        dtype = np.float64 if self.partial_payments else np.bool_
        return np.zeros((states, len(self.problem.costs)), dtype)

    def augment(self, prices: Floats, paid: Paid, demand: Mask) -> None:
        """Add to each row of `paid` what serves the same row of `demand`.

        `paid` (states × elements) has the part of the full `prices` that is paid, and is changed in
        place. `demand` (states × clients) marks who is to be served. Raises `PolicyError` if
        `solve` raises, or returns something other than element indices and payments.
        """
        for row, wanted in zip(paid, demand, strict=True):
            if not wanted.any():
                continue
            try:
                solution = self.solve(prices * (1.0 - row), np.flatnonzero(wanted))
                purchases = element_indices(solution.purchases, len(prices))
                if self.partial_payments and solution.payments is not None:
                    gain = np.divide(solution.payments, np.where(prices > 0, prices, np.inf))
                    if not (gain >= 0).all():
                        raise ValueError("a payment is negative or not a number")
                    row[:] = np.minimum(1.0, row + gain)
            except (Exception, SystemExit) as error:
                raise PolicyError(f"{type(self).__name__}.solve: {fault_in(error)}") from error
            row[purchases] = 1


def element_indices(chosen: Any, elements: int) -> Indices:
    """Check what a user's code chose to buy: any iterable of element indices."""
    return as_indices(chosen, elements, "elements to buy")


def as_indices(chosen: Any, count: int, what: str) -> Indices:
    """`chosen` as an array of indices below `count`. Names and masks are refused."""
    if not isinstance(chosen, Iterable):
        raise TypeError(f"expected a list of the indices of the {what}, but got {brief(chosen)}")
    if not (isinstance(chosen, np.ndarray) and chosen.ndim == 1 and chosen.dtype.kind in "iu"):
        chosen = list(chosen)
        for index in chosen:
            if isinstance(index, bool) or not isinstance(index, int | np.integer):
                raise TypeError(f"expected the indices of the {what}, but got {brief(index)}")
    indices = np.array(chosen, np.int64)
    if indices.size and not 0 <= indices.min() <= indices.max() < count:
        raise IndexError(f"the indices of the {what} must lie between 0 and {count - 1}")
    return indices
