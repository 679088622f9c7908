"""The former home of `contracted`."""

from kstage.solvers.steiner.graph_reduction import contracted as contracted
