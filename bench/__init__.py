"""Measuring: evaluation, audit, hunt and campaigns."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kstage.bench.auditing.findings import Audit, Finding, Witness
    from kstage.bench.auditing.trial import audit, replay
    from kstage.bench.campaign.results import Campaign
    from kstage.bench.campaign.running import run
    from kstage.bench.evaluation import Evaluation, evaluate
    from kstage.bench.hard import hard_instance, hard_suite
    from kstage.bench.hunting.search import Hunt, hunt
    from kstage.bench.reference_values import Yardsticks, yardsticks
    from kstage.bench.simulation import simulate
    from kstage.bench.verdicts import Verdict

__all__ = [
    "Audit",
    "Campaign",
    "Evaluation",
    "Finding",
    "Hunt",
    "Verdict",
    "Witness",
    "Yardsticks",
    "audit",
    "evaluate",
    "hard_instance",
    "hard_suite",
    "hunt",
    "replay",
    "run",
    "simulate",
    "yardsticks",
]

# The command line lives in this package, and must show its help without loading NumPy or Numba.
_MODULES = {
    "auditing.findings": ("Audit", "Finding", "Witness"),
    "auditing.trial": ("audit", "replay"),
    "campaign.results": ("Campaign",),
    "campaign.running": ("run",),
    "hard": ("hard_instance", "hard_suite"),
    "hunting.search": ("Hunt", "hunt"),
    "evaluation": ("Evaluation", "evaluate"),
    "simulation": ("simulate",),
    "verdicts": ("Verdict",),
    "reference_values": ("Yardsticks", "yardsticks"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
