"""Size limits, each of which an environment variable can raise."""

import os
from dataclasses import dataclass

from kstage.instances.errors import InputError, LimitError


@dataclass(frozen=True)
class Limit:
    variable: str
    default: int
    unit: str

    @property
    def value(self) -> int:
        text = os.environ.get(self.variable)
        try:
            return self.default if text is None else int(float(text))
        except (ValueError, OverflowError):
            raise InputError(f"{self.variable}: {text!r} is not a finite number") from None

    def enforce(self, amount: float, place: str, advice: str = "") -> None:
        """Raise `LimitError` if `amount` is past the limit; `advice` says how to stay within it."""
        if amount > self.value:
            count = f"{amount:,.0f}" if amount < 1e15 else f"{min(amount, 1e300):.3g}"
            remedy = f"{advice}, or set" if advice else "set"
            raise LimitError(
                f"{place}: {count} {self.unit} are past the limit of {self.value:,}; "
                f"{remedy} {self.variable} higher"
            )


TREE_DEPTH = Limit("KSTAGE_MAX_STAGES", 100, "stages")
TREE_NODES = Limit("KSTAGE_MAX_NODES", 200_000, "tree nodes")
MODEL_SIZE = Limit("KSTAGE_MAX_VARIABLES", 5_000_000, "variables")
TABLE_SIZE = Limit("KSTAGE_MAX_TABLE", 50_000_000, "table entries")
EXACT_WORK = Limit("KSTAGE_MAX_EXACT_WORK", 1_000_000_000, "steps")
DRAWS = Limit("KSTAGE_MAX_DRAWS", 10_000_000, "draws")
FILE_SIZE = Limit("KSTAGE_MAX_FILE_BYTES", 128_000_000, "bytes")
ITEMS = Limit("KSTAGE_MAX_ITEMS", 10_000_000, "items")
