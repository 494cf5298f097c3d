"""A table's rows, divided among its snapshots."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dynacd_stream.core import reduced
from dynacd_stream.readers.periods.cutting import Slot
from dynacd_stream.readers.periods.rows import EdgeRows
from dynacd_stream.readers.values.context import ContextTexts
from dynacd_stream.readers.values.weights import is_edge, read_weights


class Piece(NamedTuple):
    """One snapshot's rows. With `on_disk`, they are there, and `rows` has each edge once."""

    slot: Slot
    rows: reduced.Rows
    on_disk: reduced.Part | None = None


def wide_pieces(rows: EdgeRows, texts: ContextTexts) -> Iterator[Piece]:
    distinct = rows.without_loops(np.ones(rows.frame.height, dtype=bool))
    ends = reduced.Rows(rows.ends.source, rows.ends.target, context=rows.context(texts))
    used, missing = np.zeros_like(distinct), np.zeros_like(distinct)
    for label, position in rows.roles.wide.items():
        weights = read_weights(rows.column(position), rows.options)
        edges = is_edge(weights, rows.options) & distinct
        used |= edges
        missing |= np.isnan(weights)
        yield Piece(Slot(label), ends._replace(weight=weights).at(edges))
    rows.source.note(missing, "with an empty weight, taken as no edge in that snapshot")
    rows.source.note(distinct & ~used, "left out: weight 0, or too light, in every snapshot")


def long_pieces(rows: EdgeRows, texts: ContextTexts) -> Iterator[Piece]:
    cut = rows.cut()
    weights, kept = rows.weighed(is_growing=cut.slots[-1].partial)
    context = rows.context(texts)
    whole = reduced.Rows(rows.ends.source, rows.ends.target, weights, cut.seconds, context)
    if cut.rows is None or len(cut.slots) == 1:
        yield Piece(cut.slots[0], whole.at(kept))
        return
    numbers = np.flatnonzero(kept)
    # NumPy sorts 16-bit keys by radix, in linear time.
    groups = cut.rows[numbers].astype(np.min_scalar_type(len(cut.slots)))
    stops = np.cumsum(np.bincount(groups, minlength=len(cut.slots)))
    ordered = numbers[np.argsort(groups, kind="stable")]
    for slot, own in zip(cut.slots, np.split(ordered, stops[:-1]), strict=True):
        yield Piece(slot, whole.at(own))
