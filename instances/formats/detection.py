"""Moved to `kstage.instances.formats.files`."""

from kstage.instances.formats.files import READERS as READERS
from kstage.instances.formats.files import candidates as candidates
