"""One of the links behind an alert. This copy outlives the snapshot's own details."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple, Self

from dynacd_stream.core.text import clip

_LONGEST_VALUE_SHOWN = 60


class Link(NamedTuple):
    """An edge in one snapshot. What the feed does not give is None, or empty.

    Attributes:
        first, last: The times of its first and its last row.
        context: Each context column, with its leading values.
        note: What is odd about it, where the signal says.
    """

    source: str
    target: str
    snapshot: str
    first: datetime | None = None
    last: datetime | None = None
    rows: int | None = None
    weight: float | None = None
    context: tuple[tuple[str, tuple[str, ...]], ...] = ()
    note: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON."""
        return self._asdict() | {
            "first": self.first and self.first.isoformat(),
            "last": self.last and self.last.isoformat(),
            "context": {column: list(values) for column, values in self.context},
        }

    @classmethod
    def from_dict(cls, given: Mapping[str, Any]) -> Self:
        times = {
            end: given[end] and datetime.fromisoformat(given[end]) for end in ("first", "last")
        }
        context = tuple((column, tuple(values)) for column, values in given["context"].items())
        return cls(**{**given, **times, "context": context})

    @property
    def context_text(self) -> str:
        """As in "dst_port 22, 443; user bob"."""
        return "; ".join(
            f"{column} {', '.join(clip(value, _LONGEST_VALUE_SHOWN) for value in values)}"
            for column, values in self.context
        )

    def __str__(self) -> str:
        """One line, for chat and for a cell of CSV."""
        facts = [
            self.first and f"{self.first.astimezone(UTC):%Y-%m-%d %H:%M} UTC",
            self.context_text,
            self.weight is not None and f"weight {self.weight:,.10g}",
        ]
        said = "; ".join(fact for fact in facts if fact)
        return f"{self.source} → {self.target}" + (f" ({said})" if said else "")


class PartnerGroup(NamedTuple):
    """So many of an alert's partners share this `name`. `by` is "subnet", or a label's column."""

    by: str
    name: str
    partners: int

    def __str__(self) -> str:
        return f"{self.partners:,} in {self.by} {self.name}"
