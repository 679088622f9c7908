"""Local search over the scenario tree."""
