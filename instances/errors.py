"""The errors that kstage raises on purpose."""


class KstageError(Exception):
    """Base of every error whose message is written for the user."""


class InputError(KstageError, ValueError):
    """Bad input. The message names the place, then the cause."""


class LimitError(InputError):
    """A request past a stated limit. The message names the way on."""


class NotApplicableError(InputError):
    """A policy or method that does not apply to this instance."""


class PolicyError(KstageError):
    """A policy raised an exception or made an infeasible plan."""


class InputWarning(UserWarning):
    """Input that was read, but not quite as written."""
