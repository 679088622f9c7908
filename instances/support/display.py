"""Short descriptions of results, for the prompt and for notebooks."""

from collections.abc import Sequence
from html import escape

Fields = Sequence[tuple[str, object]]


class Described:
    """Gives a class a one-line `repr` and an HTML table. A dataclass needs `repr=False`."""

    def _summary(self) -> Fields:
        """The few labels and values that a reader wants first."""
        raise NotImplementedError

    def __repr__(self) -> str:
        fields = ", ".join(f"{label}: {_text(value)}" for label, value in self._summary())
        return f"<{type(self).__name__} {fields}>"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{escape(label)}</th><td>{escape(_text(value))}</td></tr>"
            for label, value in self._summary()
        )
        return f"<table><caption>{escape(type(self).__name__)}</caption>{rows}</table>"


def _text(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)
