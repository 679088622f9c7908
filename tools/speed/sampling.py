"""How fast `boosted` runs: against plain Python, and as instances grow."""

import random
from collections.abc import Callable
from functools import partial
from pathlib import Path

from kstage.bench.evaluation.measurement import measure
from kstage.frameworks import get_policy
from kstage.instances import Instance, generate, load
from tools.speed.plain import plain_boosted
from tools.speed.sheet import Sheet, least_seconds

SAMPLED = ("steiner-tree-k4-n50", "facility-location-k4-n50", "vertex-cover-k4-n80")
_RUNS = 2000
#: Sizes of generated instances whose elements differ tenfold.
_TENFOLD = {
    "steiner-tree": (200, 2000),
    "facility-location": (100, 465),
    "vertex-cover": (200, 2000),
}


def _seconds_per_run(instance: Instance, runs: int = _RUNS) -> float:
    """Checking and pricing each plan included."""
    return least_seconds(partial(measure, instance, get_policy("boosted"), runs), 3) / runs


def _in_turns(*timings: Callable[[], float]) -> list[float]:
    """The least of each timing over three turns, so that a slow spell falls on all alike."""
    turns = [[timing() for timing in timings] for _ in range(3)]
    return [min(seconds) for seconds in zip(*turns, strict=True)]


def peers(sheet: Sheet, data: Path) -> None:
    sheet.table("Runs of boosted a second", "instance", "peer", "its runs", "kstage", "factor")
    factors = []
    for name in SAMPLED:
        instance = load(f"library:{name}")
        slow, fast = _in_turns(
            partial(_plain_seconds_per_run, instance), partial(_seconds_per_run, instance)
        )
        factors.append(slow / fast)
        peer = "NetworkX" if name.startswith("steiner") else "plain Python"
        sheet.row(name, peer, 1 / slow, 1 / fast, factors[-1])
    sheet.at_least("Against NetworkX", factors[0], 50)
    sheet.at_least("Against plain Python", min(factors[1:]), 20)


def _plain_seconds_per_run(instance: Instance) -> float:
    run, rng = plain_boosted(instance), random.Random(0)
    return least_seconds(lambda: [run(rng) for _ in range(30)], 3) / 30


def growth(sheet: Sheet, data: Path) -> None:
    """Each pair differs about tenfold. A factor is scaled to exactly that before it is judged."""
    columns = "problem", "what grows", "from", "to", "factor, 50 runs", "factor, 1,000 runs"
    sheet.table("Growth of boosted's time", *columns)
    sizes: list[list[float]] = []
    inflations: list[float] = []
    for problem, (small, large) in _TENFOLD.items():
        graphs = [generate(problem, size=size) for size in (small, large)]
        trees = [generate(problem, size=50, branching=branching) for branching in (4, 14)]
        for what, pair, (few, many) in (
            ("elements", graphs, [len(each.problem.costs) for each in graphs]),
            ("tree nodes", trees, [len(each.tree) for each in trees]),
        ):
            factors = _factors(*pair)
            sheet.row(problem, what, few, many, *factors)
            sizes.append([factor * 10 * few / many for factor in factors])
        deep = [generate(problem, size=50, stages=6, branching=2, inflation=i) for i in (2, 100)]
        inflations += (factors := _factors(*deep))
        sheet.row(problem, "inflation at k = 6", 2, 100, *factors)
    for column, runs in enumerate(("50", "1,000")):
        sheet.at_most(f"Ten times the size, {runs} runs", max(row[column] for row in sizes), 15)
    sheet.at_most("Inflation 100 against 2", max(inflations), 3)


def _factors(small: Instance, large: Instance) -> list[float]:
    pairs = (
        _in_turns(partial(_seconds_per_run, small, runs), partial(_seconds_per_run, large, runs))
        for runs in (50, 1000)
    )
    return [longer / shorter for shorter, longer in pairs]
