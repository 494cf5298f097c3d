"""Move a history on by one snapshot, changing the counts of the touched pairs only."""

import numpy as np

from dynacd_stream.core.arrays import NO_KEYS, Ints, Mask
from dynacd_stream.model.history import A0, N01, N10, N11, History
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.compiler import inlined, kernel

_PAST_ALL_KEYS = np.iinfo(np.int64).max


def append_snapshot(history: History, edges: Ints) -> tuple[History, Ints]:
    """The longer history, and the keys of the pairs linked in this snapshot or the one before."""
    longer = allocate(history, len(edges), history.n_snapshots + 1)
    touched = np.zeros(len(longer.pairs), bool)
    n_pairs = merge_snapshot(history, edges, longer, touched)
    return _trim(longer, n_pairs), longer.pairs[touched]


def drop_oldest(history: History, _edges: Ints = NO_KEYS) -> tuple[History, Ints]:
    """The shorter history, and the keys of the pairs linked in its two oldest snapshots."""
    shorter = allocate(history, 0, history.n_snapshots - 1)
    touched = np.zeros(len(history.pairs), bool)
    n_pairs = _drop(history, shorter, touched)
    return _trim(shorter, n_pairs), history.pairs[touched]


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


@kernel
def merge_snapshot(old: History, edges: Ints, new: History, touched: Mask) -> int:
    """Merge the sorted pairs with the sorted edges."""
    now = old.n_snapshots
    p = e = out = written = 0
    while p < len(old.pairs) or e < len(edges):
        known = old.pairs[p] if p < len(old.pairs) else _PAST_ALL_KEYS
        pair = min(known, keys.pair_of(edges[e])) if e < len(edges) else known
        present = 0  # one bit for each direction
        while e < len(edges) and keys.pair_of(edges[e]) == pair:
            present |= 1 << keys.backward_bit(edges[e])
            touched[out] = True
            e += 1
        if pair == known:
            for column in range(4):
                new.counts[out, column] = old.counts[p, column]
            for spell in range(old.offsets[p], old.offsets[p + 1]):
                stop, backward = old.stop[spell] + 0, old.backward[spell] + 0
                if stop == now:
                    touched[out] = True
                    stays = present >> backward & 1
                    new.counts[out, N11 if stays else N10] += 1
                    present &= ~(1 << backward)
                    stop += stays
                written = _write_spell(new, written, old.start[spell], stop, backward)
            p += 1
        for backward in range(2):
            if present >> backward & 1:
                new.counts[out, N01 if now else A0] += 1
                written = _write_spell(new, written, now, now + 1, backward)
        new.pairs[out] = pair
        out += 1
        new.offsets[out] = written
    return out


@kernel
def _drop(old: History, new: History, touched: Mask) -> int:
    out = written = 0
    for p in range(len(old.pairs)):
        for column in range(4):
            new.counts[out, column] = old.counts[p, column]
        new.counts[out, A0] = 0
        first = written
        for spell in range(old.offsets[p], old.offsets[p + 1]):
            start, stop = old.start[spell], old.stop[spell]
            if start <= 1:
                # The step from snapshot 0 to 1 is forgotten, and 1 becomes the beginning.
                touched[p] = True
                new.counts[out, N01 if start == 1 else N10 if stop == 1 else N11] -= 1
                if stop == 1:
                    continue
                new.counts[out, A0] += 1
            written = _write_spell(new, written, max(start - 1, 0), stop - 1, old.backward[spell])
        if new.counts[out, A0] == 2 and new.backward[first]:
            # Both directions now start at 0, where forward comes first.
            new.stop[first], new.stop[first + 1] = new.stop[first + 1], new.stop[first]
            new.backward[first], new.backward[first + 1] = False, True
        if written > first:
            new.pairs[out] = old.pairs[p]
            out += 1
            new.offsets[out] = written
    return out
