"""The claims of one algorithm on one instance, each measured and made into a `Finding`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kstage.bench.auditing.cases import WorstCase
from kstage.bench.auditing.definitions import Case, Definition, Sides, definitions
from kstage.bench.auditing.findings import Audit, Coverage, Finding, Names, Witness
from kstage.bench.auditing.lemmas import Expectations, Lemmas
from kstage.bench.auditing.subject import Clients, Subject
from kstage.bench.evaluation.arguments import as_time_limit
from kstage.frameworks.catalog import AlgorithmSpec, get_algorithm
from kstage.frameworks.paper.bounds import outside_model
from kstage.frameworks.policy import as_instance
from kstage.instances.errors import InputError
from kstage.instances.instance import Instance
from kstage.instances.support.values import as_choice, as_count, brief
from kstage.solvers.exact.solving import Optimum, solve

_RESIDUAL = "-residual"


@dataclass(frozen=True)
class _Lemma:
    quantity: str
    limit: float
    unclaimed: str | None


class Auditor:
    """`claims` holds all that there is to test of `algorithm`, by name."""

    def __init__(
        self, instance: Instance, algorithm: AlgorithmSpec, seed: int, time_limit: float | None
    ) -> None:
        self._instance = as_instance(instance)
        self._seed = seed
        self._time_limit = as_time_limit(time_limit)
        self.subject = Subject(instance, get_algorithm(algorithm))
        self._lemmas = Lemmas(self.subject)
        claims = self.subject.algorithm.claims
        outside = outside_model(instance)
        growth = "Σ probability × inflation × E[ξ at a child] / E[ξ at the node]"
        monotone = None if claims.cross_monotone else "it needs cross-monotone shares"
        self.claims: dict[str, Definition | _Lemma] = {
            definition.name + suffix: definition
            for suffix in ("", _RESIDUAL)
            for definition in definitions(claims)
            # Theorem 8 solves the first stage exactly, and no later one before the last.
            if not (suffix and definition.name == "strictness-after-optimum")
        }
        self.claims["lemma-1"] = _Lemma("E[ξ(D₁)] / Z*", 1, outside)
        self.claims["lemma-2"] = _Lemma(growth, claims.c_strictness, outside or monotone)
        self.claims["lemma-3"] = _Lemma(growth, claims.c_strictness * claims.strictness, outside)

    def report(self, findings: Sequence[Finding]) -> Audit:
        return Audit(
            instance=self._instance.name,
            algorithm=self.subject.name,
            passed=not any(finding.fails for finding in findings),
            claims=tuple(findings),
        )

    def search(self, name: str, samples: int | None, rng: np.random.Generator) -> Finding:
        claim = self.claims[name]
        if isinstance(claim, Definition):
            worst = WorstCase(self.subject, claim, name.endswith(_RESIDUAL), samples, rng)
            coverage = Coverage.EXHAUSTIVE if worst.exhaustive else Coverage.SAMPLED
            return self._of_case(name, worst.case, worst.sides, coverage, worst.cases)
        if name == "lemma-1":
            found = self._first_stage(self._seed)
            exhaustive = all(each.seed is None for each in found)
        else:
            found, exhaustive = self._growth
        return self._of_lemma(name, found, Coverage.EXHAUSTIVE if exhaustive else Coverage.SAMPLED)

    def replay(self, witness: Witness) -> Finding:
        name = as_choice(witness.claim, "witness.claim", self.claims)
        if witness.digest not in (None, self._instance.digest):
            raise InputError(
                "witness: it was found on another instance; "
                "replay an audit on the instance that it was made for"
            )
        claim = self.claims[name]
        earlier = [self._clients(each) for each in witness.earlier]
        if isinstance(claim, Definition):
            history = tuple((None, clients) for clients in earlier)
            case = Case(history, self._clients(witness.first), self._clients(witness.second))
            sides = claim.measure(self.subject, case, 0.0)
            return self._of_case(name, case, sides, Coverage.REPLAYED, 1)
        tree = self._instance.tree
        node = as_count(witness.node or 0, "witness.node", least=0)
        seed = as_count(witness.seed or 0, "witness.seed", least=0)
        if name == "lemma-1":
            return self._of_lemma(name, self._first_stage(seed), Coverage.REPLAYED)
        if node >= len(tree) or tree.is_leaf[node] or tree.depth[node] != len(earlier):
            raise InputError(
                f"witness.node: the tree has no inner node {node} at stage {len(earlier) + 1}; "
                "replay an audit on the instance that it was made for"
            )
        found = self._lemmas.growth(node, tuple(zip(tree.path(node), earlier, strict=False)), seed)
        return self._of_lemma(name, [found], Coverage.REPLAYED)

    @cached_property
    def _optimum(self) -> Optimum:
        return solve(self._instance, time_limit=self._time_limit)

    @cached_property
    def _growth(self) -> tuple[list[Expectations], bool]:
        return self._lemmas.every_growth(np.random.default_rng(self._seed))

    def _first_stage(self, seed: int) -> list[Expectations]:
        best = self._optimum.objective
        return [] if best is None else [self._lemmas.first_stage(best, seed)]

    def _of_case(
        self, name: str, case: Case, sides: Sides, coverage: Coverage, cases: int
    ) -> Finding:
        witness = Witness(
            claim=name,
            earlier=tuple(self._names(clients) for _, clients in case.history),
            first=self._names(case.first),
            second=self._names(case.second),
            left=float(sides.left),
            right=float(sides.right),
            digest=self._instance.digest,
        )
        return self._finding(name, sides.ratio(self.claims[name].limit), coverage, cases, witness)

    def _of_lemma(self, name: str, found: list[Expectations], coverage: Coverage) -> Finding:
        limit = self.claims[name].limit
        notes = []
        if name == "lemma-1" and not self._optimum.proved:
            stand_in = "the best plan's cost stands in for it" if found else "no plan was found"
            notes.append(f"Z* was not proved, and {stand_in}")
        if not found:
            return self._finding(name, 0.0, coverage, 0, None, notes)
        worst = max(found, key=lambda each: each.ratio(limit))
        if worst.seed is not None:
            notes.append(
                f"the samples prove the worst value; they estimate {worst.sides.ratio(limit):.4g}"
            )
        witness = Witness(
            claim=name,
            earlier=tuple(self._names(clients) for _, clients in worst.history),
            node=worst.node,
            seed=worst.seed,
            left=worst.sides.left,
            right=worst.sides.right,
            digest=self._instance.digest,
        )
        return self._finding(name, worst.ratio(limit), coverage, len(found), witness, notes)

    def _finding(
        self,
        name: str,
        worst: float,
        coverage: Coverage,
        cases: int,
        witness: Witness | None,
        notes: Sequence[str] = (),
    ) -> Finding:
        claim = self.claims[name]
        # Whatever the data, the clients have to be served.
        reason = None if name.startswith("feasibility") else claim.unclaimed or self.subject.caveat
        return Finding(
            name=name,
            worst=float(worst),
            limit=float(claim.limit),
            holds=bool(worst <= claim.limit),
            claimed=reason is None,
            reason=reason,
            quantity=claim.quantity,
            coverage=coverage,
            cases=cases,
            witness=witness,
            note="; ".join(notes) or None,
        )

    def _names(self, clients: Clients) -> Names:
        return tuple(self._instance.problem.clients[client] for client in sorted(clients))

    def _clients(self, names: Names) -> Clients:
        if isinstance(names, str) or not isinstance(names, Iterable):
            raise InputError(f"witness: expected a list of clients, not {brief(names)}")
        problem = self._instance.problem
        clients = frozenset(problem.client_index(name, "witness") for name in names)
        for client in clients:
            if not problem.servable[client]:
                raise InputError(f"witness: nothing can serve the client {problem.clients[client]}")
        return clients
