"""What the measuring code asks of a policy."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Literal, Self

import numpy as np

from kstage.instances import LimitError, PolicyError
from kstage.instances.instance import Instance, as_instance
from kstage.instances.plan import Plan, check_many
from kstage.instances.processes.base import as_generator
from kstage.instances.support.arrays import Floats, Mask
from kstage.solvers import CostSharing
from kstage.solvers.core.plans import without_free_extras
from kstage.solvers.core.toolkit import algorithm_for

#: The most memory that one batch of runs may hold.
_BATCH_BYTES = 2**28
#: The most runs in one batch.
_BATCH_RUNS = 1000
#: A run's bytes for each element and stage: two masks of what it owns, and one of what it has paid.
_MASK_BYTES = 3
#: The same with partial payments, where what it has paid is a float.
_PAYMENT_BYTES = 10
#: The bytes that a run's sample takes for each client and each tree node.
_SAMPLE_BYTES = 32

#: Whether a policy is shown the whole tree at once, or decides one node at a time.
Sees = Literal["tree", "node"]
#: Tests and prices the purchases of so many runs, as `TreePolicy.checked` does.
Checker = Callable[[Instance, Iterator[Mask], int], Floats]


@dataclass(frozen=True)
class Guarantee:
    """What a policy claims of its expected cost on one instance.

    Parameters
    ----------
    bound : float or None
        The most that the expected cost may be, as a multiple of Z*. None if nothing is claimed.
    reason : str
        The source of the bound, or why there is none.
    improved_bound : float, optional
        A tighter bound than the paper's `bound`, where kstage's manual proves one.

    Examples
    --------
    >>> from kstage.frameworks import get_policy
    >>> from kstage.instances import generate
    >>> get_policy("boosted").guarantee(generate("steiner-tree", size=6, stages=3))
    Guarantee(bound=6.0, reason='Theorem 6', improved_bound=None)
    """

    bound: float | None
    reason: str
    improved_bound: float | None = None

    @property
    def tightest(self) -> float | None:
        """The bound that verdicts judge, since a cost within it is within both."""
        return self.improved_bound or self.bound


class TreePolicy(ABC):
    """A rule that yields a plan for the whole scenario tree, at random or not."""

    name: str
    sees: Sees = "tree"
    #: Whether every run yields the same plan.
    deterministic = False
    #: Whether its plans depend on the time limit that `limited` sets.
    timed = False
    #: The user's cost-sharing algorithm, in place of the problem's own.
    algorithm: type[CostSharing] | None = None
    #: The built-in policy's name, without parameters or label. None for a user's policy.
    kind: str | None = None
    #: The parameters that were given in brackets after its name.
    parameters: Mapping[str, object] = MappingProxyType({})
    #: The module that was loaded because the user named it.
    module: str | None = None

    @property
    def built_in(self) -> bool:
        return self.kind is not None

    @abstractmethod
    def purchases(self, instance: Instance, runs: int, rng: np.random.Generator) -> Iterator[Mask]:
        """For each node in preorder, what each run buys there (runs × elements)."""

    def guarantee(self, instance: Instance) -> Guarantee:
        """Its bound on `instance`. Raises `NotApplicableError` if it is not for such instances."""
        return Guarantee(None, f"no bound is claimed for {self.name}")

    def default_runs(self, instance: Instance) -> int:
        return 100

    def too_large(self, instance: Instance) -> str | None:
        """Why the size of `instance` makes a measurement hopeless, if it does."""
        return None

    def limited(self, time_limit: float | None, timeout: float | None = None) -> Self:
        """The policy, told to search for `time_limit` seconds; see `PlanPolicy.limited`."""
        return self

    @property
    def limit(self) -> float | None:
        """The seconds that each run is given, if it goes by the clock."""
        return None

    def entered(self, seed: int, contest_limit: float | None) -> Self:
        """The policy as a campaign runs it, on one core and under the user's `contest_limit`."""
        return self

    def files_digest(self, instance: Instance) -> str:
        """A digest of the files, other than Python modules, that its plans depend on."""
        return ""

    def expectation(self, instance: Instance, work: float) -> Floats:
        """The exact expected cost of each stage. Raises `LimitError` past `work` steps."""
        if not self.deterministic:
            raise LimitError(
                f"{self.name}: its exact expected cost cannot be computed; sample it with --runs N"
            )
        return self.costs(instance, 1, np.random.default_rng(0))[0]

    def chance_to_buy(self, instance: Instance) -> Floats:
        """For each node, an upper bound on the probability that a run pays anything there."""
        return np.ones(len(instance.tree))

    def mean_draws(self, instance: Instance) -> float | None:
        """The expected number of draws for its first decision, if it samples."""
        return None

    def costs(
        self,
        instance: Instance,
        runs: int,
        rng: np.random.Generator,
        checker: Checker | None = None,
    ) -> Floats:
        """The cost of each run (runs × stages), averaged over any coin that allows it exactly."""
        return (checker or self.checked)(instance, self.purchases(instance, runs, rng), runs)

    def checked(self, instance: Instance, purchases: Iterator[Mask], runs: int) -> Floats:
        """What the checker finds that each run's `purchases` cost (runs × stages)."""
        costs, fault = check_many(instance, purchases, runs)
        if fault is not None:
            raise PolicyError(f"{self.name}: its plan is infeasible: {fault}")
        return costs

    def plan(self, instance: Instance, rng: np.random.Generator | int = 0) -> Plan:
        """The plan of one run, from a generator or a seed."""
        purchases = self.purchases(as_instance(instance), 1, as_generator(rng))
        plan = Plan.from_masks(bought[0] for bought in purchases)
        return without_free_extras(instance, plan) if self.built_in else plan

    def __repr__(self) -> str:
        return f"<policy {self.name}>"


class FixedPolicy(TreePolicy):
    """A policy whose plan depends on the instance alone."""

    deterministic = True

    @abstractmethod
    def build(self, instance: Instance) -> Iterable[Mask]:
        """What is bought at each node, in preorder."""

    def purchases(self, instance: Instance, runs: int, rng: np.random.Generator) -> Iterator[Mask]:
        return (np.tile(bought, (runs, 1)) for bought in self.build(instance))


def batches(instance: Instance, runs: int) -> list[int]:
    """`runs`, split to fit in memory. The larger a batch, the more subproblems its runs share."""
    problem, tree = instance.problem, instance.tree
    per_element = _PAYMENT_BYTES if algorithm_for(problem).partial_payments else _MASK_BYTES
    per_run = per_element * (tree.stages + 1) * len(problem.costs)
    per_run += _SAMPLE_BYTES * (len(problem.clients) + len(tree))
    size = min(max(_BATCH_BYTES // per_run, 1), _BATCH_RUNS)
    return [min(size, runs - done) for done in range(0, runs, size)]
