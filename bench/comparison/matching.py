"""Which result of one run is which result of another."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Hashable
from itertools import product

from kstage.bench.results.rows import Row

#: Two proofs of one instance's Z* agree to well within this fraction of it.
_SAME_OPTIMUM = 1e-6
_FOLDERS = re.compile(r"(?:^|(?<=\+ ))[^:\[]*[/\\](?=[^/\\:]+\.py:)")

Key = Callable[[Row], Hashable]

#: From the surest sign of one instance to the least. None matches nothing.
_INSTANCE_KEYS: tuple[Key, ...] = (
    lambda result: (result.digest, result.instance) if result.digest else None,
    lambda result: result.digest,
    lambda result: (result.instance, result.source),
    lambda result: result.instance,
    lambda result: result.source or None,
)
#: Two checkouts name one policy file by different paths.
_POLICY_KEYS: tuple[Key, ...] = (
    lambda result: result.label,
    lambda result: _FOLDERS.sub("", result.label),
)


def match(old: list[Row], new: list[Row]) -> dict[int, int]:
    """From positions in `old` to positions in `new`, one to one."""
    matched: dict[int, int] = {}
    for policy_key, instance_key in product(_POLICY_KEYS, _INSTANCE_KEYS):
        taken = set(matched.values())
        free: dict[Hashable, list[int]] = defaultdict(list)
        for position, result in enumerate(new):
            if position not in taken and (instance := instance_key(result)) is not None:
                free[instance, policy_key(result), result.seed].append(position)
        by_source = instance_key is _INSTANCE_KEYS[-1]
        for position, result in enumerate(old):
            if position in matched:
                continue
            candidates = free[instance_key(result), policy_key(result), result.seed]
            for other in candidates:
                if _may_be_one_instance(result, new[other], by_source):
                    matched[position] = other
                    candidates.remove(other)
                    break
    return matched


def _may_be_one_instance(old: Row, new: Row, by_source: bool) -> bool:
    """An unreadable file is known by its path alone. The first release wrote no digest."""
    if not (old.problem and new.problem):
        return old.source == new.source
    if by_source:
        return False
    if old.digest and new.digest:
        return old.digest == new.digest
    if (old.problem, old.stages, old.scenarios) != (new.problem, new.stages, new.scenarios):
        return False
    if old.optimum is None or new.optimum is None:
        return True
    return math.isclose(old.optimum, new.optimum, rel_tol=_SAME_OPTIMUM)
