"""Moved to `kstage.instances.owned`."""

from typing import Any

Elements = Any
