"""Measuring: evaluation, audit, hunt and campaigns."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kstage.bench.evaluation import Evaluation, evaluate
    from kstage.bench.verdicts import Verdict

__all__ = [
    "Evaluation",
    "Verdict",
    "evaluate",
]

# The command line lives in this package, and must show its help without loading NumPy or Numba.
_MODULES = {
    "evaluation": ("Evaluation", "evaluate"),
    "verdicts": ("Verdict",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
