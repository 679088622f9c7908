"""Whatever the first release could do, timed beside it. Each time is from a new process."""

from collections.abc import Iterable
from operator import attrgetter
from pathlib import Path
from statistics import geometric_mean, mean

from kstage.bench.timing.speed.proofs import (
    EASY_LADDER,
    HARD_LADDER,
    LARGER_GRAPHS,
    MANY_SCENARIOS,
    SPEED_SET,
    Run,
    command,
    compile_kernels,
    listed_optima,
    path_of,
)
from kstage.bench.timing.speed.releases import BASELINE, Release
from kstage.bench.timing.speed.sampling import SAMPLED
from kstage.bench.timing.speed.sheet import Sheet
from kstage.instances import library_entries

#: No kind of work may take more than this part of the first release's time, in geometric mean.
_SLOWEST = 1.2
#: A run of fewer seconds is made twice, and the quicker one counts.
_SHORT = 5
_BOOSTED_RUNS = 20_000
#: The textbook model is quick on these.
_SMALL = (*EASY_LADDER[:3], "vertex-cover-k3-n50")

#: The first release's run, and the work tree's.
Pair = tuple[Run, Run]


def baseline(sheet: Sheet, data: Path) -> None:
    many = (f"{graph}-1000s" for graph in MANY_SCENARIOS)
    names = *SPEED_SET, *LARGER_GRAPHS, *many, *EASY_LADDER, *HARD_LADDER
    proofs = _pairs(data, names, "solve")
    _judge(sheet, "Proofs", proofs)
    before, now = proofs["steiner-tree-k4-n50"]
    sheet.at_least("Speed-up on steiner-tree-k4-n50", before.seconds / now.seconds, 4)
    _judge(sheet, "The textbook model", _pairs(data, _SMALL, "solve", "--method", "extensive"))


def baseline_policies(sheet: Sheet, data: Path) -> None:
    evaluate = "evaluate", "--no-optimum", "--policy"
    _judge(sheet, "boosted", _pairs(data, SAMPLED, *evaluate, "boosted", "--runs", _BOOSTED_RUNS))
    optima = _optima(data)
    plans = _pairs(data, optima, *evaluate, "polished")
    _judge(sheet, "polished", plans)
    sheet.table("Excess of polished over Z*, %", "release", "mean", "worst")
    for side, release in enumerate((BASELINE, "now")):
        ratios = [pair[side].result["mean"] / optima[name] for name, pair in plans.items()]
        sheet.row(release, 100 * (mean(ratios) - 1), 100 * (max(ratios) - 1))


def _optima(data: Path) -> dict[str, float]:
    """Z* of the ladder, and of the SSTPLib files in the data's table."""
    listed = listed_optima(data)
    sstp = {file.stem: optimum for file, optimum in listed.items() if file.parent == data / "sstp"}
    ladder = {name: library_entries(name)[0].upper_bound for name in EASY_LADDER + HARD_LADDER}
    return sstp | ladder


def _pairs(data: Path, names: Iterable[str], verb: str, *options: object) -> dict[str, Pair]:
    """The sides take turns. Kernels are compiled first, since `seconds` would count that."""
    releases = Release.baseline(), Release.current()

    def run(name: str, release: Release) -> Run:
        return command(verb, path_of(data, name), *options, release=release)

    for release in releases:
        compile_kernels(data, release)
    pairs = {}
    for name in names:
        firsts = [run(name, release) for release in releases]
        before, now = (
            min(first, run(name, release), key=attrgetter("seconds"))
            if first.seconds < _SHORT
            else first
            for first, release in zip(firsts, releases, strict=True)
        )
        pairs[name] = before, now
    return pairs


def _judge(sheet: Sheet, work: str, pairs: dict[str, Pair]) -> None:
    sheet.table(work, "instance", f"{BASELINE}, s", "now, s", "part")
    parts = []
    for name, (before, now) in pairs.items():
        parts.append(now.seconds / before.seconds)
        sheet.row(name, before.seconds, now.seconds, parts[-1])
    sheet.at_most(f"{work}: part of its time, geometric mean", geometric_mean(parts), _SLOWEST)
