"""A snapshot whose rows are too many to keep in memory, and a way to walk any snapshot's rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dynacd_stream.core.arrays import Floats, Indices, Ints, Mask
from dynacd_stream.core.snapshot import ContextCodes, Snapshot, as_loops

_ROWS_AT_ONCE = 2**23


class Rows(NamedTuple):
    """Columns as in `Snapshot`."""

    source: NDArray[np.int32]
    target: NDArray[np.int32]
    weight: Floats | None = None
    seconds: Ints | None = None
    context: ContextCodes | None = None

    def at(self, rows: slice | NDArray[np.bool_] | Indices) -> "Rows":
        return Rows._make(None if column is None else column[rows] for column in self)


@dataclass(frozen=True)
class Part:
    """The rows that one file gave a snapshot. Each call of `blocks` goes through them in order."""

    size: int
    blocks: Callable[[], Iterator[Rows]]

    def within(self, spans: Sequence[range]) -> "Part":
        """Only these rows. The spans are in order, and apart."""

        def blocks() -> Iterator[Rows]:
            above = 0
            for rows in self.blocks():
                end = above + len(rows.source)
                for span in (span for span in spans if span.start < end and span.stop > above):
                    yield rows.at(slice(max(span.start - above, 0), span.stop - above))
                above = end

        return Part(sum(map(len, spans)), blocks)

    def renumbered(self, old: Indices, new: Indices) -> "Part":
        def blocks() -> Iterator[Rows]:
            numbers = np.empty(old.max(initial=-1) + 1, np.int32)
            numbers[old] = new
            for rows in self.blocks():
                yield rows._replace(source=numbers[rows.source], target=numbers[rows.target])

        return Part(self.size, blocks)


@dataclass(frozen=True, eq=False)
class ReducedSnapshot(Snapshot):
    """Holds each edge of a part once, with the sum of its weights. The rows wait on disk.

    They are read again for their times and context, and to tell which of them a stored snapshot
    has counted before.
    """

    rows: tuple[Part, ...] = ()

    @classmethod
    def of(cls, edges: Snapshot, *rows: Part) -> Self:
        given = {field.name: getattr(edges, field.name) for field in fields(Snapshot)}
        return cls(**given, rows=rows)

    @property
    def has_details(self) -> bool:
        firsts = (next(part.blocks()) for part in self.rows if part.size)
        return any(rows.seconds is not None or rows.context is not None for rows in firsts)

    def _with_ends_of(self, original: Snapshot, codes: NDArray[np.int32]) -> Self:
        rows = tuple(part.renumbered(np.arange(len(codes)), codes) for part in parts_of(original))
        return replace(super()._with_ends_of(original, codes), rows=rows)

    def _with_loops_at(self, nodes: Mask) -> Self:
        def blocks(part: Part) -> Iterator[Rows]:
            for rows in part.blocks():
                source, target = as_loops(rows.source, rows.target, nodes)
                yield rows._replace(source=source, target=target)

        changed = tuple(Part(part.size, partial(blocks, part)) for part in self.rows)
        return replace(super()._with_loops_at(nodes), rows=changed)


def parts_of(snapshot: Snapshot) -> Sequence[Part]:
    """Their weights are as `Snapshot.row_weights` gives them."""
    if isinstance(snapshot, ReducedSnapshot):
        return snapshot.rows
    seconds = None if snapshot.seconds is None else np.asarray(snapshot.seconds, np.int64)
    rows = Rows(snapshot.source, snapshot.target, snapshot.row_weights(), seconds, snapshot.context)

    def blocks(first: int, end: int) -> Iterator[Rows]:
        for start in range(first, end, _ROWS_AT_ONCE):
            yield rows.at(slice(start, min(start + _ROWS_AT_ONCE, end)))

    bounds = pairwise([0, *accumulate(snapshot.parts or [len(snapshot.source)])])
    return [Part(end - first, partial(blocks, first, end)) for first, end in bounds]


def count_rows(snapshot: Snapshot) -> int:
    if isinstance(snapshot, ReducedSnapshot):
        return sum(part.size for part in snapshot.rows)
    return len(snapshot.source)
