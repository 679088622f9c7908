"""Another of PuLP's solvers, in a process that ends when kstage stops waiting.

PuLP starts programs such as CBC and keeps no handle on them. So a script calls PuLP, and its whole
process group is ended: when the time is up, on Ctrl-C, and when kstage itself is killed.
"""

import json
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

from kstage.instances import InputError
from kstage.instances.support.child_process import started
from kstage.solvers.core.clock import Clock
from kstage.solvers.core.parameters import GAP
from kstage.solvers.exact import pulp_script

#: How often to look at the clock, in seconds.
_POLL = 0.05


class Answer(NamedTuple):
    values: dict[str, float | None]
    #: Whether the solver calls these values optimal, with its gap set below `GAP`.
    optimal: bool
    timed_out: bool


def run(lp: Any, solver: str, clock: Clock) -> Answer:
    """Solve the PuLP model `lp` with `solver`. Raises `Stopped` when the time is up."""
    with tempfile.TemporaryDirectory(prefix="kstage-", ignore_cleanup_errors=True) as folder:
        model, answer_file = Path(folder, "model.mps"), Path(folder, "answer.json")
        lp.writeMPS(str(model))
        arguments = model, answer_file, solver, GAP / 4, clock.remaining
        words = [sys.executable, "-P", pulp_script.__file__, *map(str, arguments)]
        with started(words, folder, env=os.environ | {"TMPDIR": folder, "TMP": folder}) as process:
            while process.poll() is None:
                clock.check()
                time.sleep(_POLL)
        try:
            answer = json.loads(answer_file.read_text(encoding="utf-8"))
        except (OSError, ValueError):
            answer = f"its process ended with status {process.returncode}"
    if isinstance(answer, str):
        raise InputError(f"solver: {solver} could not be run: {answer}")
    return Answer(*answer)
