"""Instances and policies as they travel to a worker, and the digests that key their results."""
