"""What `solve` returns."""

from dataclasses import dataclass, field
from enum import StrEnum

from kstage.instances import InputError, Instance, Plan
from kstage.instances.support.display import Described, Fields
from kstage.solvers.core.clock import Work


class Status(StrEnum):
    """How a proof ended: `OPTIMAL` if the gap is closed, and `LIMIT` if there is only a bracket.

    Examples
    --------
    >>> Status.OPTIMAL == "optimal"
    True
    """

    OPTIMAL = "optimal"
    LIMIT = "limit"


@dataclass(frozen=True, repr=False)
class Optimum(Described):
    """What is known of Z*: it lies between `lower_bound` and `objective`.

    Parameters
    ----------
    status : Status
        Whether the two are proved to be equal.
    objective : float or None
        The expected cost of `plan`. None if no plan was found in time.
    lower_bound : float
        No plan costs less.
    plan : Plan or None
        The best plan found.
    seconds : float
        The wall time of the solve.
    method : str
        "decomposition" or "extensive": the method that closed the gap, or else the last that ran.
    reason : str, optional
        Why a gap is left, if one is.
    instance_digest : str, optional
        The `Instance.digest` of what was solved. Without it, `require_for` accepts any instance.
    work : object, optional
        What the decomposition did: `nodes`, `free_purchases` (summed over the nodes), `lp_solves`,
        `simplex_iterations`, `first_order_iterations` and `root_gap`. With that method and one
        thread, each solve gives the same.

    Examples
    --------
    A bracket from the literature, to pass to `evaluate`:

    >>> known = Optimum(Status.LIMIT, 100.0, 98.0, None, 0.0, "published")
    >>> known.proved, round(known.gap, 6)
    (False, 0.02)
    """

    status: Status
    objective: float | None
    lower_bound: float
    plan: Plan | None
    seconds: float
    method: str
    reason: str | None = None
    instance_digest: str | None = field(default=None, compare=False)
    work: Work | None = field(default=None, compare=False)

    @property
    def proved(self) -> bool:
        """Whether `objective` is Z*, to a relative gap of 1e-9."""
        return self.status is Status.OPTIMAL

    @property
    def gap(self) -> float | None:
        """The width of the bracket, as a part of `objective`. None if there is no plan."""
        if self.objective is None:
            return None
        return 1 - self.lower_bound / self.objective if self.objective else 0.0

    def require_for(self, instance: Instance) -> None:
        """Raise `InputError` if this is the optimum of other content than `instance`."""
        if self.instance_digest not in (None, instance.digest):
            which = repr(instance.name) if instance.name else "this one"
            raise InputError(
                f"optimum: it belongs to another instance than {which}; solve this one for its own"
            )

    def _summary(self) -> Fields:
        if self.proved:
            known: Fields = [("objective", self.objective)]
        else:
            known = [("lower_bound", self.lower_bound), ("objective", self.objective)]
        return [("status", self.status), *known, ("method", self.method)]
