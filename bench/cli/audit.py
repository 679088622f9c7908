"""`kstage audit`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from kstage.bench.cli.options import Algorithm, File, Format, Json, Seed
from kstage.bench.cli.solve import describe
from kstage.bench.cli.terminal import (
    number,
    plain,
    print_fields,
    print_json,
    print_table,
    progress_bar,
    working,
)

if TYPE_CHECKING:
    from kstage.bench import Audit, Finding, Witness
    from kstage.bench.auditing.findings import Names
    from kstage.instances import Instance

_SHOWN_CLIENTS = 12


def audit(
    file: File,
    algorithm: Algorithm = None,
    seed: Seed = 0,
    samples: Annotated[
        int | None,
        Option(min=1, metavar="N", help="Cases of each definition, where not all can be tried."),
    ] = None,
    time_limit: Annotated[
        float, Option(min=0, metavar="SECONDS", help="For each proof of an optimum.")
    ] = 15,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="FILE", help="Save the audit, as JSON.")
    ] = None,
    replay: Annotated[
        Path | None, Option(metavar="AUDIT", help="Try only the witnesses of a saved audit.")
    ] = None,
    format: Format = None,
    json: Json = False,
) -> None:
    """Test a cost-sharing algorithm against the inequalities behind its guarantees.

    Example: kstage audit small.json --algorithm mine.py:PrunedTree --out audit.json
    """
    with working(), progress_bar("Auditing") as update:
        from kstage import bench
        from kstage.instances import load

        instance = load(file, format)
        if replay is not None:
            result = bench.replay(instance, replay, algorithm, time_limit=time_limit)
        else:
            result = bench.audit(
                instance,
                algorithm,
                seed=seed,
                samples=samples,
                time_limit=time_limit,
                progress=lambda done, total: update(done, total, f"{done} of {total} claims"),
            )
    if json:
        print_json(result)
    else:
        _print(instance, result)
    if out is not None:
        with working():
            result.save(out)
    raise Exit(int(not result.passed))


def _print(instance: Instance, result: Audit) -> None:
    print_fields([("instance", describe(instance)), ("algorithm", result.algorithm)])
    print()
    print_table(("claim", "worst", "limit", "cases", "outcome"), map(_row, result.claims), "<>><<")
    remarks: dict[str, list[str]] = {}
    for claim in result.claims:
        for remark in filter(None, (claim.reason and f"not claimed: {claim.reason}", claim.note)):
            remarks.setdefault(remark, []).append(claim.name)
    for remark, names in remarks.items():
        print(plain(f"\n{', '.join(names)}\n  {remark}"))
    for claim in result.claims:
        if claim.witness is not None and not claim.holds:
            print(f"\nwitness against {claim.name}")
            print_fields(witness_fields(instance, claim, claim.witness))
    failed = sum(claim.fails for claim in result.claims)
    print(f"\nfailed: {failed} of the claims" if failed else "\npassed: all that is claimed holds")


def _row(claim: Finding) -> tuple[str, ...]:
    outcome = "holds" if claim.holds else "FAILS" if claim.claimed else "fails"
    outcome += ", not claimed" * (not claim.claimed)
    cases = f"{claim.cases} {claim.coverage}"
    return claim.name, number(claim.worst, 6), number(claim.limit, 4), cases, outcome


def witness_fields(
    instance: Instance, claim: Finding, witness: Witness
) -> list[tuple[str, object]]:
    value = number(witness.left) + f" / {number(witness.right)}" * bool(claim.limit)
    return [
        ("  node", None if witness.node is None else instance.tree.place(witness.node)),
        ("  served before", ", then ".join(map(_set, witness.earlier)) or None),
        ("  S", _set(witness.first) if witness.first or witness.second else None),
        ("  T", _set(witness.second) if witness.second else None),
        ("  value", f"{claim.quantity} = {value}"),
    ]


def _set(names: Names) -> str:
    more = len(names) - _SHOWN_CLIENTS
    shown = [*map(str, names[:_SHOWN_CLIENTS]), *[f"and {more} more"] * (more > 0)]
    return "{" + ", ".join(shown) + "}"
