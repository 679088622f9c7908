"""The text that names policies: `label=target[a=1,2,b=x]`, where all but `target` is optional."""

import ast
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from kstage.instances import InputError

PROGRAM = "exec:"
FOLDER = "plans:"

#: A sweep of more settings than this is taken for a slip.
_MOST_SETTINGS = 10_000
_LABEL = re.compile(r"([^=:\[\]/\\]+)=(.+)", re.DOTALL)
_BRACKET = re.compile(r"(.*?\.py:[\w.]+|[\w.:-]+)\s*(\[.*)?", re.DOTALL)
_ASSIGNMENT = re.compile(r"([^\W\d]\w*)\s*=(.*)", re.DOTALL)
#: A quoted string, or any one character.
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|.""", re.DOTALL)
_WORDS = {"true": True, "false": False, "none": None, "inf": math.inf, "-inf": -math.inf}

Parameters = dict[str, object]


@dataclass(frozen=True)
class Spec:
    """`bracket` is the text of the parameters with its brackets, or empty."""

    label: str | None
    target: str
    bracket: str = ""

    @staticmethod
    def parse(text: str) -> "Spec":
        label = None
        # A folder such as `theta=1/` in the path of a file is no label.
        if (labelled := _LABEL.fullmatch(text)) and not _begins_with_file(text):
            label, text = labelled[1].strip(), labelled[2].strip()
        if not text.startswith((PROGRAM, FOLDER)) and (parts := _BRACKET.fullmatch(text)):
            return Spec(label, parts[1], (parts[2] or "").rstrip())
        return Spec(label, text)

    def __str__(self) -> str:
        return (f"{self.label}=" if self.label else "") + self.target + self.bracket

    def settings(self) -> Iterator[tuple[str, Parameters]]:
        """The name and the parameters of each policy in the sweep."""
        values = self._values()
        if math.prod(map(len, values.values())) > _MOST_SETTINGS:
            raise InputError(f"{self}: it has over {_MOST_SETTINGS:,} settings; sweep fewer values")
        for setting in itertools.product(*values.values()):
            parameters = dict(zip(values, setting, strict=True))
            # A label stands for the parameters that do not vary.
            shown = {
                key: value
                for key, value in parameters.items()
                if self.label is None or len(values[key]) > 1
            }
            yield with_parameters(self.label or self.target, shown), parameters

    def _values(self) -> dict[str, list[object]]:
        if not self.bracket:
            return {}
        if not self.bracket.endswith("]"):
            raise InputError(f"{self}: the parameters must end with ]")
        values: dict[str, list[object]] = {}
        key = None
        for entry in _split(self.bracket[1:-1], str(self)):
            if assignment := _ASSIGNMENT.fullmatch(entry):
                key, entry = assignment[1], assignment[2].strip()
                if key in values:
                    raise InputError(f"{self}: {key} stands twice; write a sweep as {key}=1,2")
                values[key] = []
            if key is None:
                raise InputError(f"{self}: expected name=value, as in [theta=0.2,0.5]")
            is_list = entry.startswith("[") and entry.endswith("]")
            texts = _split(entry[1:-1], str(self)) if is_list else [entry]
            if not texts or not all(texts):
                raise InputError(f"{self}: a value of {key} is missing")
            values[key] += map(_value, texts)
        # By their text, since 1, 1.0 and True are equal but may mean different things.
        return {key: list({repr(v): v for v in each}.values()) for key, each in values.items()}


def with_parameters(name: str, parameters: Mapping[str, object]) -> str:
    """`name[a=1,b=x]`, which reads back as the same values."""
    if not parameters:
        return name
    return f"{name}[{','.join(f'{key}={_text(value)}' for key, value in parameters.items())}]"


def _begins_with_file(text: str) -> bool:
    source = text.partition(":")[0]
    return source.endswith(".py") and Path(source).is_file()


def _split(text: str, place: str) -> list[str]:
    """The parts of `text` between commas that stand outside all quotes and brackets."""
    parts = [""]
    depth = 0
    for token in _TOKEN.findall(text):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if depth < 0:
            break
        if token == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    if depth:
        raise InputError(f"{place}: its brackets do not match")
    return [part.strip() for part in parts] if text.strip() else []


def _value(text: str) -> object:
    """A Python literal; anything else is a string."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return text


def _text(value: object) -> str:
    if isinstance(value, str) and re.fullmatch(r"[\w./+-]+", value) and _value(value) == value:
        return value
    return f"[{value!r}]" if isinstance(value, list) else repr(value)
