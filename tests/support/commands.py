"""Running `kstage` as a user does, in this process or in a new one."""

import json
import subprocess
import sys

from typer.testing import CliRunner

from kstage.bench.cli import app

COMMAND = [sys.executable, "-m", "kstage.bench.cli"]


def kstage(*arguments):
    """Run a command in this process. The result has `exit_code`, `stdout` and `stderr`."""
    return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)


def kstage_json(*arguments, exit_code=0):
    result = kstage(*arguments, "--json")
    assert result.exit_code == exit_code, result.stderr
    return json.loads(result.stdout, parse_constant=_refuse)


def kstage_process(*arguments, **options):
    command = COMMAND + [str(each) for each in arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")
