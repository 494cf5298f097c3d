"""The rows of a table that have both a source and a target, with their weights and snapshots."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import polars as pl

from dynacd_stream.core.arrays import Floats, Mask
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.renaming import LEFT, RIGHT
from dynacd_stream.core.snapshot import ContextCodes
from dynacd_stream.readers import vocabulary
from dynacd_stream.readers.columns.roles import Roles
from dynacd_stream.readers.columns.time_columns import joined
from dynacd_stream.readers.flow_logs import flow_log
from dynacd_stream.readers.formats import last_row
from dynacd_stream.readers.periods import cutting
from dynacd_stream.readers.periods.cutting import Cut
from dynacd_stream.readers.reading import Report
from dynacd_stream.readers.table import PLACE, SAMPLE_ROWS, Column, Rejected, Table
from dynacd_stream.readers.values import suspects
from dynacd_stream.readers.values.context import ContextTexts
from dynacd_stream.readers.values.nodes import check_names, number_nodes, on_two_sides, tidy_name
from dynacd_stream.readers.values.recipients import exploded, split_names
from dynacd_stream.readers.values.times import Times, read_times
from dynacd_stream.readers.values.weights import edge_rows, flow_sizes, read_weights
from dynacd_stream.settings import ReadOptions

_FEW_ROWS, _MANY_LOOPS = 5, 0.1


Found = TypeVar("Found")


def bad_times_allowed(n_rows: int) -> float:
    return max(n_rows / 100, min(_FEW_ROWS, n_rows / 4))


class EdgeRows:
    """`rejection` is about the first of the rows that were left out for their times."""

    def __init__(self, table: Table, roles: Roles, options: ReadOptions, report: Report) -> None:
        self.table, self.roles, self.options, self.report = table, roles, options, report
        self.keys = [vocabulary.key(name) for name in table.header or [""] * table.width]
        self.frame = table.load(roles.used())
        self.n_read, self.n_rejected = self.frame.height, 0
        self.rejection: InputError | None = None
        report.facts["rows"] = f"{self.n_read:,}"
        if roles.flow_ends:
            self._prefer_flow_ends()
        self.frame = exploded(self.frame, self.source, self.target)
        self.ends = number_nodes(self.source, self.target)
        self.ends, origins = split_names(self.ends, options, self.source)
        if origins is not None:
            self.frame = self.frame[origins]
        check_names(self.ends, self.source, self.target)
        self._drop_without_ends()
        if self._stops_in(*roles.time) and last_row.has_cut_time(self.column(table.width - 1)):
            self._drop(self._last_row())
        suspects.note_placeholders(self.ends, self.source)
        if table.is_first:
            suspects.note_lone_names(self.ends, self.source, self.target)
        self._names_as_written = self.ends.series
        if table.bipartite if options.bipartite is None else options.bipartite:
            self.ends = on_two_sides(self.ends)
            report.facts["bipartite"] = f"the sides are named {LEFT}NAME and {RIGHT}NAME"
            if options.bipartite is None:
                report.notes.append(f"the network is bipartite, so {report.facts['bipartite']}")

    @property
    def source(self) -> Column:
        return self.column(self.roles.source)

    @property
    def target(self) -> Column:
        return self.column(self.roles.target)

    def column(self, position: int) -> Column:
        values, places = self.frame[str(position)], self.frame[PLACE]
        return Column(self.table.title(position), values, places, self.report)

    def direction(self) -> bool | None:
        directed, origin = self.options.directed, "as told"
        if directed is None:
            directed, origin = self.table.directed, "by the format's marker"
        if directed is None and self.roles.direction and self.frame.height:
            column = self.column(*self.roles.direction)
            marks = column.text().str.strip_chars().str.to_lowercase()
            own = marks.filter(marks.is_in(["directed", "undirected"])).first()
            first = self.report.decide("direction", own)
            column.refuse(
                (marks != first) & (marks != ""),
                f"but earlier rows are {first!s}: give --directed or --undirected",
            )
            directed = None if first is None else first == "directed"
        stated = f"{'directed' if directed else 'undirected'}, {origin}"
        self.report.facts["direction"] = "not stated" if directed is None else stated
        return directed

    def dividing_column(self) -> Column:
        """That of the snapshots, or else that of the times."""
        positions = self.roles.snapshot or self.roles.time
        parts, keys = [self.column(p) for p in positions], [self.keys[p] for p in positions]
        return joined(parts, keys, spaced=bool(self.options.time_format))

    def cut(self) -> Cut:
        """Each row's snapshot. A few rows whose time is impossible are dropped on the way."""
        return self._without_bad_times(self._cut)

    def times(self) -> Times:
        """Likewise, each row's time."""
        return self._without_bad_times(lambda: read_times(self.dividing_column(), self.options))

    def weighed(self, *, is_growing: bool) -> tuple[Floats | None, Mask]:
        """The rows' weights, and which are edges. A log `is_growing` if it stops in a period."""
        columns, options = [self.column(position) for position in self.roles.weight], self.options
        kept, weights = np.ones(self.frame.height, dtype=bool), None
        if self.roles.counts_bytes:
            weights, kept = flow_sizes(columns, self.source, options)
        elif columns:
            weights = read_weights(columns[0], options, is_optional=options.min_weight is None)
            kept = edge_rows(columns[0], weights, options)
        if self._stops_in(self.roles.source, self.roles.target) and last_row.has_cut_name(
            self.column(self.table.width - 1), self._names_as_written, is_growing=is_growing
        ):
            kept = kept & ~self._last_row()
        return weights, self.without_loops(kept)

    def context(self, texts: ContextTexts) -> ContextCodes | None:
        positions = self.roles.context.items()
        columns = {name: None if at is None else self.column(at) for name, at in positions}
        return texts.codes(columns, self.frame.height)

    def without_loops(self, kept: Mask) -> Mask:
        loops: Mask = kept & (self.ends.source == self.ends.target)
        is_doubtful = self.options.bipartite is None and self._may_be_bipartite(loops)
        advice = "; if the two columns number different things, give --bipartite"
        self.source.note(loops, "left out: self-loop" + (advice if is_doubtful else ""))
        return kept & ~loops

    def _may_be_bipartite(self, loops: Mask) -> bool:
        """Users and items that are each counted from 1 meet in what look like self-loops."""
        names = self.ends.series.gather(self.ends.source[loops][:SAMPLE_ROWS])
        if not names.str.contains(r"^\d+$").all():
            return False
        usual = [self.roles.source], [self.roles.target]
        is_named_otherwise = self.table.header and vocabulary.usual_ends(self.table.header) != usual
        return bool(is_named_otherwise) or loops.sum() > max(1, _MANY_LOOPS * len(loops))

    def _prefer_flow_ends(self) -> None:
        own, better = (self.roles.source, self.roles.target), self.roles.flow_ends
        self.frame = self.frame.with_columns(
            pl.coalesce(str(b), str(o)).alias(str(o)) for o, b in zip(own, better, strict=True)
        )

    def _without_bad_times(self, attempt: Callable[[], Found]) -> Found:
        notes, total, table = self.report.notes, self.frame.height, self.table
        # One block of many may have more than its share.
        allowed = bad_times_allowed(total) if table.is_first and table.is_last else total - 1
        earlier, places = len(notes), list[int]()
        while True:
            try:
                found = attempt()
            except Rejected as rejected:
                del notes[earlier:]
                places += self.frame[PLACE].filter(rejected.rows).to_list()
                if len(places) > allowed:
                    raise rejected.error from None
                self.n_rejected, self.rejection = len(places), self.rejection or rejected.error
                self._drop(rejected.rows)
            else:
                break
        if places:
            self.report.note_rows(
                len(places), "left out: no time, or an impossible one", min(places)
            )
        return found

    def _stops_in(self, *positions: int) -> bool:
        is_unended = self.table.unended_line in self.frame[PLACE].tail(1).to_list()
        return is_unended and self.table.width - 1 in positions

    def _last_row(self) -> Mask:
        row: Mask = np.arange(self.frame.height) == self.frame.height - 1
        self.source.note(row, last_row.CUT)
        return row

    def _cut(self) -> Cut:
        roles, options, report = self.roles, self.options, self.report
        if roles.snapshot or roles.time:
            return cutting.by_column(
                self.dividing_column(), roles, options, self.frame.height, self.ends
            )
        if report.period:
            return cutting.whole_file(options, report)
        if options.period and not cutting.is_named_in_time(options, report):
            raise report.error(
                "--period needs a column of times: name it with --time, or drop --period"
            )
        if options.period:
            report.notes.append("no column of times for --period to cut, so this is one snapshot")
        return cutting.whole_file(options, report)

    def _drop_without_ends(self) -> None:
        ends, source, header = self.ends, self.source, self.table.header
        no_source, no_target = ends.named("", "")
        if (no_source != no_target).any() and (no_source | no_target).all() and self.table.is_first:
            advice = "and no row has both ends: check --source and --target"
            source.refuse(no_source, advice)
            self.target.refuse(no_target, advice)
        causes = {
            "left out: no source and no target": no_source & no_target,
            "left out: no source": no_source & ~no_target,
            "left out: no target": no_target & ~no_source,
        }
        if flow_log(self.keys):
            causes["left out: no address, as in NODATA and SKIPDATA records"] = ends.touching(["-"])
        if self.options.missing:
            names = [tidy_name(name) for name in self.options.missing.split(",")]
            causes["left out: a name given with --missing"] = ends.touching(names)
        if "delimiter" in self.report.facts:
            own = [header[self.roles.source], header[self.roles.target]] if header else []
            causes["skipped: the header again"] = suspects.later_headers(
                ends, header or [], own, source
            )
        dropped = np.zeros(self.frame.height, dtype=bool)
        for cause, mask in causes.items():
            source.note(mask & ~dropped, cause)
            dropped |= mask
        self._drop(dropped)

    def _drop(self, rows: Mask) -> None:
        if rows.any():
            self.frame, ends = self.frame.filter(~rows), self.ends
            self.ends = replace(ends, source=ends.source[~rows], target=ends.target[~rows])
