"""Seeded instances: families of graphs, and the lifting of one stage to many."""
