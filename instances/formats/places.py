"""Moved to `kstage.instances.errors`."""

from kstage.instances.errors import within as within
