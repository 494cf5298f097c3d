"""Rows set aside on disk, and reduced from there to their distinct edges."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from dynacd_stream.core.arrays import NO_KEYS, Floats, Indices, Ints
from dynacd_stream.core.keys import pack_pair, pair_ends
from dynacd_stream.core.reduced import Part, ReducedSnapshot, Rows, parts_of
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.readers.distinct import MIXER, factorize
from dynacd_stream.readers.scratch import Extent, TempFile

# With fewer rows for each edge than this, the rows themselves take hardly more room.
_WORTH_REDUCING = 2
_EDGES_SAMPLED = 2000


@dataclass(frozen=True)
class Spilled:
    """The columns of some rows, on disk."""

    scratch: TempFile
    columns: tuple[Extent | None, ...]

    @classmethod
    def of(cls, rows: Rows, scratch: TempFile) -> "Spilled":
        return cls(scratch, tuple(None if each is None else scratch.append(each) for each in rows))

    def read(self, first: int = 0, end: int | None = None) -> Rows:
        return Rows._make(each and self.scratch.read(each, first, end) for each in self.columns)

    def reorder(self, order: Indices) -> None:
        for each in filter(None, self.columns):
            self.scratch.overwrite(each, self.scratch.read(each)[order])


def grouped(blocks: list[Spilled], count: int, groups_of: Callable[[int], Indices]) -> list[Part]:
    """The rows of each of `count` groups, in their order. `groups_of` is given a block's number."""
    bounds = np.zeros((len(blocks), count + 1), np.int64)
    for number, block in enumerate(blocks):
        # NumPy sorts 16-bit keys by radix, in linear time.
        groups = groups_of(number).astype(np.min_scalar_type(count))
        bounds[number, 1:] = np.cumsum(np.bincount(groups, minlength=count))
        if (groups[1:] < groups[:-1]).any():
            block.reorder(np.argsort(groups, kind="stable"))

    def rows_of(group: int) -> Iterator[Rows]:
        for block, (first, end) in zip(blocks, bounds[:, group : group + 2].tolist(), strict=True):
            if first < end:
                yield block.read(first, end)

    sizes = np.diff(bounds).sum(axis=0).tolist()
    return [Part(size, partial(rows_of, group)) for group, size in enumerate(sizes)]


def reduced(part: Part) -> Rows | None:
    """Each edge once, with the sum of its weights; None where that would save little."""
    if part.size <= _WORTH_REDUCING * _estimate_edges(part):
        return None
    keys, weights, waiting = [NO_KEYS], [np.empty(0)], 0
    for rows in part.blocks():
        keys.append(_keys(rows))
        weights.append(np.ones(len(rows.source)) if rows.weight is None else rows.weight)
        # Only when as many again have gathered, so that no edge is looked up often.
        if (waiting := waiting + len(rows.source)) >= len(keys[0]):
            (keys, weights), waiting = _added_up(keys, weights), 0
    [edges], [sums] = _added_up(keys, weights)
    source, target = pair_ends(edges)
    return Rows(source.astype(np.int32), target.astype(np.int32), sums)


def loaded(part: Part) -> Rows:
    if not part.size:
        return Rows(np.empty(0, np.int32), np.empty(0, np.int32))
    columns = zip(*part.blocks(), strict=True)
    return Rows._make(
        None if any(block is None for block in each) else np.concatenate(each) for each in columns
    )


def set_aside(snapshot: Snapshot, scratch: TempFile) -> Snapshot:
    """A snapshot of one part, reduced if that is worth it."""
    [part] = parts_of(snapshot)
    if isinstance(snapshot, ReducedSnapshot) or (edges := reduced(part)) is None:
        return snapshot
    blocks = [Spilled.of(rows, scratch) for rows in part.blocks()]
    on_disk = Part(part.size, lambda: map(Spilled.read, blocks))
    return ReducedSnapshot.of(replace(snapshot, **edges._asdict()), on_disk)


def _keys(rows: Rows) -> Ints:
    return pack_pair(rows.source.astype(np.int64), rows.target.astype(np.int64))


def _added_up(keys: list[Ints], weights: list[Floats]) -> tuple[list[Ints], list[Floats]]:
    edges, codes = factorize(pl.Series(np.concatenate(keys)))
    sums = np.bincount(codes, np.concatenate(weights), len(edges))
    return [edges.to_numpy()], [sums.astype(np.float64, copy=False)]


def _estimate_edges(part: Part) -> int:
    """By counting those whose hashes lie in one small share of the range."""
    one_in, found = part.size // _EDGES_SAMPLED + 1, NO_KEYS
    for keys in map(_keys, part.blocks()):
        sampled = keys[keys.view(np.uint64) * MIXER <= (2**64 - 1) // one_in]
        found = np.union1d(found, np.unique(sampled))
    return len(found) * one_in
