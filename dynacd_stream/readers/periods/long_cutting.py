"""Which snapshot each row belongs to, where the rows come in blocks. It is decided at the end.

Both cutters give each row a number in `marks`, list the snapshots so far in `slots`, and then
turn the marks into `positions` in that list. With the marks come the rows' times, if they have any.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from dynacd_stream.core.arrays import NO_KEYS, Indices, Ints
from dynacd_stream.readers.distinct import factorize, ordered_distinct
from dynacd_stream.readers.periods import cutting
from dynacd_stream.readers.periods.cutting import Cut, Slot
from dynacd_stream.readers.periods.rows import EdgeRows
from dynacd_stream.readers.reading import Report, RowNote
from dynacd_stream.readers.table import Column, Rejected
from dynacd_stream.readers.values.times import Times
from dynacd_stream.settings import ReadOptions

# Whether a log reaches its period's end is judged by this many of its latest distinct times.
_INSTANTS_KEPT = 2**21
_GRAINS = ("d", "mo", "y")


class ByPeriod:
    """The marks are the rows' times."""

    def __init__(self, options: ReadOptions) -> None:
        self._options, self._title = options, ""
        self._instants, self._starts = Times(NO_KEYS, grain=_GRAINS[-1]), NO_KEYS
        self._is_thinned = False

    def marks(self, rows: EdgeRows) -> tuple[Ints, Ints | None]:
        times, self._title = rows.times(), rows.dividing_column().title
        seconds = ordered_distinct(np.concatenate([self._instants.seconds, times.seconds]))
        grain = min(times.grain, self._instants.grain, key=_GRAINS.index)
        self._instants = Times(seconds, times.counted, grain)
        if len(seconds) > 2 * _INSTANTS_KEPT:
            self._thin(rows.report)
        return times.seconds, times.seconds

    def slots(self, report: Report) -> list[Slot]:
        if self._is_thinned:
            self._thin(report)
        slots = self._cut(report).slots
        self._starts = np.array([slot.time.timestamp() for slot in slots if slot.time], np.int64)
        return slots

    def positions(self, marks: Ints) -> Indices:
        return np.searchsorted(self._starts, marks, side="right") - 1

    def _cut(self, report: Report) -> Cut:
        return cutting.by_period(self._instants, self._title, self._options, report)

    def _thin(self, report: Report) -> None:
        """Of the earlier times, keep only the last of each period."""
        periods = self._cut(report.aside()).rows
        assert periods is not None
        kept = np.append(periods[1:] != periods[:-1], True)
        kept[-_INSTANTS_KEPT:] = self._is_thinned = True
        self._instants = replace(self._instants, seconds=self._instants.seconds[kept])


class ByValue:
    """The marks number the distinct values of the column that divides the rows, if one does."""

    def __init__(self, options: ReadOptions) -> None:
        self._options, self._n_rows = options, 0
        self._values: Column | None = None
        self._is_whole = False

    def marks(self, rows: EdgeRows) -> tuple[Ints, Ints | None]:
        notes, self._roles = rows.report.notes, rows.roles
        earlier, cut = len(notes), rows.cut()
        if cut.rows is None and not self._is_whole:
            self._cut, self._is_whole = cut, True  # No further row can make it several.
        else:
            notes[earlier:] = [note for note in notes[earlier:] if isinstance(note, RowNote)]
        self._n_rows += rows.frame.height
        if self._is_whole:
            return np.zeros(rows.frame.height, np.int64), cut.seconds
        column = rows.dividing_column()
        known = self._values or replace(column, values=column.values[:0], places=column.places[:0])
        values, codes = factorize(pl.concat([known.values, column.values]))
        places = pl.concat([known.places, column.places]).gather(pl.Series(codes).arg_unique())
        cutting.check_count(len(values), rows.report)
        self._values = replace(column, values=values, places=places)
        return codes[len(known.values) :].astype(np.int64), None

    def slots(self, report: Report) -> list[Slot]:
        if self._values is not None and not self._is_whole:
            values = replace(self._values, report=report.aside())
            try:
                self._cut = cutting.by_column(values, self._roles, self._options, self._n_rows)
            except Rejected as rejected:
                raise rejected.error from None
            report.notes += [note for note in values.report.notes if not isinstance(note, RowNote)]
        return self._cut.slots

    def positions(self, marks: Ints) -> Indices:
        return np.zeros_like(marks) if self._cut.rows is None else self._cut.rows[marks]
