"""A table to snapshots: the one path that every format takes."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynacd_stream.core.labels import order_key
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.readers import cutting, limits
from dynacd_stream.readers.columns import Roles, find_roles
from dynacd_stream.readers.cutting import Cut, Slot
from dynacd_stream.readers.distinct import Codes
from dynacd_stream.readers.nodes import Ends, number_nodes
from dynacd_stream.readers.reading import Report, quoted
from dynacd_stream.readers.table import PLACE, Column, Mask, Table
from dynacd_stream.readers.weights import edge_rows, is_edge, read_weights
from dynacd_stream.settings import ReadOptions

_UNPRINTABLE = re.compile(r"[\0-\x1f\x7f-\x9f\ud800-\udfff]")


class _Part(NamedTuple):
    """One snapshot's rows. The weights and times are those of the whole table."""

    slot: Slot
    rows: Mask | NDArray[np.intp]
    weights: NDArray[np.float64] | None = None
    seconds: NDArray[np.int64] | None = None


def snapshots_of(table: Table | None, options: ReadOptions, report: Report) -> list[Snapshot]:
    """The table's snapshots in order. A table without rows is one snapshot without edges."""
    if table is None:
        report.facts["format"] = "empty"
        return [_empty(options, report, options.directed)]
    roles = find_roles(table, options, report)
    _describe(table, roles, report)
    rows = _Rows(table, roles, options, report)
    directed = rows.direction()
    if rows.frame.is_empty():
        return [_empty(options, report, directed)]

    parts = list(rows.wide_parts() if roles.wide else rows.long_parts())
    if options.label is not None and parts[0].slot.label != options.label:
        if len(parts) > 1 or options.period:
            raise report.error("--label names one snapshot, but these rows name their own: drop it")
        parts = [parts[0]._replace(slot=cutting.whole_file(options, report).slots[0])]
    names = np.array(rows.ends.names, dtype=object)
    snapshots = [
        replace(
            _snapshot(slot, names, rows.ends.source[own], rows.ends.target[own], directed, report),
            weight=None if weights is None else weights[own],
            seconds=None if seconds is None else seconds[own],
        )
        for slot, own, weights, seconds in parts
    ]
    return sorted(snapshots, key=lambda snapshot: order_key(snapshot.label))


class _Rows:
    """The rows that have both a source and a target."""

    def __init__(self, table: Table, roles: Roles, options: ReadOptions, report: Report) -> None:
        self.table, self.roles, self.options, self.report = table, roles, options, report
        self.frame = table.load(roles.used())
        report.facts["rows"] = f"{self.frame.height:,}"
        source, target = self.column(roles.source), self.column(roles.target)
        self.ends = number_nodes(source, target, bipartite=table.bipartite)

        no_source, no_target = self.ends.named("", "")
        if (no_source != no_target).any() and (no_source | no_target).all():
            advice = "and no row has both ends: check --source and --target"
            source.refuse(no_source, advice)
            target.refuse(no_target, advice)
        causes = {
            "left out: no source and no target": no_source & no_target,
            "left out: no source": no_source & ~no_target,
            "left out: no target": no_target & ~no_source,
        }
        if roles.flow_log:
            unset = np.logical_or(*self.ends.named("-", "-"))
            causes["left out: no address, as in NODATA and SKIPDATA records"] = unset
        if table.header and report.unit == "line" and "delimiter" in report.facts:
            titles = self.ends.named(table.header[roles.source], table.header[roles.target])
            causes["skipped: the header again"] = np.logical_and(*titles)
        dropped = np.zeros(self.frame.height, dtype=bool)
        for cause, mask in causes.items():
            source.note(mask & ~dropped, cause)
            dropped |= mask
        if dropped.any():
            self.frame = self.frame.filter(~dropped)
            self.ends = Ends(
                self.ends.names, self.ends.source[~dropped], self.ends.target[~dropped]
            )

    def column(self, position: int) -> Column:
        values, places = self.frame[str(position)], self.frame[PLACE]
        return Column(self.table.title(position), values, places, self.report)

    def direction(self) -> bool | None:
        directed, origin = self.options.directed, "as told"
        if directed is None:
            directed, origin = self.table.directed, "by the format's marker"
        if directed is None and self.roles.direction is not None and self.frame.height:
            column = self.column(self.roles.direction)
            marks = column.text().str.strip_chars().str.to_lowercase()
            first = marks.filter(marks.is_in(["directed", "undirected"])).first()
            column.refuse(
                (marks != first) & (marks != ""),
                f"but earlier rows are {first!s}: give --directed or --undirected",
            )
            directed = None if first is None else first == "directed"
        stated = f"{'directed' if directed else 'undirected'}, {origin}"
        self.report.facts["direction"] = "not stated" if directed is None else stated
        return directed

    def wide_parts(self) -> Iterator[_Part]:
        distinct = self._without_loops(np.ones(self.frame.height, dtype=bool))
        used, missing = np.zeros_like(distinct), np.zeros_like(distinct)
        for label, position in self.roles.wide.items():
            weights = read_weights(self.column(position), self.options)
            edges = is_edge(weights, self.options) & distinct
            used |= edges
            missing |= np.isnan(weights)
            yield _Part(Slot(label), edges, weights)
        source = self.column(self.roles.source)
        source.note(missing, "with an empty weight, taken as no edge in that snapshot")
        source.note(distinct & ~used, "left out: weight 0, or too light, in every snapshot")

    def long_parts(self) -> Iterator[_Part]:
        cut = self._cut()
        if self.roles.weight is None:
            kept, weights = np.ones(self.frame.height, dtype=bool), None
        else:
            weights = read_weights(column := self.column(self.roles.weight), self.options)
            kept = edge_rows(column, weights, self.options)
        kept = self._without_loops(kept)
        if cut.rows is None or len(cut.slots) == 1:
            yield _Part(cut.slots[0], kept, weights, cut.seconds)
            return
        rows = np.flatnonzero(kept)
        # NumPy sorts 16-bit keys by radix, in linear time.
        groups = cut.rows[rows].astype(np.min_scalar_type(len(cut.slots)))
        stops = np.cumsum(np.bincount(groups, minlength=len(cut.slots)))
        ordered = rows[np.argsort(groups, kind="stable")]
        for slot, own in zip(cut.slots, np.split(ordered, stops[:-1]), strict=True):
            yield _Part(slot, own, weights, cut.seconds)

    def _without_loops(self, kept: Mask) -> Mask:
        loops: Mask = kept & (self.ends.source == self.ends.target)
        self.column(self.roles.source).note(loops, "left out: self-loop")
        return kept & ~loops

    def _cut(self) -> Cut:
        roles, options, report = self.roles, self.options, self.report
        if roles.snapshot is not None:
            return cutting.by_label(self.column(roles.snapshot), options)
        if roles.time is not None:
            time = self.column(roles.time)
            if roles.clock is not None:
                time = replace(time, values=time.text() + " " + self.column(roles.clock).text())
            return cutting.by_time(time, options, is_log=bool(roles.flow_log))
        if options.period and not cutting.is_named_in_time(options, report):
            raise report.error("--period needs a column of times: name it with --time")
        if options.period:
            report.notes.append("no column of times for --period to cut, so this is one snapshot")
        return cutting.whole_file(options, report)


def _describe(table: Table, roles: Roles, report: Report) -> None:
    kind = roles.flow_log or (roles.wide and "wide") or (roles.direction is not None and "Gephi")
    plain = not kind or kind == table.format
    report.facts["format"] = table.format if plain else f"{kind} ({table.format})"
    for role, position in roles.single().items():
        if role != "direction":
            report.facts[role] = table.title(position)
    if roles.wide:
        first, *_ = positions = list(roles.wide.values())
        report.facts["weight"] = f"{table.title(first)} to {table.title(positions[-1])}"
    if unused := sorted(set(range(table.width)) - set(roles.used())):
        titles = (table.title(position).removeprefix("column ") for position in unused)
        report.facts["unused columns"] = ", ".join(titles)


def _empty(options: ReadOptions, report: Report, directed: bool | None) -> Snapshot:
    report.notes.append("there are no edges")
    slot, nothing = cutting.whole_file(options, report).slots[0], np.empty(0, dtype=np.int32)
    return _snapshot(slot, np.empty(0, dtype=object), nothing, nothing, directed, report)


def _snapshot(
    slot: Slot,
    names: NDArray[np.object_],
    source: Codes,
    target: Codes,
    directed: bool | None,
    report: Report,
) -> Snapshot:
    """Renumber the nodes, so that the snapshot names only its own."""
    present = np.zeros(len(names), dtype=bool)
    present[source] = present[target] = True
    if not present.all():
        used = np.flatnonzero(present)
        numbers = np.empty(len(names), dtype=np.int32)
        numbers[used] = np.arange(len(used))
        names, source, target = names[used], numbers[source], numbers[target]
    own_names, label = names.tolist(), slot.label
    if label is None:
        content = "\0".join(own_names).encode() + source.tobytes() + target.tobytes()
        label = f"{report.nameless}-{hashlib.sha256(content).hexdigest()[:12]}"
    if len(label) > limits.LABEL_CHARACTERS or not label.strip() or _UNPRINTABLE.search(label):
        raise report.error(
            f"{quoted(label)} cannot be a snapshot's label, which has 1 to "
            f"{limits.LABEL_CHARACTERS} printable characters: see --label and --snapshot"
        )
    return Snapshot(
        label, own_names, source, target, slot.time, directed, slot.period, slot.partial
    )
