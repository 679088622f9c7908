"""asv's runner, on one folder of sources.

Its commands will not do here: `compare` exits with 0 on a regression, `continuous` with 1 on a
failure to set up, both take one factor for all benchmarks, and neither flags NaN.
"""

import math
import re
import sys
from collections.abc import Collection, Sequence
from itertools import product
from pathlib import Path

from asv.benchmarks import Benchmarks
from asv.config import Config
from asv.environment import ExistingEnvironment
from asv.runner import run_benchmarks
from asv.util import UserError

from tools.regress.comparison import Kind, Reading, Readings, SetupError


class Runner:
    """Runs the work tree's benchmarks, or those that match one of `patterns`."""

    def __init__(self, root: Path, head: Path, patterns: Sequence[str] = ()) -> None:
        self._patterns = list(patterns)
        #: By folder of sources and benchmark: what a failure printed.
        self.errors: dict[tuple[Path, str], str] = {}
        try:
            self._config = Config.load(str(root / "asv.conf.json"))
            self._config.benchmark_dir = str(root / self._config.benchmark_dir)
            self._config.branches = []
            found = Benchmarks.discover(self._config, None, [self._environment(head)], [None])
            self._benchmarks = list(found.values())
            if not Benchmarks(self._config, self._benchmarks, self._patterns):
                raise SetupError(f"no benchmark matches {', '.join(patterns)}")
        except (UserError, re.error) as error:
            raise SetupError(f"the benchmarks cannot be listed: {error}") from error

    def measure(
        self, source: Path, names: Collection[str] | None = None, quick: bool = False
    ) -> Readings:
        """A reading for each of `names`, or for all. `quick` calls each benchmark just once."""
        patterns = self._patterns if names is None else [f"^{re.escape(n)}$" for n in names]
        chosen = Benchmarks(self._config, self._benchmarks, patterns)
        try:
            results = run_benchmarks(
                chosen,
                self._environment(source),
                quick=quick,
                record_samples=True,
                launch_method=self._config.launch_method,
            )
        except (UserError, RuntimeError) as error:
            raise SetupError(f"asv stopped: {error}") from error
        readings = {}
        for name, benchmark in chosen.items():
            parameters = benchmark["params"]
            values = results.get_result_value(name, parameters)
            samples = results.get_result_samples(name, parameters)
            cases = list(product(*parameters))
            for case in chosen.benchmark_selection[name] or [0]:
                value = min(samples[case]) if samples[case] else values[case]
                reading = Reading(Kind.of(benchmark), math.nan if value is None else value)
                readings[f"{name}({', '.join(cases[case])})" if parameters else name] = reading
                if reading.failed:
                    self.errors[source, name] = results.stderr.get(name) or "it gave NaN"
        return readings

    def _environment(self, source: Path) -> ExistingEnvironment:
        variables = {("nobuild", "KSTAGE_BENCHMARK_SOURCE"): str(source)}
        return ExistingEnvironment(self._config, sys.executable, {}, variables)
