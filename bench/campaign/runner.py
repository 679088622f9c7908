"""`run`: a whole campaign, from the sources to the report."""

import os
import time
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from kstage.bench.campaign.cluster import DaskPool
from kstage.bench.campaign.entries import Source, collect
from kstage.bench.campaign.environment import code_digest, versions
from kstage.bench.campaign.results import assemble
from kstage.bench.campaign.schedule import InstanceJobs, Progress, Roster, run_jobs
from kstage.bench.campaign.settings import checked, distinct, in_order, is_list
from kstage.bench.campaign.store import Cost, open_store
from kstage.bench.campaign.workers import LocalPool
from kstage.bench.evaluation.ratios import Verdict
from kstage.bench.results.campaign import Campaign, Proofs
from kstage.bench.results.model import JobStatus
from kstage.bench.results.rows import CSV_NAME
from kstage.frameworks.catalog import AlgorithmSpec, PolicySpec
from kstage.instances import InputError, InputWarning
from kstage.instances.support.output import check_ending
from kstage.instances.support.values import as_count, as_flag, brief
from kstage.solvers.core.threads import cores


def run(
    sources: Source | Iterable[Source] | None = None,
    *,
    suites: str | Iterable[str] = (),
    policies: PolicySpec | Iterable[PolicySpec] | Mapping[str, PolicySpec] | None = None,
    out: str | os.PathLike[str] = "results",
    jobs: int | None = None,
    scheduler: str | None = None,
    runs: int | None = None,
    exact: bool | None = None,
    seeds: int | Iterable[int] | None = None,
    time_limit: float | None = None,
    timeout: float | None = None,
    algorithm: AlgorithmSpec = None,
    yardsticks: bool | None = None,
    format: str | None = None,
    fresh: bool = False,
    progress: Progress | None = None,
) -> Campaign:
    """Prove Z* and measure `policies` on every instance, and write a report into `out`.

    Only what the store in `out` lacks is computed. A job that fails is recorded, and the others
    go on. A setting that is None is left to the suite, and else has the default given here.

    Parameters
    ----------
    sources : path, str or Instance, or an iterable of them, optional
        Instance files, folders, TOML suites, names of built-in suites, parts of the library such as
        "library:medium,k3", and instances. With no source and no suite, the suite "default" runs.
    suites : str or iterable of str
        Built-in suites, "default" or "hard", even where a file has that name.
    policies : policy, iterable of policies, or mapping from name to policy, optional
        Anything that `evaluate` takes, a sweep such as "own.py:Rule[theta=0.2,0.5]", or "all".
        Each gets a row of its own; a mapping names the rows. By default six built-in policies
        run, each where it is not hopelessly slow.
    out : path
        The folder for the store, the report and the tables. It is created if need be.
    jobs : int, optional
        How many jobs run at a time. By default, one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then do the jobs.
    runs : int, optional
        Sample each random policy this many times.
    exact : bool, optional
        Compute exact expected costs, and skip a policy for which that is out of reach. With
        neither `runs` nor `exact`, a cost is exact where that is cheap.
    seeds : int or iterable of int, optional
        The seed, or the seeds, of the policies: one result for each. By default 0.
    time_limit : float, optional
        Seconds for each proof of Z*, again for the yardsticks, and for a policy that asks for a
        time limit. By default 60; it may be ``math.inf``.
    timeout : float, optional
        Seconds after which a job is ended and fails. A proof gets its time limit on top. By
        default 600; it may be ``math.inf``.
    algorithm : str or subclass of CostSharing, optional
        A cost-sharing algorithm for the policies that take one.
    yardsticks : bool, optional
        Whether to compute the LP bound, EVPI and VSS. By default they are, except in a contest.
    format : str, optional
        The format of every instance file. By default the content tells.
    fresh : bool
        Take nothing from the store, and prove Z* even where a value is recorded.
    progress : callable, optional
        Called with the jobs done, the jobs known so far, and a note on what is under way.

    Raises
    ------
    InputError
        Before any work, for a bad argument, or if no instance can be read. Later, if `out`
        cannot be written or the cluster is lost; what was computed until then is kept.

    Examples
    --------
    >>> from kstage.instances import generate
    >>> instance = generate("vertex-cover", size=6)
    >>> campaign = run(instance, policies=["boosted", "defer"], out="study", jobs=1)
    >>> [result.policy for result in campaign.instances[0].results]
    ['boosted', 'defer']
    """
    from kstage.bench.report.folder import write_report

    began = time.perf_counter()
    changes = checked(
        {
            "policies": policies,
            "algorithm": algorithm,
            "seeds": seeds,
            "runs": runs,
            "exact": exact,
            "time_limit": time_limit,
            "timeout": timeout,
            "yardsticks": yardsticks,
        }
    )
    jobs = None if jobs is None else as_count(jobs, "jobs")
    fresh = fresh is not None and as_flag(fresh, "fresh")
    _require(isinstance(out, str | os.PathLike), "out", "the path of a folder", out)
    if not os.path.isdir(out):  # noqa: PTH112 (unlike Path's, it never raises)
        check_ending(Path(out), "a folder of results")
    _require(isinstance(scheduler, str | None), "scheduler", "an address", scheduler)
    _require(progress is None or callable(progress), "progress", "a function", progress)
    if isinstance(sources, Mapping):
        raise InputError(
            "sources: expected a list, not a mapping; pass its values, and give each Instance "
            "its own name"
        )
    suites = _as_list(suites) or ["default"] * (sources is None)
    entries = [
        replace(entry, settings=entry.settings.updated(changes))
        for entry in collect(_as_list(sources), suites, format)
    ]
    code, roster = code_digest(), Roster()
    work = [InstanceJobs(each, roster.entrants(each.settings), code, fresh) for each in entries]
    pool = LocalPool(jobs or cores()) if scheduler is None else DaskPool(scheduler, code, jobs)
    with closing(pool), open_store(Path(out)) as store:
        run_jobs(work, store, pool, fresh, progress or (lambda *_: None))
    _warn_of_changed_files(work)
    campaign = _summed_up(work, Path(out), code, time.perf_counter() - began)
    write_report(campaign, [entry.settings.in_words() for entry in entries])
    return replace(campaign, seconds=time.perf_counter() - began)


def _require(holds: bool, place: str, expected: str, value: object) -> None:
    if not holds:
        raise InputError(f"{place}: expected {expected}, not {brief(value)}")


def _as_list(value: Any) -> list[Any]:
    """What is named twice comes once."""
    if value is None:
        return []
    return list(distinct(in_order(value))) if is_list(value) else [value]


def _warn_of_changed_files(work: list[InstanceJobs]) -> None:
    labels = dict.fromkeys(
        job.task
        for jobs in work
        for job, record in jobs.done.items()
        if isinstance(record.outcome, Cost) and not record.outcome.lasting
    )
    for label in labels:
        warnings.warn(
            f"{label}: a file that it names changed during the run, or differs on a worker; "
            "its results may be those of different versions, and will be computed again",
            InputWarning,
            stacklevel=3,
        )


def _summed_up(work: list[InstanceJobs], out: Path, code: str, seconds: float) -> Campaign:
    instances = tuple(assemble(jobs, out) for jobs in work)
    results = [result for each in instances for result in each.results]
    references = [each.reference for each in instances if each.problem is not None]
    counts = Counter(result.status for result in results)
    proofs = Counter(reference.status for reference in references)
    verdicts = Counter(result.evaluation.verdict for result in results if result.evaluation)
    return Campaign(
        computed=counts[JobStatus.COMPUTED],
        cached=counts[JobStatus.CACHED],
        skipped=counts[JobStatus.SKIPPED],
        failed=counts[JobStatus.FAILED],
        violated=verdicts[Verdict.VIOLATED],
        proofs=Proofs(
            computed=proofs[JobStatus.COMPUTED],
            cached=proofs[JobStatus.CACHED],
            failed=proofs[JobStatus.FAILED],
            unproved=sum(reference.optimum is None for reference in references),
            recorded=proofs[JobStatus.RECORDED],
            confirmed=sum(reference.confirmed for reference in references),
        ),
        instances=instances,
        report=out / "report.html",
        csv=out / CSV_NAME,
        machines=tuple(sorted({done.machine for each in work for done in each.done.values()})),
        versions=versions(),
        code=code,
        seconds=seconds,
    )
