"""Moved to `lower_bounds`."""

from kstage.bench.evaluation.lower_bounds import lemma_bound

__all__ = ["lemma_bound"]
