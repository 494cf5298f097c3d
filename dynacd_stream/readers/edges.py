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
from dynacd_stream.readers.cutting import Slot
from dynacd_stream.readers.distinct import Codes
from dynacd_stream.readers.reading import Report, quoted
from dynacd_stream.readers.rows import Rows
from dynacd_stream.readers.table import Mask, Table
from dynacd_stream.readers.weights import edge_rows, flow_sizes, is_edge, read_weights
from dynacd_stream.settings import ReadOptions

_UNPRINTABLE = re.compile(r"[\0-\x1f\x7f-\x9f\ud800-\udfff]")


class _Part(NamedTuple):
    """One snapshot's rows. The weights and times are those of the whole table."""

    slot: Slot
    rows: Mask | NDArray[np.intp]
    weights: NDArray[np.float64] | None = None
    seconds: NDArray[np.int64] | None = None


def snapshots_of(table: Table | None, options: ReadOptions, report: Report) -> list[Snapshot]:
    """The table's snapshots in order. A table without rows is one snapshot without edges.

    A log without edges says nothing of any period, so it has no snapshots.
    """
    if table is None:
        report.facts["format"] = "empty"
        return _empty(options, report, options.directed, is_log=bool(options.period))
    roles = find_roles(table, options, report)
    _describe(table, roles, report)
    rows = Rows(table, roles, options, report)
    directed = rows.direction()
    is_log = bool(options.period and (roles.time or roles.flow_log))
    if rows.frame.is_empty():
        return _empty(options, report, directed, is_log=is_log)

    parts = list(_wide_parts(rows) if roles.wide else _long_parts(rows))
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
    if is_log and not any(len(snapshot.source) for snapshot in snapshots):
        return _empty(options, report, directed, is_log=True)
    return sorted(snapshots, key=lambda snapshot: order_key(snapshot.label))


def _wide_parts(rows: Rows) -> Iterator[_Part]:
    distinct = _without_loops(rows, np.ones(rows.frame.height, dtype=bool))
    used, missing = np.zeros_like(distinct), np.zeros_like(distinct)
    for label, position in rows.roles.wide.items():
        weights = read_weights(rows.column(position), rows.options)
        edges = is_edge(weights, rows.options) & distinct
        used |= edges
        missing |= np.isnan(weights)
        yield _Part(Slot(label), edges, weights)
    rows.source.note(missing, "with an empty weight, taken as no edge in that snapshot")
    rows.source.note(distinct & ~used, "left out: weight 0, or too light, in every snapshot")


def _long_parts(rows: Rows) -> Iterator[_Part]:
    cut, options = rows.cut(), rows.options
    columns = [rows.column(position) for position in rows.roles.weight]
    kept, weights = np.ones(rows.frame.height, dtype=bool), None
    if rows.roles.counts_bytes:
        weights, kept = flow_sizes(columns, rows.source, options)
    elif columns:
        weights = read_weights(columns[0], options, is_optional=options.min_weight is None)
        kept = edge_rows(columns[0], weights, options)
    kept = _without_loops(rows, kept & ~rows.cut_short(cut))
    if cut.rows is None or len(cut.slots) == 1:
        yield _Part(cut.slots[0], kept, weights, cut.seconds)
        return
    numbers = np.flatnonzero(kept)
    # NumPy sorts 16-bit keys by radix, in linear time.
    groups = cut.rows[numbers].astype(np.min_scalar_type(len(cut.slots)))
    stops = np.cumsum(np.bincount(groups, minlength=len(cut.slots)))
    ordered = numbers[np.argsort(groups, kind="stable")]
    for slot, own in zip(cut.slots, np.split(ordered, stops[:-1]), strict=True):
        yield _Part(slot, own, weights, cut.seconds)


def _without_loops(rows: Rows, kept: Mask) -> Mask:
    loops: Mask = kept & (rows.ends.source == rows.ends.target)
    rows.source.note(loops, "left out: self-loop")
    return kept & ~loops


def _describe(table: Table, roles: Roles, report: Report) -> None:
    log = roles.flow_log and roles.flow_log.name
    kind = log or (roles.wide and "wide") or (roles.direction and "Gephi")
    plain = not kind or kind == table.format
    report.facts["format"] = table.format if plain else f"{kind} ({table.format})"
    for role, positions in roles.shown().items():
        report.facts[role] = " and ".join(map(table.title, positions))
    if roles.wide:
        first, *_ = positions = list(roles.wide.values())
        report.facts["weight"] = f"{table.title(first)} to {table.title(positions[-1])}"
    if unused := sorted(set(range(table.width)) - set(roles.used())):
        titles = (table.title(position).removeprefix("column ") for position in unused)
        report.facts["unused columns"] = ", ".join(titles)


def _empty(
    options: ReadOptions, report: Report, directed: bool | None, *, is_log: bool
) -> list[Snapshot]:
    report.notes.append("there are no edges")
    if is_log:
        return []
    slot, nothing = cutting.whole_file(options, report).slots[0], np.empty(0, dtype=np.int32)
    return [_snapshot(slot, np.empty(0, dtype=object), nothing, nothing, directed, report)]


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
