"""How far a measure is from its usual level, for every node or community at once.

There are several baselines: the recent snapshots, and those at the same point of each cycle. A
change counts only as far as all of them agree, so a node that rests on Sundays is no news then.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.model.native.compiler import kernel

Table = NDArray[np.float32]
MISSING = -1.0

# A baseline with fewer values says what the level is, but not how much it varies.
FEWEST_VALUES = 3
# The variance among a row's peers is a prior for its own, worth this many values.
_PRIOR_VALUES = 6
# Where a measure never varies, any change would otherwise be infinitely surprising.
_LEAST_VARIANCE = 0.04
# A snapshot with less than this share of the others' total is a weekend or a holiday.
_LULL = 0.5
# With fewer rows than this, their median says nothing of the whole network.
_FEWEST_ROWS = 5
# A change is no news if the median of a baseline's last values, so many, was halfway there.
_LAST_VALUES = 3


class Change(NamedTuple):
    """One entry for each row.

    Attributes:
        usual: The median of the baseline that is nearest to `now`.
        size: The log of `now` over that, less what the whole network did.
        z: That, in the row's standard deviations; 0 where it has too little past.
    """

    now: Floats
    usual: Floats
    size: Floats
    z: Floats


def change_of(now: Floats, baselines: Sequence[Table], slack: float, roles: Ints) -> Change:
    """A baseline has a column for each of its snapshots, and MISSING before a row's first link.

    `slack` is added to all values, so that a move from next to nothing to little is small. Rows of
    one role and a like size are peers.
    """
    usual, size, variance = np.zeros(len(now)), np.full(len(now), np.inf), np.full(len(now), np.inf)
    for table in baselines:
        summary, (columns, is_lull) = np.zeros((4, len(now))), _busy_columns(table, now.sum())
        _summarise(table, columns, slack, np.empty(len(columns)), summary)
        median, squares, count, lately = summary
        moved = _moves(now, median, lately, slack, is_lull=is_lull)
        is_nearer = (count > 0) & (np.abs(moved) < np.abs(size))
        disagrees = (count > 0) & np.isfinite(size) & (np.sign(moved) != np.sign(size))
        usual, size = np.where(is_nearer, median, usual), np.where(is_nearer, moved, size)
        size[disagrees] = 0
        peers = np.log2(median / slack + 1).astype(np.int64) * (roles.max(initial=0) + 1) + roles
        own = _shrunk(squares, np.maximum(count - 1, 0), peers)
        variance = np.where(count >= FEWEST_VALUES, np.minimum(variance, own), variance)
    size[np.isinf(variance)] = 0
    return Change(now, usual, size, size / np.sqrt(np.maximum(variance, _LEAST_VARIANCE)))


def _busy_columns(table: Table, total_now: float) -> tuple[Ints, bool]:
    """Those to compare with, and whether this snapshot is a lull beside them."""
    totals = table.sum(axis=0, dtype=np.float64, where=table > 0)
    typical = np.sort(totals)[len(totals) // 2] if len(totals) else 0.0
    return np.flatnonzero(totals >= _LULL * min(total_now, typical)), total_now < _LULL * typical


def _moves(now: Floats, usual: Floats, lately: Floats, slack: float, *, is_lull: bool) -> Floats:
    """The log of each row's change, as far as it is the row's own and is new."""
    moved = np.log((now + slack) / (usual + slack))
    # Rows that faded away earlier say nothing of what the network does now.
    regulars = (usual >= 2 * slack) & (2 * lately >= usual)
    common = typical_of(moved[regulars])
    if is_lull and typical_of(1.0 * (now[regulars] == 0)) > 0:
        # Most are silent, as at night, so no fall is too deep to be part of that.
        common = -np.inf
    moved = beyond(moved, common)
    since_lately = np.log((now + slack) / (lately + slack))
    return np.where(2 * since_lately * moved < moved**2, 0, moved)


def typical_of(values: Floats) -> float:
    """What most rows did; nothing, if they are too few to say."""
    return float(np.median(values)) if len(values) >= _FEWEST_ROWS else 0.0


def beyond(moved: Floats, common: float) -> Floats:
    """When all move one way, only the excess counts. Staying put is never a change."""
    return np.asarray(moved - moved.clip(min(common, 0), max(common, 0)))


def _shrunk(squares: Floats, freedom: Floats, peers: Ints) -> Floats:
    pooled = np.bincount(peers, squares) / np.maximum(np.bincount(peers, freedom), 1)
    return np.asarray((squares + _PRIOR_VALUES * pooled[peers]) / (freedom + _PRIOR_VALUES))


@kernel
def _summarise(table: Table, columns: Ints, slack: float, ordered: Floats, out: Floats) -> None:
    """By row: its median, its squared log distances from that, its count, and its last level."""
    median, squares, count, lately = out[0], out[1], out[2], out[3]
    for row in range(len(table)):
        n = 0
        for column in columns[::-1]:
            value = table[row, column]
            if value != MISSING:
                place = n
                while place and ordered[place - 1] > value:
                    ordered[place] = ordered[place - 1]
                    place -= 1
                ordered[place] = value
                n += 1
                if n <= _LAST_VALUES:
                    lately[row] = (ordered[(n - 1) // 2] + ordered[n // 2]) / 2
        if n:
            median[row], count[row] = (ordered[(n - 1) // 2] + ordered[n // 2]) / 2, n
            for value in ordered[:n]:
                if value != median[row]:
                    squares[row] += np.log((value + slack) / (median[row] + slack)) ** 2
