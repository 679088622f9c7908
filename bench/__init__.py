"""Measuring: evaluation, audit, hunt and campaigns."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kstage.bench.auditing.auditor import audit, replay
    from kstage.bench.auditing.findings import Audit, Finding, Witness
    from kstage.bench.campaign.runner import run
    from kstage.bench.comparison import Comparison, compare
    from kstage.bench.evaluation.backtesting import Backtest, backtest
    from kstage.bench.evaluation.intervals import Estimate
    from kstage.bench.evaluation.ratios import Evaluation, Verdict, evaluate
    from kstage.bench.evaluation.simulation import simulate
    from kstage.bench.evaluation.tracking import asv_benchmarks
    from kstage.bench.evaluation.yardsticks import Yardsticks, yardsticks
    from kstage.bench.hunting.search import Hunt, hunt
    from kstage.bench.report.plan_plot import plot_instance, plot_plan
    from kstage.bench.results.campaign import Campaign
    from kstage.bench.verification.verifying import Verification, verify
    from kstage.instances.generators.hard import hard_instance, hard_suite

__version__ = "0.4.0"
__all__ = [
    "Audit",
    "Backtest",
    "Campaign",
    "Comparison",
    "Estimate",
    "Evaluation",
    "Finding",
    "Hunt",
    "Verdict",
    "Verification",
    "Witness",
    "Yardsticks",
    "asv_benchmarks",
    "audit",
    "backtest",
    "compare",
    "evaluate",
    "hard_instance",
    "hard_suite",
    "hunt",
    "plot_instance",
    "plot_plan",
    "replay",
    "run",
    "simulate",
    "verify",
    "yardsticks",
]

# The command line lives in this package, and must show its help without loading NumPy or Numba.
_MODULES = {
    "bench.auditing.findings": ("Audit", "Finding", "Witness"),
    "bench.auditing.auditor": ("audit", "replay"),
    "bench.comparison": ("Comparison", "compare"),
    "bench.campaign.runner": ("run",),
    "bench.evaluation.backtesting": ("Backtest", "backtest"),
    "bench.evaluation.intervals": ("Estimate",),
    "bench.evaluation.ratios": ("Evaluation", "evaluate", "Verdict"),
    "bench.evaluation.simulation": ("simulate",),
    "bench.evaluation.yardsticks": ("Yardsticks", "yardsticks"),
    "bench.hunting.search": ("Hunt", "hunt"),
    "bench.report.plan_plot": ("plot_instance", "plot_plan"),
    "bench.results.campaign": ("Campaign",),
    "bench.evaluation.tracking": ("asv_benchmarks",),
    "bench.verification.verifying": ("Verification", "verify"),
    "instances.generators.hard": ("hard_instance", "hard_suite"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"kstage.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
