"""A table to snapshots: the one path that every format takes."""

import hashlib
import re
from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dynacd_stream.core import reduced
from dynacd_stream.core.labels import order_key
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.readers import limits
from dynacd_stream.readers.columns.roles import Roles, find_roles
from dynacd_stream.readers.columns.suggestions import suggested_flags
from dynacd_stream.readers.periods import cutting
from dynacd_stream.readers.periods.long_table import LongTable
from dynacd_stream.readers.periods.pieces import Piece, long_pieces, wide_pieces
from dynacd_stream.readers.periods.rows import EdgeRows
from dynacd_stream.readers.reading import SUGGESTED, Report, quoted
from dynacd_stream.readers.table import Table
from dynacd_stream.readers.values import suspects
from dynacd_stream.readers.values.context import ContextTexts
from dynacd_stream.settings import ReadOptions

_UNPRINTABLE = re.compile(r"[\0-\x1f\x7f-\x9f\ud800-\udfff]")


def snapshots_of(tables: Iterator[Table], options: ReadOptions, report: Report) -> list[Snapshot]:
    """The snapshots, in order, of a table's blocks. With no rows, it is one without edges.

    A log without edges says nothing of any period, so it has no snapshots.
    """
    if (table := next(tables, None)) is None:
        report.facts["format"] = "empty"
        return _empty(options, report, options.directed, is_log=bool(options.period))
    roles = find_roles(table, options, report)
    _describe(table, roles, report)
    if flags := suggested_flags(table, roles, options):
        report.facts[SUGGESTED] = flags
    pieces: Iterable[Piece] = ()
    texts = ContextTexts()
    if table.is_last:
        rows = EdgeRows(table, roles, options, report)
        suspects.note_doubtful_names(rows.ends, rows.source, options.rename)
        names, directed = rows.ends.names, rows.direction()
        if not rows.frame.is_empty():
            pieces = (wide_pieces if roles.wide else long_pieces)(rows, texts)
    else:
        long = LongTable(table, roles, options, report, texts)
        while table is not None:
            long.add(table)
            del table
            table = next(tables, None)
        _describe(long.outline, long.roles, report)
        names, directed, pieces = long.all_names, long.directed, long.pieces()

    pieces, is_log = list(pieces), bool(options.period and (roles.time or roles.flow_log))
    if not pieces:
        return _empty(options, report, directed, is_log=is_log)
    if options.label is not None and pieces[0].slot.label != options.label:
        if len(pieces) > 1 or options.period:
            raise report.error("--label names one snapshot, but these rows name their own: drop it")
        pieces = [pieces[0]._replace(slot=cutting.whole_file(options, report).slots[0])]
    if is_log and not any(len(piece.rows.source) for piece in pieces):
        return _empty(options, report, directed, is_log=True)
    all_names, all_texts = np.array(names, dtype=object), texts.table
    snapshots = [_snapshot(piece, all_names, directed, report, all_texts) for piece in pieces]
    return sorted(snapshots, key=lambda snapshot: order_key(snapshot.label))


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
    piece = Piece(slot, reduced.Rows(nothing, nothing))
    return [_snapshot(piece, np.empty(0, dtype=object), directed, report)]


def _snapshot(
    piece: Piece,
    names: NDArray[np.object_],
    directed: bool | None,
    report: Report,
    texts: pl.DataFrame | None = None,
) -> Snapshot:
    """Renumber the nodes, so that the snapshot names only its own."""
    slot, (source, target, weight, seconds, context), on_disk = piece
    present = np.zeros(len(names), dtype=bool)
    present[source] = present[target] = True
    if not present.all():
        used = np.flatnonzero(present)
        numbers = np.empty(len(names), dtype=np.int32)
        numbers[used] = np.arange(len(used))
        names, source, target = names[used], numbers[source], numbers[target]
        on_disk = on_disk and on_disk.renumbered(used, numbers[used])
    own_names, label = names.tolist(), slot.label
    if label is None:
        content = "\0".join(own_names).encode() + source.tobytes() + target.tobytes()
        label = f"{report.nameless}-{hashlib.sha256(content).hexdigest()[:12]}"
    if len(label) > limits.LABEL_CHARACTERS or not label.strip() or _UNPRINTABLE.search(label):
        raise report.error(
            f"{quoted(label)} cannot be a snapshot's label, which has 1 to "
            f"{limits.LABEL_CHARACTERS} printable characters: see --label and --snapshot"
        )
    facts = slot.time, directed, slot.period, slot.partial, weight, seconds
    snapshot = Snapshot(
        label, own_names, source, target, *facts, context=context, context_texts=texts
    )
    return reduced.ReducedSnapshot.of(snapshot, on_disk) if on_disk else snapshot
