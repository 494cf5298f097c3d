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
    logs = np.log(now + slack)
    for table in baselines:
        summary, columns = np.zeros((3, len(now))), _busy_columns(table, now.sum())
        _summarise(table, columns, slack, np.empty(len(columns)), summary)
        median, squares, count = summary
        moved = logs - np.log(median + slack)
        moved = beyond_the_rest(moved, moved[(median >= 2 * slack) & (count > 0)])
        is_nearer = (count > 0) & (np.abs(moved) < np.abs(size))
        disagrees = (count > 0) & np.isfinite(size) & (np.sign(moved) != np.sign(size))
        usual, size = np.where(is_nearer, median, usual), np.where(is_nearer, moved, size)
        size[disagrees] = 0
        peers = np.log2(median / slack + 1).astype(np.int64) * (roles.max(initial=0) + 1) + roles
        own = _shrunk(squares, np.maximum(count - 1, 0), peers)
        variance = np.where(count >= FEWEST_VALUES, np.minimum(variance, own), variance)
    size[np.isinf(variance)] = 0
    return Change(now, usual, size, size / np.sqrt(np.maximum(variance, _LEAST_VARIANCE)))


def _busy_columns(table: Table, total_now: float) -> Ints:
    totals = table.sum(axis=0, dtype=np.float64, where=table > 0)
    typical = np.sort(totals)[len(totals) // 2] if len(totals) else 0.0
    return np.flatnonzero(totals >= _LULL * min(total_now, typical))


def beyond_the_rest(moved: Floats, of_regulars: Floats) -> Floats:
    """When all move one way, only the excess counts. Staying put is never a change."""
    common = float(np.median(of_regulars)) if len(of_regulars) >= _FEWEST_ROWS else 0.0
    return np.asarray(moved - moved.clip(min(common, 0), max(common, 0)))


def _shrunk(squares: Floats, freedom: Floats, peers: Ints) -> Floats:
    pooled = np.bincount(peers, squares) / np.maximum(np.bincount(peers, freedom), 1)
    return np.asarray((squares + _PRIOR_VALUES * pooled[peers]) / (freedom + _PRIOR_VALUES))


@kernel
def _summarise(table: Table, columns: Ints, slack: float, ordered: Floats, out: Floats) -> None:
    """Each row's median, the squared log distances of its values from that, and their number."""
    median, squares, count = out[0], out[1], out[2]
    for row in range(len(table)):
        n = 0
        for column in columns:
            value = table[row, column]
            if value != MISSING:
                place = n
                while place and ordered[place - 1] > value:
                    ordered[place] = ordered[place - 1]
                    place -= 1
                ordered[place] = value
                n += 1
        if n:
            median[row], count[row] = (ordered[(n - 1) // 2] + ordered[n // 2]) / 2, n
            for value in ordered[:n]:
                if value != median[row]:
                    squares[row] += np.log((value + slack) / (median[row] + slack)) ** 2
