"""Finding a client or an element by its name, in any form that equals it."""

import ast
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import product

import numpy as np

from kstage.instances.errors import InputError
from kstage.instances.support.values import as_name, is_hashable

#: The longest name has three parts: (u, v, position) for one of several parallel edges.
_MOST_PARTS = 3


class NameIndex:
    """Positions by name. A name is a node's name, or a tuple of such, as for an edge."""

    def __init__(self, positions: Mapping[Hashable, int]) -> None:
        self._positions = positions

    def find(self, name: object) -> int | None:
        if type(name) is str or type(name) is int:
            return self._positions.get(name)
        if isinstance(name, np.ndarray):
            name = name.tolist()
        if isinstance(name, list | tuple) and set(map(type, name)) <= {str, int}:
            position = self._positions.get(tuple(name))
            if position is not None:
                return position
        keys = (key for key in self._spellings(name) if key in self._positions)
        return next((self._positions[key] for key in keys), None)

    def __contains__(self, name: object) -> bool:
        return self.find(name) is not None

    def _spellings(self, name: object) -> Iterator[Hashable]:
        """The keys that `name` may stand for: as one node, then as a tuple of nodes."""
        yield from self._node_spellings(name)
        if isinstance(name, list | tuple) and len(name) <= _MOST_PARTS:
            yield from product(*(self._node_spellings(part) for part in name))

    def _node_spellings(self, node: object) -> Iterator[Hashable]:
        if isinstance(node, list):
            node = tuple(node)
        if isinstance(node, bool | np.bool_) or not is_hashable(node):
            return
        with suppress(InputError):
            yield as_name(node, "")
        yield node  # a user's problem may have any names
        if isinstance(node, tuple):
            yield str(node)
            if node in self._tuple_names:
                yield self._tuple_names[node]

    @cached_property
    def _tuple_names(self) -> dict[object, str]:
        """The names that are the text of a tuple, by that tuple: (1, 0) finds "(1.0, 0.0)"."""
        keys = (key if isinstance(key, tuple) else (key,) for key in self._positions)
        texts = {part for key in keys for part in key if isinstance(part, str) and part[:1] == "("}
        names = {}
        for text in sorted(texts):
            with suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
                names[ast.literal_eval(text)] = text
        return names
