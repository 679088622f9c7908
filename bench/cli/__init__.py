"""The `kstage` command. Each command imports what it needs, so that `--help` is quick."""

import atexit
import gc
import inspect
import os
import sys
import threading
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from kstage.bench.cli import audit, campaigns, files, hunt, library, policies, solve, tables

#: Garbage is collected after this many new objects. At the default, imports take a tenth longer.
_NEW_OBJECTS = 100_000


class _Command(TyperCommand):
    """Refuses a second value for an option that names one input file, which it would replace."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = [word.partition("=")[0] for word in args if word.startswith("-")]
        for option in self.params:
            is_input = option.metavar in ("FILE", "TABLE", "PLAN") and "--out" not in option.opts
            if is_input and not option.multiple and sum(map(given.count, option.opts)) > 1:
                ctx.fail(f"{option.opts[0]}: it takes one file, but is given more than once")
        return super().parse_args(ctx, args)


app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    campaigns.run,
    campaigns.compare,
    library.library,
    solve.solve,
    solve.verify,
    policies.evaluate,
    policies.backtest,
    files.check,
    audit.audit,
    hunt.hunt,
    tables.import_,
    tables.own,
    files.generate,
    files.export,
):
    # A command's docstring ends with its example, which the help shows after the options.
    summary, marker, example = inspect.cleandoc(command.__doc__ or "").partition("Example:")
    name = command.__name__.rstrip("_")
    app.command(name, cls=_Command, help=summary, epilog=f"\b\n{marker}{example}")(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        others = ", ".join(f"{name} {version(name)}" for name in ("highspy", "PuLP", "Numba"))
        print(f"kstage {version('kstage')} ({others})")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the versions and exit."
        ),
    ] = False,
) -> None:
    """Proved optima and boosted sampling for k-stage stochastic Steiner tree, facility location
    and vertex cover."""


def main() -> None:
    gc.set_threshold(_NEW_OBJECTS)
    atexit.register(gc.freeze)  # the exit need not search the libraries' objects for cycles
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app()
    except SystemExit as done:
        # A solver that was left behind at its time limit would hold up the exit.
        if any(thread.name.startswith("kstage-solver") for thread in threading.enumerate()):
            sys.stdout.flush()
            os._exit(done.code if isinstance(done.code, int) else 0)
        raise
