"""Moved to `kstage.instances.generators.demand`."""

from kstage.instances.generators.demand import embedding as embedding
