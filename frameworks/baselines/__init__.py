"""The built-in rivals of boosted sampling."""
