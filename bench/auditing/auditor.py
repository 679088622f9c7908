"""`audit` tests every claim of a cost-sharing algorithm, and `replay` tests saved cases again."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from kstage.bench.auditing.cases import WorstCase, scenario_case
from kstage.bench.auditing.definitions import Definition, definitions
from kstage.bench.auditing.findings import Audit, Coverage, Finding, Names, Witness, load_witnesses
from kstage.bench.auditing.inequalities import Case, Comparison, Evidence, Inequality
from kstage.bench.auditing.lemmas import Lemmas
from kstage.bench.auditing.results import result_claims
from kstage.bench.auditing.subject import Clients, Subject
from kstage.bench.evaluation.measurement import as_progress
from kstage.frameworks.catalog import AlgorithmSpec, get_algorithm
from kstage.instances.errors import InputError, warn_of_input
from kstage.instances.instance import Instance, as_instance
from kstage.instances.support.values import as_choice, as_count, as_seed, as_time_limit, brief

#: The default seconds for each proof of an optimum.
TIME_LIMIT = 15.0


def audit(
    instance: Instance,
    algorithm: AlgorithmSpec = None,
    *,
    seed: int = 0,
    samples: int | None = None,
    time_limit: float | None = TIME_LIMIT,
    progress: Callable[[int, int], None] | None = None,
) -> Audit:
    """Test a cost-sharing algorithm against the paper's Definitions 2 to 7 and Lemmas 1 to 3.

    With the problem's own algorithm, also test the inequalities behind Results 1 to 7.

    Parameters
    ----------
    instance : Instance
        Supplies the problem, the clients and the tree.
    algorithm : str or subclass of CostSharing, optional
        The algorithm to test. By default the problem's own.
    seed : int
        The same seed tries the same cases.
    samples : int, optional
        How many cases of a definition to try, where they are too many to try all.
    time_limit : float or None
        The seconds for each proof of an optimum, such as the Z* of Lemma 1.
    progress : callable, optional
        Called with the claims done and the claims in all.

    Returns
    -------
    Audit
        The worst case of each claim, with a witness.

    Raises
    ------
    InputError
        If an argument is bad.
    PolicyError
        If the algorithm raises an exception, or gives an answer of the wrong form.

    Examples
    --------
    >>> from kstage.bench import audit
    >>> from kstage.instances import generate
    >>> audit(generate("vertex-cover", size=4, stages=2), samples=20).passed
    True
    """
    seed = as_seed(seed)
    samples = None if samples is None else as_count(samples, "samples")
    progress = as_progress(progress)
    auditor = Auditor(instance, algorithm, time_limit)
    findings = []
    for done, name in enumerate(auditor.claims):
        if progress is not None:
            progress(done, len(auditor.claims))
        findings.append(auditor.search(name, seed, samples))
    return auditor.report(findings)


def replay(
    instance: Instance,
    saved: Witness | Audit | str | Path,
    algorithm: AlgorithmSpec = None,
    *,
    time_limit: float | None = TIME_LIMIT,
) -> Audit:
    """Measure the witnesses of an audit again, and no other case.

    It returns an `Audit` with one finding for each witness.

    Parameters
    ----------
    instance : Instance
        The instance that was audited.
    saved : Witness, Audit, str or path
        One witness, an audit, or an audit's file.
    algorithm : str or subclass of CostSharing, optional
        The algorithm to test, such as a corrected one. By default the problem's own.
    time_limit : float or None
        As in `audit`.

    Raises
    ------
    InputError
        If `saved` cannot be read, or belongs to another instance.
    PolicyError
        As in `audit`.

    Examples
    --------
    >>> from kstage.bench import audit, replay
    >>> from kstage.instances import generate
    >>> instance = generate("vertex-cover", size=4, stages=2)
    >>> found = audit(instance, samples=20)["strictness"]
    >>> replay(instance, found.witness)["strictness"].worst == found.worst
    True
    """
    auditor = Auditor(instance, algorithm, time_limit)
    if isinstance(saved, Witness):
        return auditor.report([auditor.replay(saved)])
    if isinstance(saved, Audit):
        name, audited = saved.instance, saved.algorithm
        witnesses = [finding.witness for finding in saved.claims if finding.witness]
    elif isinstance(saved, str | os.PathLike):
        name, audited, witnesses = load_witnesses(saved)
    else:
        raise InputError(f"saved: expected a Witness, an Audit or its file, not {brief(saved)}")
    # Without a digest, only the name can tell whether this is the same instance.
    if name != instance.name and not any(witness.digest for witness in witnesses):
        warn_of_input(
            f"the audit was made on {brief(name)}, and is replayed on {brief(instance.name)}"
        )
    if audited != auditor.subject.name:
        warn_of_input(f"the audit was of {audited}, and is replayed on {auditor.subject.name}")
        witnesses = [witness for witness in witnesses if witness.claim in auditor.claims]
    return auditor.report([auditor.replay(witness) for witness in witnesses])


class Auditor:
    """`claims` holds all that there is to test of `algorithm` on `instance`, by name."""

    def __init__(
        self, instance: Instance, algorithm: AlgorithmSpec, time_limit: float | None = TIME_LIMIT
    ) -> None:
        self._instance = as_instance(instance)
        self.subject = Subject(instance, get_algorithm(algorithm), as_time_limit(time_limit))
        self._lemmas = Lemmas(self.subject)
        self.claims: dict[str, Definition | Inequality] = {
            **definitions(self.subject.algorithm.claims),
            **self._lemmas.claims(),
            **(result_claims(self.subject) if algorithm is None else {}),
        }

    def report(self, findings: Sequence[Finding]) -> Audit:
        return Audit(
            instance=self._instance.name,
            algorithm=self.subject.name,
            passed=not any(finding.fails for finding in findings),
            claims=tuple(findings),
        )

    def search(self, name: str, seed: int = 0, samples: int | None = None) -> Finding:
        claim = self.claims[name]
        if isinstance(claim, Inequality):
            return self._finding(name, claim.measure(seed))
        rng = np.random.default_rng([seed, list(self.claims).index(name)])
        return self._finding(name, WorstCase(self.subject, claim, samples, rng).evidence)

    def screen(self, name: str) -> Finding:
        """A quick part of `search`: of a definition, it tries only the `scenario_case`."""
        claim = self.claims[name]
        if isinstance(claim, Inequality):
            return self.search(name)
        return self._finding(name, self._one_case(claim, scenario_case(self.subject, claim)))

    def replay(self, witness: Witness) -> Finding:
        name = as_choice(witness.claim, "witness.claim", self.claims)
        return replace(self._finding(name, self._remeasure(witness)), coverage=Coverage.REPLAYED)

    def _remeasure(self, witness: Witness) -> Evidence:
        advice = "replay an audit on the instance that it was made for"
        if witness.digest not in (None, self._instance.digest):
            raise InputError(f"witness: it was found on another instance; {advice}")
        claim = self.claims[witness.claim]
        earlier = [self._clients(each) for each in witness.earlier]
        if isinstance(claim, Definition):
            history = tuple((None, clients) for clients in earlier)
            case = Case(history, self._clients(witness.first), self._clients(witness.second))
            return self._one_case(claim, case)
        tree = self._instance.tree
        node = as_count(witness.node or 0, "witness.node", least=0)
        seed = as_seed(witness.seed or 0, "witness.seed")
        if witness.claim not in ("lemma-2", "lemma-3"):
            return claim.measure(seed)
        if node >= len(tree) or tree.is_leaf[node] or tree.depth[node] != len(earlier):
            place = f"inner node {node} at stage {len(earlier) + 1}"
            raise InputError(f"witness.node: the tree has no {place}; {advice}")
        served = tuple(zip(tree.path(node), earlier, strict=False))
        return Evidence([self._lemmas.growth(node, served, seed)])

    def _one_case(self, definition: Definition, case: Case) -> Evidence:
        sides = definition.measure(self.subject, case, 0.0)
        return Evidence([Comparison(sides, case=case)], partial=True)

    def _finding(self, name: str, evidence: Evidence) -> Finding:
        claim, found = self.claims[name], evidence.comparisons
        worst = max(found, key=lambda each: each.ratio(claim.limit), default=None)
        ratio = worst.ratio(claim.limit) if worst else 0.0
        notes = [evidence.note] if evidence.note else []
        if worst and worst.proved < math.inf:
            estimate = worst.sides.ratio(claim.limit)
            notes.append(f"worst is a lower confidence bound; the samples estimate {estimate:.4g}")
        sampled = evidence.partial or any(each.seed is not None for each in found)
        # A caveat about the data voids every claim but this one: the clients must be served.
        reason = None if name.startswith("feasibility") else claim.unclaimed or self.subject.caveat
        return Finding(
            name=name,
            worst=float(ratio),
            limit=float(claim.limit),
            holds=bool(ratio <= claim.limit),
            claimed=reason is None,
            reason=reason,
            quantity=claim.quantity,
            coverage=Coverage.SAMPLED if sampled else Coverage.EXHAUSTIVE,
            cases=evidence.cases or len(found),
            witness=self._witness(name, worst) if worst else None,
            note="; ".join(notes) or None,
        )

    def _witness(self, name: str, worst: Comparison) -> Witness:
        return Witness(
            claim=name,
            earlier=tuple(self._names(clients) for _, clients in worst.case.history),
            first=self._names(worst.case.first),
            second=self._names(worst.case.second),
            node=worst.node,
            seed=worst.seed,
            left=float(worst.sides.left),
            right=float(worst.sides.right),
            digest=self._instance.digest,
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
