"""The cost-sharing algorithms."""
