"""The policy `primal-dual`: Results 3, 4 and 5, which see the whole tree and need no LP."""

from collections.abc import Iterable

from kstage.frameworks.policy import FixedPolicy, Guarantee
from kstage.instances import Instance, NotApplicableError
from kstage.instances.support.arrays import Mask
from kstage.solvers.core.duality import PrimalDual
from kstage.solvers.core.toolkit import algorithm_for, toolkit_for


class PrimalDualPolicy(FixedPolicy):
    """Raise a dual for each client of each scenario, and buy what those duals pay for."""

    name = "primal-dual"

    def guarantee(self, instance: Instance) -> Guarantee:
        proof = self._algorithm(instance).proof(instance)
        caveat = proof.caveat or algorithm_for(instance.problem).caveat()
        return Guarantee(None, caveat) if caveat else Guarantee(proof.bound, proof.result)

    def build(self, instance: Instance) -> Iterable[Mask]:
        plan, _ = self._algorithm(instance).primal_dual(instance)
        return plan.masks(instance)

    def _algorithm(self, instance: Instance) -> PrimalDual:
        algorithm = toolkit_for(instance.problem).primal_dual
        if algorithm is None:
            kind = instance.problem.kind
            raise NotApplicableError(f"{self.name}: there is no primal-dual algorithm for {kind}")
        return algorithm
