"""What a job can end in, and the SQLite file that keeps each outcome as soon as it is known."""

import json
import sqlite3
import typing
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from kstage.bench.campaign.environment import this_machine
from kstage.bench.evaluation.measurement import Measurement
from kstage.bench.evaluation.yardsticks import Yardsticks
from kstage.frameworks import Guarantee
from kstage.frameworks.anytime.trace import Trace
from kstage.instances import InputError, Plan
from kstage.instances.support.output import make_folder
from kstage.solvers import Optimum

STORE_NAME = "store.sqlite"
_APPLICATION_ID = int.from_bytes(b"kstg")
_VERSION = 1
_SCHEMA = """CREATE TABLE records (
    key TEXT PRIMARY KEY,
    instance TEXT NOT NULL,
    task TEXT NOT NULL,
    effort REAL NOT NULL,
    kind TEXT NOT NULL,
    outcome TEXT NOT NULL,
    machine TEXT NOT NULL,
    finished TEXT NOT NULL DEFAULT CURRENT_TIMESTAMP
)"""
#: Seconds to wait while another run writes.
_LOCK_WAIT = 60
_ELSEWHERE = "choose another folder with --out"
_DAMAGED = f"this is no kstage store, or it is damaged; move it away, or {_ELSEWHERE}"
_CAUSES = {
    sqlite3.SQLITE_FULL: "the disk is full; free some space and run again to go on",
    sqlite3.SQLITE_IOERR: "it cannot be written, as on a full disk; fix that and run again",
    sqlite3.SQLITE_READONLY: f"it or its folder is read-only; {_ELSEWHERE}",
    sqlite3.SQLITE_CANTOPEN: f"it cannot be opened or created; {_ELSEWHERE}",
    sqlite3.SQLITE_BUSY: "another program keeps it locked; close that and run again to go on",
}


@dataclass(frozen=True)
class ProofOutcome:
    """`stage_costs` are those of the best plan. `origin` says where `optimum` came from."""

    optimum: Optimum
    stage_costs: tuple[float, ...] | None
    origin: str = "solver"


@dataclass(frozen=True)
class Shares:
    """Lemma 1's lower bound, where it holds."""

    bound: float | None


@dataclass(frozen=True)
class Cost:
    """A policy's cost, which is judged against Z* only when it is reported.

    It is not `lasting` if the policy's files were not those of the job's key throughout.
    """

    measurement: Measurement
    guarantee: Guarantee
    plan_seconds: float | None
    lasting: bool = True
    #: The plan of its cheapest run, if that beats the best that is recorded for the instance.
    record_plan: Plan | None = None
    #: As in `Result`.
    deviation: float | None = None
    run_costs: tuple[float, ...] | None = None
    traces: tuple[Trace, ...] = ()


@dataclass(frozen=True)
class Skipped:
    """The job does not apply. If a limit that the user can raise says so, it is not `lasting`."""

    reason: str
    lasting: bool = True


@dataclass(frozen=True)
class Failure:
    reason: str


Outcome = ProofOutcome | Shares | Yardsticks | Cost | Skipped | Failure
#: Stores hold these names, so they never change.
KINDS: dict[str, type[Outcome]] = {
    "Proof": ProofOutcome,
    "Shares": Shares,
    "Yardsticks": Yardsticks,
    "Cost": Cost,
    "Skipped": Skipped,
    "Failure": Failure,
}
_NAMES = {kind: name for name, kind in KINDS.items()}


@dataclass(frozen=True)
class Record:
    """How a job ended, and where. It is `cached` unless this run has computed it for that job."""

    outcome: Outcome
    machine: str = field(default_factory=this_machine)
    cached: bool = False


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def get(self, key: str, effort: float) -> Record | None:
        """The record under `key`, if at least `effort` went into it."""
        query = "SELECT kind, outcome, machine FROM records WHERE key = ? AND effort >= ?"
        for kind, outcome, machine in self._connection.execute(query, (key, effort)).fetchall():
            try:
                found = msgspec.convert(json.loads(outcome), KINDS[kind])
                return Record(found, machine, cached=True)
            except (KeyError, ValueError, msgspec.ValidationError):
                break  # edited by hand: it is computed again
        return None

    def put(self, key: str, effort: float, record: Record, instance: str, task: str) -> None:
        """Keep `record`, unless another run has kept one of more effort.

        `instance` and `task` are labels for people who query the file.
        """
        outcome = json.dumps(msgspec.to_builtins(record.outcome, enc_hook=lambda x: x.item()))
        labels = (label.encode(errors="backslashreplace").decode() for label in (instance, task))
        row = key, *labels, effort, _NAMES[type(record.outcome)], outcome, record.machine
        self._connection.execute(
            "INSERT OR REPLACE INTO records (key, instance, task, effort, kind, outcome, machine) "
            "SELECT ?, ?, ?, ?, ?, ?, ? "
            "WHERE NOT EXISTS (SELECT 1 FROM records WHERE key = ? AND effort > ?)",
            (*row, key, effort),
        )


@contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    """Open or create the store in `folder`. Any fault of the file becomes an `InputError`."""
    make_folder(folder, _ELSEWHERE)
    path = folder / STORE_NAME
    try:
        # The default journal, unlike WAL, also works on the network drives of clusters.
        with closing(sqlite3.connect(path, timeout=_LOCK_WAIT, isolation_level=None)) as connection:
            _check_or_create(connection, path)
            yield Store(connection)
    except sqlite3.DatabaseError as error:
        cause = _CAUSES.get(getattr(error, "sqlite_errorcode", 0) & 0xFF, _DAMAGED)
        raise InputError(f"{path}: {cause} (SQLite: {error})") from None


def _check_or_create(connection: sqlite3.Connection, path: Path) -> None:
    """All in one transaction, so that of two runs that start together only one creates it."""

    def ask(query: str) -> typing.Any:
        return connection.execute(query).fetchall()[0][0]

    connection.execute("BEGIN IMMEDIATE")
    owner, version = ask("PRAGMA application_id"), ask("PRAGMA user_version")
    is_new = not (owner or version or ask("SELECT count(*) FROM sqlite_master"))
    if not is_new and (owner != _APPLICATION_ID or ask("PRAGMA quick_check(1)") != "ok"):
        raise InputError(f"{path}: {_DAMAGED}")
    if version > _VERSION:
        raise InputError(
            f"{path}: a newer kstage wrote this store (version {version}; this one reads up to "
            f"{_VERSION}); upgrade kstage, or {_ELSEWHERE}"
        )
    if is_new:
        connection.execute(_SCHEMA)
        connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        connection.execute(f"PRAGMA user_version = {_VERSION}")
    connection.execute("COMMIT")
