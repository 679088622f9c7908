"""Which jobs a campaign needs, and getting each done once: from the store, or by a worker."""

import itertools
import math
from collections import defaultdict, deque
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from kstage.bench.campaign.cluster import DaskPool
from kstage.bench.campaign.entries import SuiteEntry
from kstage.bench.campaign.jobs import Job, bound_by_shares, measure_policy, prove
from kstage.bench.campaign.payloads import Payload, pack, pack_instance
from kstage.bench.campaign.records import adds_nothing, as_proof
from kstage.bench.campaign.settings import DEFAULT_POLICIES, Settings, identity
from kstage.bench.campaign.store import Failure, ProofOutcome, Record, Skipped, Store
from kstage.bench.campaign.workers import POLL, LocalPool
from kstage.bench.evaluation.yardsticks import yardsticks
from kstage.bench.results.model import RECORD, SOLVER
from kstage.frameworks.catalog import get_policies
from kstage.frameworks.policy import TreePolicy
from kstage.frameworks.sizes import fits_yardsticks
from kstage.instances import Instance
from kstage.instances.library.recorded import recorded

#: Called with the jobs done, the jobs known so far, and what is under way.
Progress = Callable[[int, int, str], None]
Pool = LocalPool | DaskPool


@dataclass(frozen=True, eq=False)
class Entrant:
    """One policy with one seed. `policy` has its limits, and `payload` holds it."""

    name: str
    #: The name of the user's cost-sharing algorithm.
    algorithm: str | None
    seed: int
    policy: TreePolicy
    #: Its digest is that of the policy without its limits and its seed.
    payload: Payload
    #: Whether it runs only by default or as part of "all", and so not on too large an instance.
    optional: bool


class Roster:
    """Suites may name different policies alike, so one roster serves all of a campaign's."""

    def __init__(self) -> None:
        self._entrants: dict[object, list[Entrant]] = {}
        #: For each name and algorithm, the digest of the policy that has that row.
        self._rows: dict[tuple[str, str | None], str] = {(SOLVER, None): "", (RECORD, None): ""}

    def entrants(self, settings: Settings) -> list[Entrant]:
        specs = settings.policies
        listed = itertools.chain(*specs.items()) if isinstance(specs, dict) else specs
        limits = settings.time_limit, settings.contest_limit, settings.timeout
        key = type(specs), *map(identity, (settings.algorithm, *listed)), settings.seeds, limits
        if key not in self._entrants:
            policies = get_policies(specs or DEFAULT_POLICIES, settings.algorithm)
            self._entrants[key] = [each for p in policies for each in self._enter(p, settings)]
        return self._entrants[key]

    def _enter(self, policy: TreePolicy, settings: Settings) -> list[Entrant]:
        modules = [policy.module] if policy.module else []
        algorithm = None if policy.algorithm is None else policy.algorithm.__name__
        if policy.algorithm is not None and isinstance(settings.algorithm, str):
            algorithm = settings.algorithm
            modules.append(policy.algorithm.__module__)
        named = [spec for spec in settings.policies if isinstance(spec, str)]
        unnamed = not settings.policies or ("all" in named and policy.name not in named)
        optional = unnamed and policy.name == policy.kind
        limited = policy.limited(settings.time_limit, settings.timeout)
        shared = pack(limited, policy, modules, policy.name)
        name = self._free_name(policy.name, algorithm, shared.digest)
        entrants = []
        for seed in settings.seeds:
            entered = limited.entered(seed, None if optional else settings.contest_limit)
            payload = shared if entered is limited else pack(entered, policy, modules, name)
            entrants.append(Entrant(name, algorithm, seed, entered, payload, optional))
        return entrants

    def _free_name(self, name: str, algorithm: str | None, digest: str) -> str:
        names = itertools.chain([name], (f"{name}#{number}" for number in itertools.count(2)))
        return next(
            each for each in names if self._rows.setdefault((each, algorithm), digest) == digest
        )


class InstanceJobs:
    """The jobs of one instance: those to begin with, and the records of those that have ended.

    A recorded value takes the place of the proof, unless that is to be `fresh`. In an entry that
    `proves`, it does so only if the proof runs out of time.
    """

    def __init__(self, entry: SuiteEntry, entrants: list[Entrant], code: str, fresh: bool) -> None:
        self.entry = entry
        self.entrants = entrants
        self.first: list[Job] = []
        self.done: dict[Job, Record] = {}
        instance, settings = entry.instance, entry.settings
        if not isinstance(instance, Instance):
            return
        self._time_limit = settings.time_limit if math.isfinite(settings.time_limit) else None
        self.proof = Job(
            task="Z*",
            function=partial(prove, time_limit=self._time_limit),
            name=instance.name,
            problem=instance.problem.kind,
            instance=pack_instance(instance),
            settings=("proof",),
            code=code,
            effort=settings.time_limit,
            timeout=settings.timeout + settings.time_limit,
        )
        is_contest = settings.contest_limit and any(each.policy.limit for each in entrants)
        wanted = not is_contest if settings.yardsticks is None else settings.yardsticks
        self._has_yardsticks = wanted and fits_yardsticks(instance)
        self.digest: str | None = None
        with suppress(Exception):  # it calls a user's `served`, whose faults the jobs will report
            self.digest = instance.digest
        self.recorded = recorded(instance) if self.digest else None
        #: The recorded value in the form of a proof, if it may stand for one.
        self._stand_in: Record | None = None
        if self.recorded is not None and not fresh:
            self._stand_in = Record(as_proof(self.recorded, instance), cached=True)
        if self._stand_in is None or entry.proves:
            self.first.append(self.proof)
        else:
            self.first += self.finish(self.proof, self._stand_in)
        self.job_of = {entrant: self._policy_job(entrant, instance) for entrant in entrants}
        for entrant, job in self.job_of.items():
            if entrant.optional and (reason := entrant.policy.too_large(instance)):
                self.finish(job, Record(Skipped(reason)))
            else:
                self.first.append(job)

    def finish(self, job: Job, record: Record) -> list[Job]:
        """Note a job's end, and return the jobs that follow from it."""
        if self._stand_in and self.recorded and adds_nothing(record.outcome, self.recorded):
            record = self._stand_in
        self.done[job] = record
        if job is not self.proof:
            return []
        optimum = record.outcome.optimum if isinstance(record.outcome, ProofOutcome) else None
        jobs = []
        if optimum is None or not optimum.proved:
            shares = replace(job, task="Lemma 1", function=bound_by_shares, settings=("shares",))
            jobs.append(replace(shares, effort=0.0, timeout=self.entry.settings.timeout))
        if optimum is not None and self._has_yardsticks:
            function = partial(yardsticks, optimum=optimum, time_limit=self._time_limit)
            settings = "yardsticks", optimum.lower_bound, optimum.objective
            jobs.append(replace(job, task="yardsticks", function=function, settings=settings))
        return jobs

    def _policy_job(self, entrant: Entrant, instance: Instance) -> Job:
        settings, policy, known = self.entry.settings, entrant.policy, self.recorded
        is_users = not policy.built_in
        in_contest = is_users and settings.contest_limit is not None
        method: dict[str, Any] = {
            "runs": settings.runs,
            "exact": settings.exact,
            "files": policy.files_digest(instance),
            "to_beat": None if known is None or known.proved else known.upper_bound,
        }
        # A second call may find its imports done and its caches full, so in a contest none counts.
        timing = 0.0 if in_contest else settings.timeout / 10
        runs = 1 if policy.deterministic else settings.runs or policy.default_runs(instance)
        seconds_a_run = settings.time_limit if policy.timed else policy.limit or 0.0
        return replace(
            self.proof,
            task=entrant.name,
            function=partial(measure_policy, seed=entrant.seed, timing_seconds=timing, **method),
            policy=entrant.payload,
            settings=(method, policy.limit, in_contest),
            seed=entrant.seed,
            effort=0.0,
            timeout=settings.timeout + runs * seconds_a_run,
            is_users=is_users,
            in_contest=in_contest,
        )


def run_jobs(
    instances: list[InstanceJobs], store: Store, pool: Pool, fresh: bool, progress: Progress
) -> None:
    """Each job is looked up when its turn comes, so that two runs on one folder share work.

    The problem with the fewest jobs under way goes next. On a fresh install the workers thus
    compile different kernels, and find the others' in the cache.
    """
    todo: dict[str, deque[tuple[InstanceJobs, Job]]] = defaultdict(deque)
    for owner in instances:
        for job in owner.first:
            todo[job.problem].append((owner, job))
    under_way: dict[Future[Record], Job] = {}
    waiting: dict[tuple[str, float], list[tuple[InstanceJobs, Job]]] = {}
    computed: set[str] = set()
    finished = 0
    total = sum(map(len, todo.values()))

    def finish(owner: InstanceJobs, job: Job, record: Record) -> None:
        nonlocal finished, total
        further = owner.finish(job, record)
        todo[job.problem].extendleft((owner, each) for each in further)
        finished += 1
        total += len(further)

    def load(problem: str) -> int:
        return sum(job.problem == problem for job in under_way.values())

    while finished < total:
        capacity = pool.capacity()
        while len(under_way) < capacity and (problems := [each for each in todo if todo[each]]):
            owner, job = todo[min(problems, key=load)].popleft()
            may_reuse = not fresh or job.key in computed
            if (job.key, job.effort) in waiting:
                waiting[job.key, job.effort].append((owner, job))
            elif may_reuse and (record := store.get(job.key, job.effort)):
                finish(owner, job, record)
            else:
                waiting[job.key, job.effort] = [(owner, job)]
                under_way[pool.submit(job)] = job
        if under_way:
            oldest = next(iter(under_way.values()))
            progress(finished, total, f"{oldest.task} on {oldest.name}")
            future, record = _first_to_end(under_way, pool)
            job = under_way.pop(future)
            store.put(job.key, job.effort_of(record.outcome), record, job.name, job.task)
            computed.add(job.key)
            for owner, same in waiting.pop((job.key, job.effort)):
                finish(owner, same, replace(record, cached=same is not job))
    progress(finished, total, "writing the report")


def _first_to_end(futures: Collection[Future[Record]], pool: Pool) -> tuple[Future[Record], Record]:
    """Meanwhile it asks for the pool's capacity, which raises if a cluster is lost."""
    while not (ended := wait(futures, POLL, FIRST_COMPLETED).done):
        pool.capacity()
    future = ended.pop()
    try:
        return future, future.result()
    except Exception as error:
        pool.capacity()
        return future, Record(Failure(f"{type(error).__name__}: {error}"))
