"""One dump of a network, as the readers hand it on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.patterns import Patterns
from dynacd_stream.core.renaming import LEFT, RIGHT, renamed

if TYPE_CHECKING:
    import polars as pl

ContextCodes = NDArray[np.uint64]

# A period with less than this share of a later one holds only a few rows that were dated early.
NEAR_EMPTY = 1 / 15


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The edges seen in one period. A repeated edge adds to its weight; self-loops are ignored.

    Attributes:
        label: The snapshot's identity. Dates are in ISO 8601.
        names: The distinct node names, in any order.
        source, target: For each edge, its two ends as positions in `names`.
        time: The start of the period, with a time zone, when the label is a date.
        directed: What the user or the file's format says; None when neither does.
        period: The period that cut it from a timestamped log, such as "1d". A later log may
            then add edges under the same label.
        partial: The log stops before this period does, or more parts may come.
        weight: Each edge's weight, where NaN counts as 0. None gives each a weight of 1.
        seconds: Each edge's Unix time, in a log. It tells rows that were seen before from new ones.
        parts: How many rows each file gave, where files add up under this label.
        files: Where it was read from.
        context: For each edge, a code for each context column.
        context_texts: The `column` and `value` that each `code` stands for. Other codes are blanks.
        renaming, as_read: The rules that rewrote its names, and the snapshot as it was before.
    """

    label: str
    names: Sequence[str]
    source: NDArray[np.int32]
    target: NDArray[np.int32]
    time: datetime | None = None
    directed: bool | None = None
    period: str | None = None
    partial: bool = False
    weight: NDArray[np.float64] | None = None
    seconds: NDArray[np.int64] | None = None
    parts: tuple[int, ...] = ()
    files: tuple[str, ...] = ()
    context: ContextCodes | None = None
    context_texts: "pl.DataFrame | None" = None
    renaming: tuple[str, ...] = ()
    as_read: "Snapshot | None" = field(default=None, repr=False)

    @property
    def adds_up(self) -> bool:
        """Whether it adds to a stored snapshot with its label."""
        return bool(self.period or self.parts)

    @property
    def has_details(self) -> bool:
        """Whether its rows say more of an edge than its weight."""
        return self.seconds is not None or self.context is not None

    def as_part(self, *, partial: bool = True) -> Self:
        return replace(self, parts=self.parts or (len(self.source),), partial=partial)

    def renamed(self, rules: tuple[str, ...]) -> Self:
        """With these rules, in place of any others, applied to the names as they were read.

        Every row keeps its place. One whose ends merge, or that loses a name, is a self-loop.
        """
        if rules == self.renaming:
            return self
        original = self.as_read or self
        numbers: dict[str, int] = {}
        names = renamed(original.names, rules) if rules else original.names
        codes = np.array([numbers.setdefault(name, len(numbers)) for name in names], np.int32)
        result = replace(
            self._with_ends_of(original, codes),
            names=list(numbers),
            renaming=rules,
            as_read=original if rules else None,
        )
        if "" not in numbers:
            return result
        return result._with_loops_at(np.arange(len(numbers)) == numbers[""])

    def _with_ends_of(self, original: "Snapshot", codes: NDArray[np.int32]) -> Self:
        return replace(self, source=codes[original.source], target=codes[original.target])

    def ignoring(self, patterns: Sequence[str]) -> tuple[Self, NDArray[np.bool_]]:
        """Without the edges of the nodes that match, and which rows those were.

        They stay as self-loops, so that the other rows keep their places in parts and logs.
        """
        if not patterns:
            return self, np.zeros(len(self.source), bool)
        matches = np.fromiter(map(Patterns(patterns).__contains__, self.names), bool)
        rows = (matches[self.source] | matches[self.target]) & (self.source != self.target)
        return self._with_loops_at(matches), rows

    def _with_loops_at(self, nodes: NDArray[np.bool_]) -> Self:
        source, target = as_loops(self.source, self.target, nodes)
        return replace(self, source=source, target=target)

    def row_weights(self) -> NDArray[np.float64] | None:
        if self.weight is None:
            return None
        if len(self.weight) != len(self.source):
            raise InputError(f"snapshot {self.label!r} needs one weight for each of its edges")
        return summable(self.weight)

    @classmethod
    def from_edges(
        cls,
        label: str,
        edges: Iterable[tuple[object, object]],
        *,
        directed: bool | None = None,
        bipartite: bool = False,
    ) -> Self:
        """Build a snapshot from (source, target) pairs; names become text."""
        if bipartite:
            edges = ((f"{LEFT}{source}", f"{RIGHT}{target}") for source, target in edges)
        positions: dict[str, int] = {}
        ends = [
            positions.setdefault(str(name), len(positions))
            for source, target in edges
            for name in (source, target)
        ]
        source, target = np.array(ends, dtype=np.int32).reshape(-1, 2).T
        return cls(label, list(positions), source, target, directed=directed)


def summable(weights: ArrayLike) -> NDArray[np.float64]:
    """As numbers whose sums stay finite."""
    return np.nan_to_num(np.asarray(weights, np.float64)).clip(-1e200, 1e200)


def as_loops(
    source: NDArray[np.int32], target: NDArray[np.int32], nodes: NDArray[np.bool_]
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Each edge of one of these nodes becomes a self-loop at it."""
    source = np.where(nodes[target], target, source)
    return source, np.where(nodes[source], source, target)


def leading_strays(snapshots: Sequence[Snapshot]) -> int:
    """How many near-empty periods come before the body of a log."""
    least = NEAR_EMPTY * max((len(each.source) for each in snapshots), default=0)
    is_body = (not each.period or len(each.source) >= least for each in snapshots)
    return next((count for count, found in enumerate(is_body) if found), 0)
