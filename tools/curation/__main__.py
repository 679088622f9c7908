"""Build the library, narrow its brackets, and record the values of public files."""

import argparse
import sys
from pathlib import Path

from kstage.instances import InputError, KstageError, library_entries
from kstage.instances.library.entries import FOLDER
from kstage.instances.library.public import PUBLIC_TABLE, STANDARD_LIMIT, public_table
from kstage.instances.library.recipes import RECIPES
from tools.curation.building import build
from tools.curation.comparison import tables
from tools.curation.narrowing import Records, adopt, narrow
from tools.curation.pool import ladder, pool
from tools.curation.recording import record, warm_up


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m tools.curation", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    building = commands.add_parser("build", help="generate the pool, prove it, and select from it")
    building.add_argument("out", type=Path, help="a new folder for the library's files")
    building.add_argument("--cache", type=Path, default=Path("results/library-trials"))
    narrowing = commands.add_parser("narrow", help="give the library's open instances a long run")
    narrowing.add_argument("selection", help="as for `kstage library`, or a new recipe's name")
    narrowing.add_argument("--certify", action="store_true", help="verify each run's certificate")
    adopting = commands.add_parser("adopt", help="take better plans from a campaign's improved/")
    recording = commands.add_parser("record", help="solve and verify files of SSTPLib and VIENNA")
    recording.add_argument("--table", type=Path, default=PUBLIC_TABLE)
    commands.add_parser("compare", help="print the public record beside the published figures")
    for command in adopting, recording:
        command.add_argument("files", nargs="+", type=Path, metavar="FILE")
    for command in narrowing, recording:
        command.add_argument("--time-limit", type=float, default=STANDARD_LIMIT, metavar="SECONDS")
        command.add_argument("--threads", type=int, default=1)
    return parser


def _say(line: str) -> None:
    print(line, flush=True)


def _perform(given: argparse.Namespace) -> None:
    if given.command == "record":
        warm_up()
        record(given.files, given.table, given.time_limit, given.threads, _say)
    elif given.command == "compare":
        _say("\n".join(tables(public_table().values)))
    elif given.command == "adopt":
        adopt(Records(FOLDER), given.files, _say)
    elif given.command == "narrow":
        wanted = given.selection
        names = [wanted] if wanted in RECIPES else [each.name for each in library_entries(wanted)]
        narrow(Records(FOLDER), names, given.time_limit, given.threads, given.certify, _say)
    elif any(given.out.glob("instances/*")):
        raise InputError(f"{given.out}: it holds a library, which is frozen; name another")
    else:
        build([*pool(), *ladder()], given.out, given.cache, _say)


def main() -> int:
    try:
        _perform(_parser().parse_args())
    except (KstageError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
