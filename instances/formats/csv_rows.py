"""Moved to `kstage.instances.formats.text`."""

from kstage.instances.formats.text import csv_rows as csv_rows
