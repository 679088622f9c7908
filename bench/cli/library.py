"""`kstage library`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from kstage.bench.cli.options import Json
from kstage.bench.cli.terminal import bracket, number, print_json, progress_bar, working

if TYPE_CHECKING:
    from kstage.instances.library.entries import LibraryEntry


def library(
    selection: Annotated[
        list[str] | None,
        Argument(
            metavar="SELECTION",
            help="Tiers (small, medium, large), problems, stages (k3) or names. By default, all.",
        ),
    ] = None,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="DIR", help="Write each as NAME.json here.")
    ] = None,
    plans: Annotated[
        Path | None, Option(metavar="DIR", help="Write each one's best plan as NAME.json here.")
    ] = None,
    json: Json = False,
) -> None:
    """List the standard library of instances with their recorded optima, or write them out.

    Example: kstage library medium,vertex-cover,k3 --out instances
    """
    with working(), progress_bar("Writing", compiles=False) as update:
        from kstage.instances import InputError, save, save_plan
        from kstage.instances.library.entries import VERSION, library_entries
        from kstage.instances.support.output import check_ending

        entries = library_entries(",".join(selection or ["all"]))
        if out is not None and plans is not None and out.resolve() == plans.resolve():
            raise InputError(f"{plans}: the plans would replace the instances; name another folder")
        for folder in filter(None, (out, plans)):
            if not folder.is_dir():
                check_ending(folder, "a file for each instance")
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from None
        for done, entry in enumerate(entries):
            update(done, len(entries), entry.name)
            if out is not None:
                save(entry.load(), out / f"{entry.name}.json")
            if plans is not None:
                save_plan(entry.best_plan(), entry.load(), plans / f"{entry.name}.json")
    if json:
        rows = [vars(entry) | {"optimum": entry.optimum} for entry in entries]
        print_json({"version": VERSION, "instances": rows})
        return
    if out is None and plans is None:
        _print_table(entries)
    proved = sum(entry.optimum is not None for entry in entries)
    print(f"Library {VERSION}: {len(entries)} chosen, {proved} with a proved Z*.")
    for what, place in ("instances", out), ("plans", plans):
        if place is not None:
            print(f"The {what} are in {place}.")


def _print_table(entries: list[LibraryEntry]) -> None:
    rows = [["name", "tier", "k", "scenarios", "Z*", "confirmed by"]]
    for entry in entries:
        is_open = entry.optimum is None
        value = bracket(entry.lower_bound, entry.upper_bound) if is_open else number(entry.optimum)
        shape = str(entry.stages), str(entry.scenarios)
        rows.append(
            [entry.name, entry.tier, *shape, value, ", ".join(entry.confirmed_by) or "none"]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
