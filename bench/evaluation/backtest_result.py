"""Moved to `backtesting`."""

from kstage.bench.evaluation.backtesting import Backtest

__all__ = ["Backtest"]
