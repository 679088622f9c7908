"""Campaigns: suites, the store, and the workers that fill it."""
