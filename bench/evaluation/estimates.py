"""Moved to `intervals`."""

from kstage.bench.evaluation.intervals import Estimate

__all__ = ["Estimate"]
