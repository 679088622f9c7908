"""Exceptions from users' code, put into words."""

import traceback


def fault_in(error: BaseException) -> str:
    """The kind and text of `error`, and the last line it passed in the file that kstage called."""
    places = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not frame.f_globals.get("__name__", "").startswith(("kstage.", "importlib"))
    ]
    own = [f" ({file}, line {line})" for file, line in places if file == places[0][0]]
    return f"{type(error).__name__}: {error}{own[-1] if own else ''}"
