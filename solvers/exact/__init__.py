"""Methods that prove Z*."""
