"""Which jobs a campaign needs, and getting each done once: from the store, or by a worker."""

from __future__ import annotations

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from kstage.bench.campaign.jobs import Job, PolicyJob, ProofJob, SharesJob, YardsticksJob
from kstage.bench.campaign.packing.payloads import pack_instance
from kstage.bench.campaign.recorded_values import adds_nothing, as_proof, record_of
from kstage.bench.campaign.roster import PackedPolicy
from kstage.bench.campaign.store.database import Store
from kstage.bench.campaign.store.environment import machine
from kstage.bench.campaign.store.outcomes import ProofOutcome, Record, Skipped
from kstage.bench.campaign.suites.collecting import SuiteEntry
from kstage.bench.campaign.workers.local import Pool
from kstage.frameworks.sizes import fits_yardsticks
from kstage.instances import Instance
from kstage.instances.library.recorded import Recorded

#: Called with the jobs done, the jobs known so far, and what is under way.
Progress = Callable[[int, int, str], None]


@dataclass(frozen=True)
class Done:
    job: Job
    record: Record
    cached: bool


class InstanceJobs:
    """The jobs of one instance: those to begin with, and those that have ended.

    A recorded value takes the place of the proof, unless that is to be `fresh`. In an entry that
    `proves`, it does so only if the proof runs out of time.
    """

    def __init__(
        self, entry: SuiteEntry, policies: list[PackedPolicy], code: str, fresh: bool = False
    ) -> None:
        self.entry = entry
        self.policies = policies
        self.first: list[Job] = []
        self.done: list[Done] = []
        self.recorded: Recorded | None = None
        #: The recorded value in the form of a proof, if it may stand for one.
        self._stand_in: Record | None = None
        instance = entry.instance
        if not isinstance(instance, Instance):
            return
        self._common: dict[str, Any] = {
            "name": instance.name,
            "problem": instance.problem.kind,
            "instance": pack_instance(instance),
            "code": code,
            "timeout": entry.settings.timeout,
        }
        self._has_yardsticks = entry.settings.yardsticks and fits_yardsticks(instance)
        self.recorded = record_of(instance)
        if self.recorded is not None and not fresh:
            self._stand_in = Record(as_proof(self.recorded, instance), machine())
        proof = ProofJob(**self._common, time_limit=entry.settings.time_limit)
        if self._stand_in is None or entry.proves:
            self.first.append(proof)
        else:
            self.first += self.finish(Done(proof, self._stand_in, cached=True))
        for policy in policies:
            self._add_policy(policy, instance)

    def _add_policy(self, packed: PackedPolicy, instance: Instance) -> None:
        settings = self.entry.settings
        files = packed.policy.files_digest(instance)
        hopeless = packed.policy.too_large(instance) if packed.optional else None
        time_limit = settings.time_limit if packed.policy.timed else None
        is_contest = settings.limit_is_set and 0 < settings.time_limit < math.inf
        contest_limit = settings.time_limit if is_contest and not packed.optional else None
        entrant = packed.policy.limited(time_limit).entered(0, contest_limit)
        runs = 1 if entrant.deterministic else settings.runs or entrant.default_runs(instance)
        allowed = entrant.limit if time_limit is None else time_limit
        known = self.recorded
        to_beat = None if known is None or known.proved else known.upper_bound
        for seed in settings.seeds:
            job = PolicyJob(
                **self._common,
                policy=packed.payload,
                label=packed.name,
                algorithm=packed.algorithm,
                files=files,
                seed=seed,
                runs=settings.runs,
                exact=settings.exact,
                time_limit=time_limit,
                contest_limit=None if allowed is None else contest_limit,
                limit=entrant.limit,
                searching=runs * (allowed or 0.0),
                to_beat=to_beat,
            )
            if hopeless is None:
                self.first.append(job)
            else:
                self.finish(Done(job, Record(Skipped(hopeless), machine()), cached=False))

    def finish(self, done: Done) -> list[Job]:
        """Note a job's end, and return the jobs that follow from it."""
        if self._stand_in and self.recorded and adds_nothing(done.record.outcome, self.recorded):
            done = Done(done.job, self._stand_in, cached=True)
        self.done.append(done)
        if not isinstance(done.job, ProofJob):
            return []
        proof, settings = done.record.outcome, self.entry.settings
        jobs: list[Job] = []
        if not (isinstance(proof, ProofOutcome) and proof.optimum.proved):
            jobs.append(SharesJob(**self._common))
        if isinstance(proof, ProofOutcome) and self._has_yardsticks:
            limit = settings.time_limit
            jobs.append(YardsticksJob(**self._common, time_limit=limit, optimum=proof.optimum))
        return jobs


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
    under_way: Counter[str] = Counter()
    waiting: dict[tuple[str, float], list[tuple[InstanceJobs, Job]]] = {}
    computed: set[str] = set()
    finished = 0
    total = sum(map(len, todo.values()))

    def finish(owner: InstanceJobs, done: Done) -> None:
        nonlocal finished, total
        further = owner.finish(done)
        todo[done.job.problem].extendleft((owner, job) for job in further)
        finished += 1
        total += len(further)

    while finished < total:
        capacity = pool.capacity
        while len(waiting) < capacity and (problems := [each for each in todo if todo[each]]):
            owner, job = todo[min(problems, key=under_way.__getitem__)].popleft()
            may_reuse = not fresh or job.key in computed
            if (job.key, job.effort) in waiting:
                waiting[job.key, job.effort].append((owner, job))
            elif may_reuse and (record := store.get(job.key, job.effort)):
                finish(owner, Done(job, record, cached=True))
            else:
                waiting[job.key, job.effort] = [(owner, job)]
                under_way[job.problem] += 1
                pool.submit(job)
        if waiting:
            oldest = next(iter(waiting.values()))[0][1]
            progress(finished, total, f"{oldest.task} on {oldest.name}")
            job, record = pool.wait()
            store.put(job.key, job.effort_of(record.outcome), record, job.name, job.task)
            computed.add(job.key)
            under_way[job.problem] -= 1
            for copy, (owner, same) in enumerate(waiting.pop((job.key, job.effort))):
                finish(owner, Done(same, record, cached=copy > 0))
    progress(finished, total, "writing the report")
