"""Moved to kstage.instances.support.plugins."""

from kstage.instances.support.plugins import installed as installed
from kstage.instances.support.plugins import load_named as load_named
