"""`kstage verify`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

from kstage.bench.cli.options import File, Format, Json
from kstage.bench.cli.solve import describe
from kstage.bench.cli.terminal import print_fields, print_json, progress_bar, working


def verify(
    file: File,
    certificate: Annotated[
        Path, Argument(metavar="CERTIFICATE", help="What `kstage solve --certificate` wrote.")
    ],
    format: Format = None,
    json: Json = False,
) -> None:
    """Check a certificate of Z* in exact arithmetic, without the solver.

    The exit status is 1 if it does not prove what it states.

    Example: kstage verify network.stp proof.json
    """
    with working(), progress_bar("Verifying", compiles=False):
        from kstage.bench.verification import verifying
        from kstage.instances import load

        instance = load(file, format)
        result = verifying.verify(instance, certificate)
    if json:
        print_json(result)
    else:
        verdict = "valid, and optimal" if result.optimal else "valid, with a gap"
        upper = "unknown" if result.upper_bound is None else repr(result.upper_bound)
        print_fields(
            [
                ("instance", describe(instance)),
                ("certificate", verdict if result.valid else f"INVALID: {result.reason}"),
                ("proved", f"Z* within [{result.lower_bound!r}, {upper}]"),
                ("time", f"{result.seconds:.2f} s"),
            ]
        )
    if not result.valid:
        raise Exit(1)
