"""How unusual a link's course is here: seen once and gone, or unbroken and never answered.

Where most new links last, a one-off stands out. Where most vanish or get a reply, a steady one-way
link does. The network's own pairs say which is which.
"""

from functools import reduce
from operator import add

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.core.threads import in_stretches
from dynacd_stream.model.history import History
from dynacd_stream.model.native.compiler import kernel
from dynacd_stream.model.shards import Shards

# A stray link is a one-off half of the time; otherwise it stays with the paper's 1 - φ.
_ONE_OFF_SHARE = 0.5
_STAY = 0.8


def course_odds(history: Shards) -> Floats:
    """The likelihood ratio, stray against usual, of a pair whose whole history is one spell.

    Row 0 is for spells still running and row 1 for ended ones; the column is the spell's length.
    """
    ages, unbroken, ended = history.reduce(_tallies, add)
    old_enough, lasted = (np.cumsum(each[::-1])[::-1] for each in (ages, unbroken))
    lengths = np.arange(history.n_snapshots + 2)
    lasting = (1 - _ONE_OFF_SHARE) * _STAY ** (lengths - 1.0)
    stray = np.stack([lasting, lasting * (1 - _STAY)]) + _ONE_OFF_SHARE * (lengths == 1)
    stray = np.maximum(stray, 1e-300)
    # A prior of one stray pair keeps the ratio finite for a course that no pair has taken.
    usual = (np.stack([lasted[:-1], ended[:-1]]) + stray) / (
        np.stack([old_enough[:-1], old_enough[1:]]) + 1
    )
    return np.asarray(stray / usual)


def _tallies(history: History) -> Ints:
    def count(first: int, end: int) -> Ints:
        tallies = np.zeros((3, history.n_snapshots + 3), np.int64)
        _tally(history, first, end, *tallies)
        return tallies

    return reduce(add, in_stretches(count, history.n_pairs, history.n_pairs // 10))


@kernel
def _tally(history: History, first: int, end: int, ages: Ints, unbroken: Ints, ended: Ints) -> None:
    """Count pairs by age, by how long their first spell ran alone, and by when it ended alone."""
    now, last = history.n_snapshots, len(history.start) - 1
    for p in range(max(first, 0), end):
        spell = max(history.offsets[p], 0)
        start, stop = history.start[spell] + 0, history.stop[spell] + 0
        following = history.start[min(spell + 1, last)] + 0
        alone_until = max(following, now * (spell + 1 == history.offsets[p + 1]))
        ages[now - start] += 1
        unbroken[min(stop, alone_until) - start] += 1
        ended[stop - start] += stop < alone_until
