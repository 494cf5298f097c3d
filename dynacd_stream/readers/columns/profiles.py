"""What a column's first values look like, and what it has in common with another."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from statistics import median

from dynacd_stream.readers import vocabulary
from dynacd_stream.readers.table import Table

# These could be ids as well.
NUMERIC_TIMES = "numbers that look like times"
NUMERIC_TIME = re.compile(
    rf"{vocabulary.UNIX_TIME.pattern}|(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{{4}}|\d{{6}})?"
)
_OTHER_DATES = r"(19|20)\d\d-(0[1-9]|1[0-2]|W\d\d|Q\d)|\d\d?/\d\d?/\d\d( .*)?|\d{8}T\d{4,6}Z?"
_TIME = re.compile(f"{vocabulary.DATE.pattern}|{vocabulary.CLOCK.pattern}|{_OTHER_DATES}", re.I)
# The first that fits every value names the kind.
_KINDS = {
    "arrows": re.compile(r"<?[-=]{1,3}>|<[-=]{1,3}|[-=]{2,3}|[<>→←↔⇒]"),
    "whole numbers": re.compile(r"-?\d{1,30}(\.0+)?"),
    "fractions": vocabulary.NUMBER,
    "addresses with ports": re.compile(r"(\d{1,3}\.){3}\d{1,3}[:.][\d.]+|\[[\da-f:]+\]:\d+"),
    "addresses": vocabulary.ADDRESS,
    "long ids": re.compile(r"(?=.*\d|.*[a-z][A-Z].*[a-z][A-Z])[A-Za-z\d:+/=-]{15,}"),
}
_WORDS = ("words", "long ids", "addresses", "addresses with ports")
_MUCH_IN_COMMON = 0.3
_LONG_NUMBER = 12


@dataclass(frozen=True)
class Profile:
    """A column's first values, without those that stand for nothing."""

    position: int
    values: list[str]

    @classmethod
    def of(cls, table: Table, position: int) -> "Profile":
        values = table.examples(position)
        return cls(position, [value for value in values if not vocabulary.is_unset(value)])

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(self.values)

    @cached_property
    def kind(self) -> str:
        if not self.values:
            return "nothing"
        for kind, form in ((NUMERIC_TIMES, NUMERIC_TIME), ("times", _TIME)):
            if vocabulary.mostly(self.values, form):
                return kind
        fitting = (kind for kind, form in _KINDS.items() if all(map(form.fullmatch, self.names)))
        return next(fitting, "words")

    @property
    def is_text(self) -> bool:
        return self.kind in _WORDS

    @property
    def has_long_ids(self) -> bool:
        is_long = self.kind == "whole numbers" and min(map(len, self.names)) >= _LONG_NUMBER
        return is_long or self.kind == "long ids"

    @property
    def is_constant(self) -> bool:
        return len(self.names) == 1 < len(self.values)

    @property
    def is_varied(self) -> bool:
        return len(self.names) > max(1, len(self.values) / 2)

    @property
    def counts_up(self) -> bool:
        """Whether it goes 0, 1, 2, ..., or likewise from another start."""
        if self.kind != "whole numbers" or len(self.values) < 2:
            return False
        return all(float(then) - float(first) == 1 for first, then in pairwise(self.values))

    def overlap(self, other: "Profile") -> float:
        """The share of their names that both have."""
        return len(self.names & other.names) / max(1, len(self.names | other.names))

    def ever_equals(self, other: "Profile") -> bool:
        """Whether the two, as ends, would make a self-loop."""
        return any(a == b for a, b in zip(self.values, other.values, strict=False))

    def shares_words(self, other: "Profile") -> bool:
        """Numbers do not count, as a weight often equals some node's number."""
        return not all(map(vocabulary.NUMBER.fullmatch, self.names & other.names))

    def shares_numbers(self, other: "Profile") -> bool:
        """Whether both draw on one set of whole numbers, as ids do and an id and a count do not."""
        return self.is_sized_like(other) and self.overlap(other) >= _MUCH_IN_COMMON

    def is_sized_like(self, other: "Profile") -> bool:
        if {self.kind, other.kind} != {"whole numbers"}:
            return False
        low, high = sorted(abs(median(map(float, each.values))) for each in (self, other))
        return high <= 2 * low + 1
