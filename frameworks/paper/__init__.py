"""Boosted sampling, as Gupta, Pál, Ravi and Sinha give it."""
