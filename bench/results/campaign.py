"""What `run` returns."""

from dataclasses import asdict, dataclass
from pathlib import Path

from kstage.bench.results.model import InstanceResults, JobStatus
from kstage.bench.results.rows import rows_of
from kstage.instances.support.display import Described, Fields


@dataclass(frozen=True)
class Proofs:
    """Counts of instances. The `unproved` ones have a bracket for Z*, whatever the cause."""

    computed: int
    cached: int
    failed: int
    unproved: int
    recorded: int = 0
    #: Those that the solver has proved, and that agree with their record.
    confirmed: int = 0


@dataclass(frozen=True, repr=False)
class Campaign(Described):
    """What `run` found. A result is one policy with one seed on one instance.

    Attributes
    ----------
    computed, cached, skipped, failed : int
        How many results were computed, taken from the store, skipped, or failed.
    violated : int
        How many results violate their policy's bound.
    proofs : Proofs
        How many proofs of Z* were `computed`, `cached` or `failed`, for how many a `recorded`
        value stood in, how many proofs `confirmed` a record, and how many instances are `unproved`.
    instances : tuple of InstanceResults
        For each instance its `name`, its `reference` (what is known of Z*) and its `results`.
    report, csv : Path
        The page and the table that were written.
    machines : tuple of str
        The machines that computed the results, in this run or in an earlier one.
    versions : dict
        The versions of Python, kstage and the libraries that it computes with.
    code : str
        A digest of kstage's source.
    seconds : float
        How long the run took.

    Examples
    --------
    >>> from kstage.bench import run
    >>> from kstage.instances import generate
    >>> campaign = run(generate("vertex-cover", size=6), policies="defer", out="study", jobs=1)
    >>> campaign.ok, [(row["policy"], row["status"]) for row in campaign.records()]
    (True, [('defer', 'done')])
    """

    computed: int
    cached: int
    skipped: int
    failed: int
    violated: int
    proofs: Proofs
    instances: tuple[InstanceResults, ...]
    report: Path
    csv: Path
    machines: tuple[str, ...]
    versions: dict[str, str]
    code: str
    seconds: float

    @property
    def ok(self) -> bool:
        """Whether no bound was violated and no job failed."""
        return not (self.violated or self.failed or any(each.faults for each in self.instances))

    def records(self) -> list[dict[str, object]]:
        """The rows of results.csv as dicts for ``pandas.DataFrame``. What is unknown is None."""
        return [asdict(row) for row in rows_of(self.instances)]

    def _summary(self) -> Fields:
        return [
            ("instances", len(self.instances)),
            *((count, getattr(self, count)) for count in JobStatus if count != "recorded"),
            ("violated", self.violated),
            ("report", self.report),
        ]
