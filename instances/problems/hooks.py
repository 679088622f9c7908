"""Moved to `kstage.instances.problems.base`."""

from kstage.instances.problems.base import MARGIN as MARGIN
