"""Moved to `rivals`."""

from kstage.frameworks.baselines.rivals import Rolling

__all__ = ["Rolling"]
