"""Which jobs a campaign needs, and getting each done once: from the store, or by a worker."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from kstage.bench.campaign.jobs import Job, PolicyJob, ProofJob, SharesJob, YardsticksJob
from kstage.bench.campaign.outcomes import Proof, Record
from kstage.bench.campaign.parcels import PackedPolicy, pack_instance
from kstage.bench.campaign.store import Store
from kstage.bench.campaign.suites import Entry
from kstage.bench.campaign.workers import Pool
from kstage.instances import Instance

#: Called with the jobs done, the jobs known so far, and what is under way.
Progress = Callable[[int, int, str], None]


@dataclass(frozen=True)
class Done:
    job: Job
    record: Record
    cached: bool


@dataclass
class Agenda:
    """The jobs of one entry."""

    entry: Entry
    policies: list[PackedPolicy]
    code: str
    done: list[Done] = field(default_factory=list)

    def first_jobs(self) -> list[Job]:
        instance, settings = self.entry.instance, self.entry.settings
        if not isinstance(instance, Instance):
            return []
        self._common: dict[str, Any] = {
            "name": instance.name,
            "problem": instance.problem.kind,
            "instance": pack_instance(instance),
            "code": self.code,
            "timeout": settings.timeout,
        }
        method: dict[str, Any] = {"runs": settings.runs, "exact": settings.exact}
        return [
            ProofJob(**self._common, time_limit=settings.time_limit),
            *(
                PolicyJob(**self._common, **method, policy=policy, seed=seed)
                for policy in self.policies
                for seed in settings.seeds
            ),
        ]

    def finish(self, done: Done) -> list[Job]:
        """Note a job's end, and return the jobs that follow from it."""
        self.done.append(done)
        if not isinstance(done.job, ProofJob):
            return []
        proof, settings = done.record.outcome, self.entry.settings
        jobs: list[Job] = []
        if not (isinstance(proof, Proof) and proof.optimum.proved):
            jobs.append(SharesJob(**self._common))
        if isinstance(proof, Proof) and settings.yardsticks:
            limit = settings.time_limit
            jobs.append(YardsticksJob(**self._common, time_limit=limit, optimum=proof.optimum))
        return jobs


def work_off(
    jobs: list[tuple[Agenda, Job]], store: Store, pool: Pool, fresh: bool, progress: Progress
) -> None:
    """Each job is looked up when its turn comes, so that two runs on one folder share work.

    The problem with the fewest jobs under way goes next. On a fresh install the workers thus
    compile different kernels, and find the others' in the cache.
    """
    todo: dict[str, deque[tuple[Agenda, Job]]] = defaultdict(deque)
    for agenda, job in jobs:
        todo[job.problem].append((agenda, job))
    under_way: Counter[str] = Counter()
    waiting: dict[tuple[str, float], list[tuple[Agenda, Job]]] = {}
    computed: set[str] = set()
    finished, total = 0, len(jobs)

    def finish(agenda: Agenda, done: Done) -> None:
        nonlocal finished, total
        further = agenda.finish(done)
        todo[done.job.problem].extendleft((agenda, job) for job in further)
        finished, total = finished + 1, total + len(further)

    while finished < total:
        capacity = pool.capacity
        while len(waiting) < capacity and (problems := [each for each in todo if todo[each]]):
            agenda, job = todo[min(problems, key=under_way.__getitem__)].popleft()
            may_reuse = not fresh or job.key in computed
            if (job.key, job.effort) in waiting:
                waiting[job.key, job.effort].append((agenda, job))
            elif may_reuse and (record := store.get(job.key, job.effort)):
                finish(agenda, Done(job, record, cached=True))
            else:
                waiting[job.key, job.effort] = [(agenda, job)]
                under_way[job.problem] += 1
                pool.submit(job)
        if waiting:
            oldest = next(iter(waiting.values()))[0][1]
            progress(finished, total, f"{oldest.task} on {oldest.name}")
            job, record = pool.wait()
            store.put(job.key, job.effort_of(record.outcome), record, job.name, job.task)
            computed.add(job.key)
            under_way[job.problem] -= 1
            for copy, (agenda, same) in enumerate(waiting.pop((job.key, job.effort))):
                finish(agenda, Done(same, record, cached=copy > 0))
    progress(finished, total, "writing the report")
