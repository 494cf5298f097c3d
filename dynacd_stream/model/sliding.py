"""Move a history on by one snapshot, changing the counts of the touched pairs only."""

import numpy as np

from dynacd_stream.core.arrays import NO_KEYS, Ints
from dynacd_stream.model.history import A0, N01, N10, N11, History
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.compiler import inlined, kernel
from dynacd_stream.model.native.simd import copy_rows

_PAST_ALL = np.iinfo(np.int64).max


def append_snapshot(history: History, edges: Ints) -> tuple[History, Ints]:
    """The longer history, and the keys of the pairs linked in this snapshot or the one before."""
    longer = allocate(history, len(edges), history.n_snapshots + 1)
    running = np.flatnonzero(history.stop == history.n_snapshots)
    touched = np.empty(len(edges) + len(running), np.int64)
    n_pairs, n_touched = merge_snapshot(history, running, edges, longer, touched)
    return _trim(longer, n_pairs), touched[:n_touched]


def drop_oldest(history: History, _edges: Ints = NO_KEYS) -> tuple[History, Ints]:
    """The shorter history, and the keys of the pairs linked in its two oldest snapshots."""
    shorter = allocate(history, 0, history.n_snapshots - 1)
    oldest = np.flatnonzero(history.start <= 1)
    touched = np.empty(len(oldest), np.int64)
    n_pairs, n_touched = _drop(history, oldest, shorter, touched)
    return _trim(shorter, n_pairs), touched[:n_touched]


def allocate(history: History, room: int, n_snapshots: int) -> History:
    empty = history.with_room_for(len(history.pairs) + room, len(history.start) + room)
    return empty._replace(n_snapshots=n_snapshots)


def _trim(history: History, n_pairs: int) -> History:
    n_spells = history.offsets[n_pairs]
    return history._replace(
        pairs=history.pairs[:n_pairs],
        counts=history.counts[:n_pairs],
        offsets=history.offsets[: n_pairs + 1],
        start=history.start[:n_spells],
        stop=history.stop[:n_spells],
        backward=history.backward[:n_spells],
    )


@inlined
def _write_spell(history: History, at: int, start: int, stop: int, backward: int) -> int:
    history.start[at], history.stop[at], history.backward[at] = start, stop, backward
    return at + 1


@inlined
def _copy_untouched(
    old: History, p: int, pair: int, spell: int, new: History, out: int, earlier: int
) -> int:
    """Copy the pairs from p on that come before this pair and this spell. Returns how many.

    In a long window they are nearly all, and these plain loops move them at the speed of memory.
    """
    p, out, size = max(p, 0), max(out, 0), 0
    first, written = max(old.offsets[p], 0), max(new.offsets[out], 0)
    for at in range(p, len(old.pairs)):
        if old.pairs[at] >= pair or old.offsets[at + 1] > spell:
            break
        new.pairs[out + size] = old.pairs[at]
        new.offsets[out + size + 1] = old.offsets[at + 1] - first + written
        size += 1
    if size:
        n_spells = old.offsets[p + size] - first
        copy_rows(new.counts, out, old.counts, p, size)
        copy_rows(new.backward, written, old.backward, first, n_spells)
        for before, after in (
            (old.start[first:], new.start[written:]),
            (old.stop[first:], new.stop[written:]),
        ):
            for n in range(n_spells):
                after[n] = before[n] - earlier
    return size


@kernel
def merge_snapshot(
    old: History, running: Ints, edges: Ints, new: History, touched: Ints
) -> tuple[int, int]:
    """Merge the sorted pairs with the sorted edges. Returns the number of pairs, and of touched.

    `running` holds the spells that reach the last snapshot.
    """
    now = old.n_snapshots
    p = e = r = out = n_touched = 0
    while True:
        coming = keys.pair_of(edges[e]) if e < len(edges) else _PAST_ALL
        size = _copy_untouched(
            old, p, coming, running[r] if r < len(running) else _PAST_ALL, new, out, 0
        )
        p, out = p + size, out + size
        known = old.pairs[p] if p < len(old.pairs) else _PAST_ALL
        pair, written = min(known, coming), new.offsets[out]
        if pair == _PAST_ALL:
            return out, n_touched
        present = 0  # one bit for each direction
        while e < len(edges) and keys.pair_of(edges[e]) == pair:
            present |= 1 << keys.backward_bit(edges[e])
            e += 1
        for column in range(4):
            new.counts[out, column] = old.counts[p, column] if pair == known else 0
        if pair == known:
            for spell in range(old.offsets[p], old.offsets[p + 1]):
                stop, backward = old.stop[spell] + 0, old.backward[spell] + 0
                if stop == now:
                    stays = present >> backward & 1
                    new.counts[out, N11 if stays else N10] += 1
                    present &= ~(1 << backward)
                    stop, r = stop + stays, r + 1
                written = _write_spell(new, written, old.start[spell], stop, backward)
            p += 1
        for backward in range(2):
            if present >> backward & 1:
                new.counts[out, N01 if now else A0] += 1
                written = _write_spell(new, written, now, now + 1, backward)
        new.pairs[out] = touched[n_touched] = pair
        out, n_touched = out + 1, n_touched + 1
        new.offsets[out] = written


@kernel
def _drop(old: History, oldest: Ints, new: History, touched: Ints) -> tuple[int, int]:
    """`oldest` holds the spells that start in the first two snapshots."""
    p = o = out = n_touched = 0
    while True:
        size = _copy_untouched(
            old, p, _PAST_ALL, oldest[o] if o < len(oldest) else _PAST_ALL, new, out, 1
        )
        p, out = p + size, out + size
        if p == len(old.pairs):
            return out, n_touched
        for column in range(4):
            new.counts[out, column] = old.counts[p, column]
        new.counts[out, A0] = 0
        first = written = new.offsets[out]
        for spell in range(old.offsets[p], old.offsets[p + 1]):
            start, stop = old.start[spell], old.stop[spell]
            if start <= 1:
                # The step from snapshot 0 to 1 is forgotten, and 1 becomes the beginning.
                o += 1
                new.counts[out, N01 if start == 1 else N10 if stop == 1 else N11] -= 1
                if stop == 1:
                    continue
                new.counts[out, A0] += 1
            written = _write_spell(new, written, max(start - 1, 0), stop - 1, old.backward[spell])
        if new.counts[out, A0] == 2 and new.backward[first]:
            # Both directions now start at 0, where forward comes first.
            new.stop[first], new.stop[first + 1] = new.stop[first + 1], new.stop[first]
            new.backward[first], new.backward[first + 1] = False, True
        new.pairs[out] = touched[n_touched] = old.pairs[p]
        p, n_touched = p + 1, n_touched + 1
        if written > first:
            out += 1
            new.offsets[out] = written
