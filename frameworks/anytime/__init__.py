"""Runs over time: the one way to report plans and bounds, and the clock that stamps them."""
