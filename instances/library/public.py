"""kstage's own results on other people's benchmark files, which are not included."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import msgspec

from kstage.instances.errors import InputError
from kstage.instances.support.values import brief, suggestion

PUBLIC_TABLE = Path(__file__).with_name("public.json")
#: Every file has a run with this limit in seconds, on one thread. Others have had more time.
STANDARD_LIMIT = 120.0


@dataclass(frozen=True)
class PublicSet:
    """The name of each of its files matches the regular expression `files`."""

    credit: str
    source: str
    files: str


@dataclass(frozen=True)
class PublicRun:
    """One solve. `not_confirmed` says why `verify` has accepted no certificate of it."""

    time_limit: float
    threads: int
    #: None if it was not noted.
    seconds: float | None
    lower_bound: float
    upper_bound: float
    not_confirmed: str | None

    @property
    def gap(self) -> float:
        return 1 - self.lower_bound / self.upper_bound

    @property
    def time(self) -> float:
        """In seconds. One that was not noted counts as the limit."""
        return self.time_limit if self.seconds is None else self.seconds


@dataclass(frozen=True)
class PublicValue:
    """One file of a `PublicSet`. Its bracket is the narrowest that its `runs` give together."""

    name: str
    set: str
    scenarios: int
    digest: str
    runs: tuple[PublicRun, ...]

    @property
    def upper_bound(self) -> float:
        return min(run.upper_bound for run in self.runs)

    @property
    def lower_bound(self) -> float:
        return min(max(run.lower_bound for run in self.runs), self.upper_bound)

    @property
    def proved(self) -> bool:
        return self.lower_bound == self.upper_bound

    @property
    def gap(self) -> float:
        return 1 - self.lower_bound / self.upper_bound

    @property
    def graph(self) -> str:
        return self.name.rpartition("-")[0]

    @property
    def seconds(self) -> float:
        """Of the quickest proof, or else of all runs."""
        proofs = [run.time for run in self.runs if not run.gap]
        return min(proofs, default=round(sum(run.time for run in self.runs), 2))

    @property
    def not_confirmed(self) -> str | None:
        """Why no verified certificate stands behind one of the bracket's ends, if none does."""
        for best in (
            max(self.runs, key=lambda run: (run.lower_bound, not run.not_confirmed)),
            min(self.runs, key=lambda run: (run.upper_bound, bool(run.not_confirmed))),
        ):
            if best.not_confirmed:
                return best.not_confirmed
        return None


@dataclass(frozen=True)
class PublicTable:
    format: str
    sets: dict[str, PublicSet]
    values: list[PublicValue]


def read_table(path: Path) -> PublicTable:
    return msgspec.json.decode(path.read_bytes(), type=PublicTable)


@cache
def public_table() -> PublicTable:
    return read_table(PUBLIC_TABLE)


def public_values(terms: list[str]) -> list[PublicValue]:
    """Those whose set, graph or name is among `terms`, in any case. With no term, all."""
    values, wanted = public_table().values, {term.lower() for term in terms}
    words = [{value.set.lower(), value.graph.lower(), value.name.lower()} for value in values]
    known = set().union(*words)
    for term in terms:
        if term.lower() not in known:
            hint = suggestion(term.lower(), sorted(known))
            raise InputError(f"{brief(term)} is no public set, graph or file, as in lin07-5s{hint}")
    return [value for value, own in zip(values, words, strict=True) if not wanted or wanted & own]
