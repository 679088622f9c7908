"""Users' code, named as `module:name`, `file.py:name` or by an entry point."""

from importlib.metadata import entry_points

from kstage.instances.errors import InputError
from kstage.instances.support.plugins import load_object
from kstage.instances.support.values import suggestion


def installed(group: str) -> list[str]:
    return sorted(entry_points(group=group).names)


def load_named(spec: str, group: str, known: list[str]) -> tuple[object, str]:
    """What `spec` names, and its module's name. `known` are the built-in names, for the message."""
    if ":" not in spec:
        names = known + installed(group)
        if spec not in names:
            others = f", or one of {', '.join(names)}" if names else ""
            raise InputError(
                f"{spec}: expected module:name or path/to/file.py:name"
                f"{others}{suggestion(spec, names)}"
            )
        entry = entry_points(group=group)[spec]
        spec = f"{entry.module}:{entry.attr}"
    found = load_object(spec, "class or function")
    return found, str(load_object(f"{spec.rpartition(':')[0]}:__name__"))
