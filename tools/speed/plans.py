"""How near `polished` comes to the best known plans."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import mean
from typing import NamedTuple

from kstage.frameworks import get_policy
from kstage.instances import check, generate, load
from kstage.instances.library.recorded import recorded
from tools.speed.sheet import Sheet

#: For each effort, the greatest mean excess, in %. Effort 10 is ten seconds' worth.
_TARGETS = {1: 0.3, 10: 0.05}
_CORES = 2


class _Trial(NamedTuple):
    #: Over the best plan known, in %.
    excess: float
    seconds: float


def polished(sheet: Sheet, data: Path) -> None:
    """On the folder `sstplib`, with a file on each core."""
    with ProcessPoolExecutor(_CORES, get_context("spawn"), _load_kernels) as pool:
        files = list(pool.map(_trials, sorted((data / "sstplib").glob("*.stp.gz"))))
    sheet.table("plans", "effort", "files", "mean excess, %", "worst, %", "mean s", "longest s")
    means = {}
    for effort in _TARGETS:
        excess, seconds = zip(*(trials[effort] for trials in files), strict=True)
        means[effort] = mean(excess)
        sheet.row(effort, len(files), means[effort], max(excess), mean(seconds), max(seconds))
    for effort, target in _TARGETS.items():
        sheet.at_most(f"Mean excess at effort {effort}, %", means[effort], target)


def _load_kernels() -> None:
    get_policy("polished").plan(generate("steiner-tree", size=20))


def _trials(path: Path) -> dict[int, _Trial]:
    """By effort. A plan that beats the recorded best lowers it, so no excess is negative."""
    instance, costs, seconds = load(path), {}, {}
    if (known := recorded(instance)) is None:
        raise SystemExit(f"{path}: no value is recorded for it")
    for effort in _TARGETS:
        began = time.perf_counter()
        plan = get_policy(f"polished[effort={effort}]").plan(instance)
        seconds[effort] = time.perf_counter() - began
        costs[effort] = check(instance, plan).cost
    best = min(known.upper_bound, *costs.values())
    return {effort: _Trial(100 * (costs[effort] / best - 1), seconds[effort]) for effort in costs}
