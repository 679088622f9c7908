"""Tools for maintainers. They run from the root of a checkout, and are not in the wheel."""
