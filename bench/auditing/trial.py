"""`audit` tries every claim of a cost-sharing algorithm, and `replay` tries saved cases again."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from kstage.bench.auditing.auditor import Auditor
from kstage.bench.auditing.findings import Audit, Witness, load_witnesses
from kstage.bench.evaluation.arguments import as_progress
from kstage.frameworks.catalog import AlgorithmSpec
from kstage.instances.errors import InputError, InputWarning
from kstage.instances.instance import Instance
from kstage.instances.support.values import as_count, brief

#: The seconds that Lemma 1 waits for Z* by default.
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
        The seconds for the proof of Z*, which Lemma 1 needs.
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
    seed = as_count(seed, "seed", least=0)
    samples = None if samples is None else as_count(samples, "samples")
    progress = as_progress(progress)
    auditor = Auditor(instance, algorithm, seed, time_limit)
    findings = []
    for done, name in enumerate(auditor.claims):
        if progress is not None:
            progress(done, len(auditor.claims))
        findings.append(auditor.search(name, samples, np.random.default_rng([seed, done])))
    return auditor.report(findings)


def replay(
    instance: Instance,
    saved: Witness | Audit | str | Path,
    algorithm: AlgorithmSpec = None,
    *,
    time_limit: float | None = TIME_LIMIT,
) -> Audit:
    """Measure the witnesses of an audit again, and no other case.

    Parameters
    ----------
    instance : Instance
        The instance that was audited.
    saved : Witness, Audit, str or path
        One witness, an audit, or an audit's file.
    algorithm : str or subclass of CostSharing, optional
        The algorithm to test, such as a corrected one. By default the problem's own.
    time_limit : float or None
        The seconds for the proof of Z*, which Lemma 1 needs.

    Returns
    -------
    Audit
        One finding for each witness.

    Raises
    ------
    InputError
        If `saved` cannot be read, or belongs to another instance.
    PolicyError
        If the algorithm raises an exception, or gives an answer of the wrong form.

    Examples
    --------
    >>> from kstage.bench import audit, replay
    >>> from kstage.instances import generate
    >>> instance = generate("vertex-cover", size=4, stages=2)
    >>> found = audit(instance, samples=20)["strictness"]
    >>> replay(instance, found.witness)["strictness"].worst == found.worst
    True
    """
    auditor = Auditor(instance, algorithm, 0, time_limit)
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
        message = f"the audit was made on {brief(name)}, and is replayed on {brief(instance.name)}"
        warnings.warn(message, InputWarning, stacklevel=2)
    if audited != auditor.subject.name:
        message = f"the audit was of {audited}, and is replayed on {auditor.subject.name}"
        warnings.warn(message, InputWarning, stacklevel=2)
        witnesses = [witness for witness in witnesses if witness.claim in auditor.claims]
    return auditor.report([auditor.replay(witness) for witness in witnesses])
