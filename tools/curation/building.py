"""From the pool to the library's files."""

from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

from kstage.instances import LibraryEntry, library_entries, save, save_plan
from tools.curation.pool import Candidate
from tools.curation.selection import Row, select
from tools.curation.tables import write_index, write_table
from tools.curation.trials import Priced, Trials

POOL_FORMAT = "kstage-pool/1"
#: The tiers that are chosen from the pool.
POOL_TIERS = "small,medium,large"
#: The deterministic heuristics that may beat `polished`.
_RIVALS = "lp-round", "lp-threshold"
#: Where Z* is open, this also tries for a better plan.
_LONG_SEARCH = "polished[effort=20]"


def build(candidates: list[Candidate], out: Path, cache: Path, say: Callable[[str], None]) -> None:
    """Measure the candidates, and write the chosen ones, their index and the pool's table.

    What the present library has is chosen again, with a bracket that is no wider.
    """
    for folder in cache, out / "instances", out / "plans":
        folder.mkdir(parents=True, exist_ok=True)
    rows = []
    for done, candidate in enumerate(candidates):
        say(f"{done + 1}/{len(candidates)} {candidate.instance.name}")
        rows.append(_measured(candidate, Trials(candidate, cache)))
    tiers = select(rows, {entry.name: entry.tier for entry in library_entries(POOL_TIERS)})
    entries = [
        _written(candidate, tiers[row.name], row, Trials(candidate, cache), out)
        for candidate, row in zip(candidates, rows, strict=True)
        if row.name in tiers
    ]
    write_index(out, map(asdict, entries))
    write_table(out / "pool.json", {"format": POOL_FORMAT}, "candidates", map(asdict, rows))


def _measured(candidate: Candidate, trials: Trials) -> Row:
    instance, proof = candidate.instance, trials.solved()
    polished = trials.policy("polished")
    assert polished is not None
    may_be_small = proof.proved and candidate.tier in ("small", None)
    row = Row(
        name=instance.name,
        problem=instance.problem.kind,
        made_for=candidate.tier,
        family=candidate.family,
        stages=instance.stages,
        inflation=candidate.inflation,
        ragged=candidate.ragged,
        gap=1 - proof.lower_bound / proof.upper_bound,
        seconds=proof.seconds,
        nodes=proof.nodes,
        textbook=trials.textbook().proved if may_be_small else None,
        polished=polished.cost / proof.upper_bound,
        rival=None,
    )
    if not (row.made_for == "medium" and row.quick and row.missed):
        return row
    costs = [found.cost for name in _RIVALS if (found := trials.policy(name))]
    return replace(row, rival=min(costs) / proof.upper_bound)


def _written(candidate: Candidate, tier: str, row: Row, trials: Trials, out: Path) -> LibraryEntry:
    instance, proof = candidate.instance, trials.solved()
    confirmed_by = []
    if trials.certifies and proof.proved:
        trials.confirm()
        confirmed_by.append("certificate")
    if row.textbook:
        confirmed_by.append("extensive form")
    lower, best = proof.lower_bound, Priced(proof.upper_bound, proof.plan)
    for known in () if proof.proved else library_entries():
        if known.digest == instance.digest:
            lower = max(lower, known.lower_bound)
            if known.upper_bound < best.cost:
                best = Priced(known.upper_bound, known.best_plan())
    for name in () if proof.proved else ("polished", _LONG_SEARCH):
        if (found := trials.policy(name)) and found.cost < best.cost:
            best = found
    file = f"{instance.name}.json.gz"
    save(instance, out / "instances" / file)
    save_plan(best.plan, instance, out / "plans" / file)
    return LibraryEntry(
        name=instance.name,
        problem=row.problem,
        tier=tier,
        stages=row.stages,
        scenarios=len(instance.tree.leaves),
        family=row.family,
        inflation=row.inflation,
        ragged=row.ragged,
        digest=instance.digest,
        lower_bound=lower,
        upper_bound=best.cost,
        confirmed_by=tuple(confirmed_by),
    )
