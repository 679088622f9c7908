"""The deterministic problems: what can be bought, and whom it serves."""
