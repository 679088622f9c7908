"""The library's index, and the choice of instances from it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from kstage.instances.errors import InputError, KstageError
from kstage.instances.formats.files import load, save
from kstage.instances.formats.plans import load_plan
from kstage.instances.instance import Instance
from kstage.instances.library.recipes import RECIPES
from kstage.instances.plan import Plan
from kstage.instances.support.display import Described, Fields
from kstage.instances.support.output import make_folder
from kstage.instances.support.values import as_count, brief, suggestion

#: The version of the set of instances. A name never gets other content, in any version.
VERSION = 2
FORMAT = "kstage-library/1"
TIERS = "small", "medium", "large", "challenge"
FOLDER = Path(__file__).parent
#: An argument that starts with this is a selection from the library, and no path.
PREFIX = "library:"
#: The selection that lists the recorded values of public benchmark files.
PUBLIC = "public"


@dataclass(frozen=True, repr=False)
class LibraryEntry(Described):
    """An instance of the library, and what is recorded of it.

    Attributes
    ----------
    name, problem : str
        Its name, which is stable, and its kind of problem.
    tier : {"small", "medium", "large", "challenge"}
        The part of the library that it is in.
    stages, scenarios : int
        The paper's k, and the leaves of the tree.
    family, inflation : str
        The kind of graph, and the regime of inflation.
    ragged : bool
        Whether the tree's branching and depth were drawn at random.
    digest : str
        Its `Instance.digest`.
    lower_bound, upper_bound : float
        Z* lies between them. `upper_bound` is the cost of `best_plan`.
    confirmed_by : tuple of str
        What confirmed the bounds: "certificate", "extensive form", both, or neither.

    Examples
    --------
    >>> from kstage.instances import check
    >>> [entry] = library_entries("steiner-tree-k3-n20")
    >>> round(entry.optimum, 4), round(check(entry.load(), entry.best_plan()).cost, 4)
    (131.2714, 131.2714)
    """

    name: str
    problem: str
    tier: str
    stages: int
    scenarios: int
    family: str
    inflation: str
    ragged: bool
    digest: str
    lower_bound: float
    upper_bound: float
    confirmed_by: tuple[str, ...]

    @property
    def optimum(self) -> float | None:
        """Z*, or None if only a bracket is known."""
        return self.upper_bound if self.lower_bound == self.upper_bound else None

    @property
    def path(self) -> Path:
        """The instance's compressed file, which every command reads.

        That of a challenge instance is written to the user's cache when it is first asked for.
        """
        if self.name not in RECIPES:
            return FOLDER / "instances" / self._file_name
        import platformdirs

        file = Path(platformdirs.user_cache_dir("kstage"), "library", self._file_name)
        if not file.exists():
            make_folder(file.parent)
            save(self.load(), file)
        return file

    @property
    def _file_name(self) -> str:
        return f"{self.name}.json.gz"

    def load(self) -> Instance:
        """Read the instance, or build it from its recipe and check it against `digest`."""
        if self.name not in RECIPES:
            return load(self.path, "kstage")
        instance = RECIPES[self.name].build()
        if instance.digest != self.digest:
            raise KstageError(
                f"{PREFIX}{self.name}: its recipe gives another instance here than the recorded "
                "one. This is a fault of kstage: please report it, with your version of NumPy"
            )
        return instance

    def sibling(self, number: int) -> Instance:
        """Build another instance of this challenge instance's family and size, to tune on.

        Each `number`, from 1 up, always gives the same instance, for which no value is recorded. An
        entry of another tier raises `InputError`.
        """
        if self.name not in RECIPES:
            raise InputError(f"{self.name}: only instances of the tier challenge have siblings")
        return RECIPES[self.name].build(as_count(number, "number"))

    def best_plan(self) -> Plan:
        """Read the cheapest plan known."""
        return load_plan(FOLDER / "plans" / self._file_name, self.load())

    def _summary(self) -> Fields:
        bracket: Fields = [("lower_bound", self.lower_bound), ("upper_bound", self.upper_bound)]
        known: Fields = bracket if self.optimum is None else [("optimum", self.optimum)]
        return [("name", self.name), ("tier", self.tier), *known]


@dataclass(frozen=True)
class _Index:
    instances: tuple[LibraryEntry, ...]


@cache
def _entries() -> tuple[LibraryEntry, ...]:
    import msgspec

    return msgspec.json.decode((FOLDER / "index.json").read_bytes(), type=_Index).instances


def library_entries(selection: str = "all") -> list[LibraryEntry]:
    """List instances of the standard library.

    Parameters
    ----------
    selection : str
        "all", or terms between commas: tiers, problems, stages such as "k3", and names.
        An instance must fit one term of each kind that is given. "library:" may stand in front.

    Returns
    -------
    list of LibraryEntry
        By tier, problem and k.

    Raises
    ------
    InputError
        If a term is unknown, or no instance fits.

    Examples
    --------
    >>> chosen = library_entries("medium,vertex-cover,k3,k4")
    >>> sorted({(entry.tier, entry.stages) for entry in chosen})
    [('medium', 3), ('medium', 4)]
    """
    if not isinstance(selection, str):
        raise InputError(f'selection: expected a text such as "medium,k3", not {brief(selection)}')
    selection = selection.removeprefix(PREFIX)
    kinds = {term: kind for entry in _entries() for kind, term in _terms(entry).items()}
    wanted: dict[str, set[str]] = {}
    for written in selection.split(","):
        term = re.sub(r"^k *= *", "k", written.strip().lower())
        if term in kinds:
            wanted.setdefault(kinds[term], set()).add(term)
        elif term == PUBLIC:
            raise InputError(
                f"{PREFIX}{selection}: other people's files are not included; name your copies "
                f"of them. `kstage library {PUBLIC}` lists their values"
            )
        elif term != "all":
            raise InputError(
                f"{PREFIX}{selection}: {brief(written)} is no tier ({', '.join(TIERS)}), problem, "
                f"k (k2 to k8) or instance of the library{suggestion(term, kinds)}"
            )
    chosen = [
        entry
        for entry in _entries()
        if all(_terms(entry)[kind] in terms for kind, terms in wanted.items())
    ]
    if not chosen:
        raise InputError(f"{PREFIX}{selection}: no instance fits all of these; leave one out")
    return chosen


def _terms(entry: LibraryEntry) -> dict[str, str]:
    return {
        "tier": entry.tier,
        "problem": entry.problem,
        "stages": f"k{entry.stages}",
        "name": entry.name,
    }
