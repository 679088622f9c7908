"""Long runs of the solver, and plans from elsewhere, which narrow the library's brackets."""

import json
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from kstage.bench import verify
from kstage.instances import InputError, Instance, Plan, check, load, load_plan, save_plan
from kstage.instances.library.entries import LibraryEntry
from kstage.instances.library.recipes import RECIPES, Recipe
from kstage.solvers import solve
from kstage.solvers.core.parameters import GAP
from tools.curation.tables import locked, write_index


class Records:
    """The index and the plans in `folder`, which are read anew at each use.

    Beside an entry's fields, a row may have `longest_run`, its time limit times its threads; and
    `verified_bound`, the highest bound of a certificate that `verify` has accepted.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def rows(self) -> dict[str, dict[str, Any]]:
        index = json.loads((self._folder / "index.json").read_bytes())
        return {row["name"]: row for row in index["instances"]}

    def instance(self, name: str) -> Instance:
        if name in RECIPES:
            return RECIPES[name].build()
        return load(self._folder / "instances" / f"{name}.json.gz")

    def plan_file(self, name: str) -> Path:
        return self._folder / "plans" / f"{name}.json.gz"

    def add(
        self,
        instance: Instance,
        plan: Plan,
        lower: float = 0.0,
        certified: bool = False,
        effort: float = 0.0,
    ) -> dict[str, Any]:
        """Keep the better of each bound. One that contradicts the record changes nothing."""
        name, checked = instance.name, check(instance, plan)
        if not checked.feasible:
            raise InputError(f"{name}: {checked.fault}")
        with locked(self._folder):
            rows = self.rows()
            row = rows.get(name) or _new_row(RECIPES[name], instance)
            if row["digest"] != instance.digest:
                raise InputError(f"{name}: the index has another instance of this name")
            was_proved = row["lower_bound"] == row["upper_bound"]
            if certified:
                row["verified_bound"] = max(lower, row.get("verified_bound", 0.0))
            if lower > row["lower_bound"] * (1 - GAP if certified else 1 + GAP):
                row["confirmed_by"] = ["certificate"] * certified
            lower, upper = max(lower, row["lower_bound"]), min(checked.cost, row["upper_bound"])
            if lower > upper * (1 + 2 * GAP):
                raise InputError(f"{name}: a plan costs {upper!r}, less than the bound {lower!r}")
            if upper < row["upper_bound"] and not was_proved:
                save_plan(plan, instance, self.plan_file(name))
                row["upper_bound"] = upper
            is_proved = lower >= row["upper_bound"] * (1 - GAP)
            row["lower_bound"] = row["upper_bound"] if is_proved else lower
            row["longest_run"] = max(effort, row.get("longest_run", 0.0))
            write_index(self._folder, (rows | {name: row}).values())
        return row


def _new_row(recipe: Recipe, instance: Instance) -> dict[str, Any]:
    shape = instance.stages, len(instance.tree.leaves), recipe.family, recipe.inflation, False
    unknown = 0.0, float("inf"), ()
    kind = instance.problem.kind
    return asdict(LibraryEntry(recipe.name, kind, "challenge", *shape, instance.digest, *unknown))


def narrow(
    records: Records,
    names: Sequence[str],
    time_limit: float,
    threads: int,
    certify: bool,
    say: Callable[[str], None],
) -> None:
    """Solve each from its best plan, unless it has what such a run could give."""
    for name in names:
        row = records.rows().get(name)
        if row is not None and not _needs_run(row, time_limit * threads, certify):
            continue
        instance = records.instance(name)
        start = None if row is None else load_plan(records.plan_file(name), instance)
        with tempfile.TemporaryDirectory() as folder:
            proof = Path(folder, "proof.json") if certify else None
            found = solve(
                instance, time_limit=time_limit, threads=threads, start=start, certificate=proof
            )
            if proof is not None and (fault := verify(instance, proof).reason):
                raise InputError(f"{name}: the verifier refuses the certificate: {fault}")
        if found.plan is None:
            raise InputError(f"{name}: {time_limit:g} s gave no plan; allow more time")
        row = records.add(instance, found.plan, found.lower_bound, certify, time_limit * threads)
        say(f"{name}: gap {1 - row['lower_bound'] / row['upper_bound']:.3%}")


def _needs_run(row: dict[str, Any], effort: float, certify: bool) -> bool:
    is_open = row["lower_bound"] < row["upper_bound"]
    lacks_certificate = certify and not row["confirmed_by"]
    return bool(lacks_certificate or (is_open and row.get("longest_run", 0.0) < effort))


def adopt(records: Records, files: Sequence[Path], say: Callable[[str], None]) -> None:
    """Take each plan that beats its record. The files are named as in a campaign's `improved`."""
    for file in files:
        name = file.stem.rpartition("-")[0]
        if name not in records.rows():
            raise InputError(f"{file}: expected NAME-COST.json, for an instance of the library")
        instance = records.instance(name)
        row = records.add(instance, load_plan(file, instance))
        say(f"{name}: the best plan costs {row['upper_bound']:.12g}")
