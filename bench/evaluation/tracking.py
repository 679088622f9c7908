"""`asv_benchmarks`: a user's policies as airspeed velocity benchmarks in their own repository."""

import hashlib
import math
import os
import sys
from collections.abc import Iterable, Mapping
from contextlib import chdir
from pathlib import Path
from typing import Any

from kstage.bench.evaluation.measurement import measure
from kstage.bench.evaluation.ratios import ratio
from kstage.frameworks.catalog import PolicySpec, get_policies
from kstage.instances import InputError, NotApplicableError, load
from kstage.instances.instance import Instance, as_instance
from kstage.instances.library.entries import PREFIX, library_entries
from kstage.instances.library.recorded import recorded
from kstage.instances.support.values import as_count, as_number
from kstage.solvers import solve

Source = Instance | str | os.PathLike[str]

#: The seconds that asv gives each benchmark. The first one may have kernels to compile.
_TIMEOUT = 600.0
#: The seconds for a proof of Z*, on an instance for which none is recorded.
_PROOF_SECONDS = 60.0


def asv_benchmarks(
    policies: PolicySpec | Iterable[PolicySpec] | Mapping[str, PolicySpec],
    instances: Source | Iterable[Source] | Mapping[str, Source],
    *,
    runs: int | None = None,
    time_limit: float | None = None,
    name: str = "Policies",
) -> type:
    """Make a class of asv benchmarks, to be assigned to a name in a file under ``benchmarks/``.

    ``time_plan`` is the time for one plan. ``track_cost`` is the expected cost, which the checker
    finds from a fixed seed. ``track_ratio`` is that cost over the recorded Z*, or over the best
    recorded cost where Z* is open. Without a record Z* is proved, and the ratio is skipped if that
    takes over a minute. All have the parameters ``policy`` and ``instance``, and are skipped where
    a policy does not apply. Relative paths start at the folder of the calling file.

    Parameters
    ----------
    policies : policy, list of policies, or mapping from names to policies
        Whatever `kstage.frameworks.get_policy` takes, and sweeps.
    instances : Instance, path or str, list of them, or mapping from names to them
        Instances, their files, and parts of the library such as "library:small,vertex-cover". If
        one changes, asv no longer compares with the earlier results.
    runs : int, optional
        The runs behind a randomised policy's cost. By default as in `evaluate`.
    time_limit : float, optional
        The seconds that a heuristic is told to search for, if it asks.
    name : str
        The class's name in asv's results. A second class in one file needs another.

    Raises
    ------
    InputError
        If a policy or an instance cannot be loaded, or two instances have one name.

    Examples
    --------
    >>> from kstage.bench import asv_benchmarks
    >>> from kstage.instances import generate
    >>> Rivals = asv_benchmarks(["defer", "upfront"], {"small": generate("vertex-cover", size=6)})
    >>> Rivals.params
    (['defer', 'upfront'], ['small'])
    """
    runs = None if runs is None else as_count(runs, "runs")
    time_limit = None if time_limit is None else as_number(time_limit, "time_limit", "time")
    caller = sys._getframe(1).f_globals
    if not (isinstance(name, str) and name.isidentifier()):
        raise InputError(f"name: expected the name of a class, such as 'Policies', not {name!r}")
    if any(isinstance(each, type) and each.__name__ == name for each in caller.values()):
        raise InputError(f"name: this file has a class {name} already; give another name")
    with chdir(Path(caller.get("__file__", "here")).absolute().parent):
        chosen = {policy.name: policy.limited(time_limit) for policy in get_policies(policies)}
        loaded = _by_name(instances)
    recorded_costs = {key: r.upper_bound for key, each in loaded.items() if (r := recorded(each))}
    settings = [sorted(instance.digest for instance in loaded.values()), runs, time_limit]
    best_costs = sorted(recorded_costs.values())

    class Benchmarks:
        params = (list(chosen), list(loaded))
        param_names = ("policy", "instance")
        timeout = _TIMEOUT
        # By default asv takes this file's text, and would drop the history at each upgrade.
        version = _digest(settings)

        def setup(self, policy: str, instance: str) -> None:
            """Make one plan untimed, which loads the kernels and shows whether it applies."""
            try:
                chosen[policy].plan(loaded[instance])
            except NotApplicableError as error:
                raise NotImplementedError(str(error)) from None  # asv's sign for a skip

        def time_plan(self, policy: str, instance: str) -> None:
            chosen[policy].plan(loaded[instance])

        def track_cost(self, policy: str, instance: str) -> float:
            return measure(loaded[instance], chosen[policy], runs).mean

        def track_ratio(self, policy: str, instance: str) -> float:
            best = recorded_costs.get(instance)
            if best is None:
                optimum = solve(loaded[instance], time_limit=_PROOF_SECONDS)
                if not optimum.proved or (best := optimum.objective) is None:
                    return math.nan  # asv shows this as skipped
            return ratio(self.track_cost(policy, instance), best) or math.inf

        track_cost.unit = "expected cost"  # type: ignore[attr-defined]
        track_ratio.unit = "cost / Z*"  # type: ignore[attr-defined]
        # A better recorded plan changes the ratios, though no policy has changed.
        track_ratio.version = _digest([*settings, best_costs])  # type: ignore[attr-defined]

    Benchmarks.__name__ = Benchmarks.__qualname__ = name
    Benchmarks.__module__ = caller.get("__name__", __name__)
    return Benchmarks


def _digest(settings: list[Any]) -> str:
    return hashlib.sha256(repr(settings).encode()).hexdigest()


def _by_name(sources: Any) -> dict[str, Instance]:
    named: dict[str, Instance] = {}
    if isinstance(sources, Mapping):
        for key, source in sources.items():
            named[str(key)], *others = _loaded(source)
            if others:
                raise InputError(f"instances: {source} is several, but {key} can name only one")
        return named
    if isinstance(sources, str) or not isinstance(sources, Iterable):
        sources = [sources]
    for instance in (each for source in sources for each in _loaded(source)):
        name = instance.name or instance.problem.kind
        if name in named:
            raise InputError(f"instances: two are called {name}; give a mapping from names to them")
        named[name] = instance
    if not named:
        raise InputError("instances: there are none")
    # The files of a folder come in any order, and asv's tables should not.
    return dict(sorted(named.items()))


def _loaded(source: object) -> list[Instance]:
    if isinstance(source, str) and source.startswith(PREFIX):
        return [entry.load() for entry in library_entries(source)]
    return [load(Path(source)) if isinstance(source, str | os.PathLike) else as_instance(source)]
