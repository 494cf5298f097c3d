"""A table that comes in blocks. Its rows wait on disk, so memory follows its distinct edges."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl

from dynacd_stream.core import reduced
from dynacd_stream.core.arrays import Indices, Ints
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.snapshot import summable
from dynacd_stream.readers.columns.roles import Roles, find_roles
from dynacd_stream.readers.distinct import Codes, factorize
from dynacd_stream.readers.periods import reducing
from dynacd_stream.readers.periods.cutting import Slot
from dynacd_stream.readers.periods.long_cutting import ByPeriod, ByValue
from dynacd_stream.readers.periods.pieces import Piece, wide_pieces
from dynacd_stream.readers.periods.reducing import Spilled
from dynacd_stream.readers.periods.rows import EdgeRows, bad_times_allowed
from dynacd_stream.readers.reading import Report, merged
from dynacd_stream.readers.scratch import Extent, TempFile
from dynacd_stream.readers.table import PLACE, Column, Table, aligned
from dynacd_stream.readers.values import suspects
from dynacd_stream.readers.values.context import ContextTexts
from dynacd_stream.readers.values.nodes import Ends
from dynacd_stream.settings import ReadOptions

# Each block's names are worked through again, so blocks grow with a network beyond this size.
_NAMES_TO_A_BLOCK, _LARGEST_SCALE = 100_000, 8
_NOWHERE = np.uint32(2**32 - 1)


class LongTable:
    """`add` each block, the first included, and then ask for the `pieces`."""

    def __init__(
        self, first: Table, roles: Roles, options: ReadOptions, report: Report, texts: ContextTexts
    ) -> None:
        self._texts = texts
        self.outline = replace(first, load=lambda positions: pl.DataFrame())
        self.roles, self._options, self._report = roles, options, report
        self.directed: bool | None = None
        self._names, self._first_places = pl.Series(dtype=pl.String), np.empty(0, np.uint32)
        self._cutter = ByPeriod(options) if options.period and roles.time else ByValue(options)
        self._scratch, self._blocks, self._marks = TempFile(), list[Spilled](), list[Extent]()
        self._n_read = self._n_timed = self._n_rejected = 0
        self._rejection: InputError | None = None

    def add(self, table: Table) -> None:
        report, table = self._report, self._aligned(table)
        rows = EdgeRows(table, self.roles, self._options, report)
        self._n_read += rows.n_read
        self._n_timed += rows.frame.height
        self.directed = rows.direction()
        if not rows.frame.is_empty():
            self._add_wide(rows) if self.roles.wide else self._add_long(rows)
        self._n_rejected += rows.n_rejected
        self._rejection = self._rejection or rows.rejection
        report.settled |= report.decided
        report.block_scale = min(max(len(self._names) / _NAMES_TO_A_BLOCK, 1), _LARGEST_SCALE)

    @cached_property
    def all_names(self) -> list[str]:
        """Only for when the last block is in."""
        return self._names.to_list()

    def pieces(self) -> Iterator[Piece]:
        """None at all if no row had both ends."""
        report, scratch = self._report, self._scratch
        if self._rejection and self._n_rejected > bad_times_allowed(self._n_timed):
            raise self._rejection
        report.facts["rows"] = f"{self._n_read:,}"
        self._note_doubtful_names()
        slots = self._slots(report) if self._blocks else []
        report.notes[:] = merged(report.notes)

        def positions(block: int) -> Indices:
            marks = scratch.read(self._marks[block])
            return marks if self.roles.wide else self._cutter.positions(marks)

        parts = reducing.grouped(self._blocks, len(slots), positions)
        for slot, part in zip(slots, parts, strict=True):
            edges = reducing.reduced(part)
            yield Piece(slot, edges, part) if edges else Piece(slot, reducing.loaded(part))

    def _slots(self, report: Report) -> list[Slot]:
        return list(map(Slot, self.roles.wide)) or self._cutter.slots(report)

    def _add_wide(self, rows: EdgeRows) -> None:
        numbers = self._numbers(rows)
        for position, piece in enumerate(wide_pieces(rows, self._texts)):
            self._set_aside(piece.rows, numbers, np.full(len(piece.rows.source), position))

    def _add_long(self, rows: EdgeRows) -> None:
        (marks, seconds), is_growing = self._cutter.marks(rows), False
        if rows.table.unended_line:
            is_growing = self._slots(self._report.aside())[-1].partial
        weights, kept = rows.weighed(is_growing=is_growing)
        context = rows.context(self._texts)
        own = reduced.Rows(rows.ends.source, rows.ends.target, weights, seconds, context)
        if not kept.all():
            own, marks = own.at(kept), marks[kept]
        self._set_aside(own, self._numbers(rows), marks)

    def _set_aside(self, rows: reduced.Rows, numbers: Codes, marks: Ints) -> None:
        rows = rows._replace(source=numbers[rows.source], target=numbers[rows.target])
        if rows.weight is not None:
            rows = rows._replace(weight=summable(rows.weight))
        self._blocks.append(block := Spilled.of(rows, self._scratch))
        seconds = block.columns[3] if isinstance(self._cutter, ByPeriod) else None
        narrowest = np.min_scalar_type(marks.max(initial=0))
        self._marks.append(seconds or self._scratch.append(marks.astype(narrowest)))

    def _numbers(self, rows: EdgeRows) -> Codes:
        """The number, in the whole table, of each of the block's names."""
        known, ends = len(self._names), rows.ends
        self._names, codes = factorize(pl.concat([self._names, ends.series]))
        numbers, places = codes[known:], rows.frame[PLACE].to_numpy()
        first = np.append(self._first_places, np.full(len(self._names) - known, _NOWHERE))
        if (first[numbers] == _NOWHERE).any():
            own = np.full(len(numbers), _NOWHERE)
            np.minimum.at(own, ends.source, places)
            np.minimum.at(own, ends.target, places)
            first[numbers] = np.minimum(first[numbers], own)
        self._first_places = first
        return numbers

    def _note_doubtful_names(self) -> None:
        """As if each name had one row, at the place where it first stood."""
        present = np.flatnonzero(self._first_places != _NOWHERE).astype(np.int32)
        places = pl.Series(self._first_places[present])
        ends = Ends(self._names, present, present)
        column = Column("", places, places, self._report)
        suspects.note_doubtful_names(ends, column, self._options.rename)

    def _aligned(self, table: Table) -> Table:
        """JSON and Zeek logs may gain columns on the way, but none that changes their meaning."""
        outline = self.outline
        if table.header == outline.header:
            return table
        header = list(dict.fromkeys([*(outline.header or ()), *(table.header or ())]))
        table = aligned(table, header)
        if header != outline.header:
            self.outline = replace(outline, header=header, width=len(header))
            roles = find_roles(self.outline, self._options, self._report.aside())
            sizes = roles.weight if roles.counts_bytes else self.roles.weight
            if roles != replace(
                self.roles, weight=sizes, context=roles.context, flow_ends=roles.flow_ends
            ):
                late = max({*roles.used()} ^ {*self.roles.used()}, default=outline.width)
                raise self._report.error(
                    f"{table.title(late)} first appears far down, after many rows were read "
                    "without it: put it in the first row too, or name the columns to use with "
                    "flags such as --weight none"
                )
            self.roles = roles
        return table
