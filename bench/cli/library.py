"""`kstage library`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from kstage.bench.cli.options import Json, count
from kstage.bench.cli.terminal import number, print_json, print_table, progress_bar, working
from kstage.bench.text import FULL_DIGITS, span

if TYPE_CHECKING:
    from kstage.instances.library.entries import LibraryEntry
    from kstage.instances.library.public import PublicValue

Row = dict[str, Any]


def library(
    selection: Annotated[
        list[str] | None,
        Argument(
            metavar="SELECTION",
            help="Tiers (small, medium, large, challenge), problems, stages (k3) or names. "
            "By default, all. Or public, for the values of SSTPLib and VIENNA.",
        ),
    ] = None,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="DIR", help="Write each as NAME.json here.")
    ] = None,
    plans: Annotated[
        Path | None, Option(metavar="DIR", help="Write each one's best plan as NAME.json here.")
    ] = None,
    sibling: Annotated[
        int | None, count("With --out, write each one's Nth sibling instead, to tune on.", least=1)
    ] = None,
    json: Json = False,
) -> None:
    """List the standard library of instances with their recorded optima, or write them out.

    Example: kstage library medium,vertex-cover,k3 --out instances
    """
    with working():
        from kstage.instances import InputError
        from kstage.instances.library.entries import PREFIX, PUBLIC, VERSION, library_entries
        from kstage.instances.library.public import public_values

        text = ",".join(selection or ["all"])
        terms = [term.strip() for term in text.removeprefix(PREFIX).split(",")]
        others = [term for term in terms if term.lower() != PUBLIC]
        is_public = others != terms
        if sibling and out is None:
            raise InputError("--sibling: name the folder to write them to, with --out")
        if is_public and (out or plans):
            raise InputError(f"{PUBLIC}: only the values are included, and no file to write out")
        if is_public:
            rows = [_public_row(value) for value in public_values(others)]
        else:
            entries = library_entries(text)
            _write(entries, out, plans, sibling)
            rows = [vars(entry) | {"optimum": entry.optimum} for entry in entries]
    if json:
        print_json({"version": VERSION, "instances": rows})
        return
    if out is None and plans is None:
        _print_table(rows, is_public)
    proved = sum(row["optimum"] is not None for row in rows)
    print(f"Library {VERSION}: {len(rows)} chosen, {proved} with a proved Z*.")
    for what, place in ("siblings" if sibling else "instances", out), ("plans", plans):
        if place is not None:
            print(f"The {what} are in {place}.")


def _write(
    entries: list[LibraryEntry], out: Path | None, plans: Path | None, sibling: int | None
) -> None:
    from kstage.instances import InputError, save, save_plan
    from kstage.instances.support.output import check_ending, make_folder

    if out is not None and plans is not None and out.resolve() == plans.resolve():
        raise InputError(f"{plans}: the plans would replace the instances; name another folder")
    if sibling and plans is not None:
        raise InputError("--plans: no plan is recorded for a sibling")
    folders = list(filter(None, (out, plans)))
    for folder in folders:
        if not folder.is_dir():
            check_ending(folder, "a file for each instance")
        make_folder(folder)
    with progress_bar("Writing", compiles=False) as update:
        for done, entry in enumerate(entries if folders else []):
            update(done, len(entries), entry.name)
            instance = entry.sibling(sibling) if sibling else entry.load()
            if out is not None:
                save(instance, out / f"{instance.name}.json")
            if plans is not None:
                save_plan(entry.best_plan(), instance, plans / f"{entry.name}.json")


def _public_row(value: PublicValue) -> Row:
    """It has the keys of an entry, and the runs behind its bracket."""
    return {
        "name": value.name,
        "problem": "steiner-tree",
        "tier": "public",
        "stages": 2,
        "scenarios": value.scenarios,
        "family": value.set,
        "inflation": "costs",
        "ragged": False,
        "digest": value.digest,
        "lower_bound": value.lower_bound,
        "upper_bound": value.upper_bound,
        "confirmed_by": [] if value.not_confirmed else ["certificate"],
        "optimum": value.upper_bound if value.proved else None,
        "seconds": value.seconds,
        "runs": [asdict(run) for run in value.runs],
    }


def _print_table(rows: list[Row], is_public: bool) -> None:
    keys = {"set": "family", "seconds": "seconds"} if is_public else {"tier": "tier", "k": "stages"}
    keys = {"name": "name", **keys, "scenarios": "scenarios"}
    lines = []
    for row in rows:
        is_open = row["optimum"] is None
        ends = row["lower_bound"], row["upper_bound"]
        value = span(*ends, FULL_DIGITS) if is_open else number(row["optimum"])
        confirmed_by = ", ".join(row["confirmed_by"]) or "none"
        lines.append([*(str(row[key]) for key in keys.values()), value, confirmed_by])
    print_table([*keys, "Z*", "confirmed by"], lines, "<<>><<")
