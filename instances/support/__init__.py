"""Helpers that know nothing of trees or problems: checks on values, limits, and safe output."""
