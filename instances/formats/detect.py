"""Moved to `kstage.instances.formats.detection`."""

from kstage.instances.formats.detection import candidates as candidates
