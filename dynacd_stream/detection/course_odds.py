"""How unusual a link's course is here: seen once and gone, or unbroken and never answered.

Where most new links last, a one-off stands out. Where most vanish or get a reply, a steady one-way
link does. The network's own pairs say which is which.
"""

from operator import add

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints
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
    # One imagined stray pair keeps the ratio finite for a course that no pair has taken.
    usual = (np.stack([lasted[:-1], ended[:-1]]) + stray) / (
        np.stack([old_enough[:-1], old_enough[1:]]) + 1
    )
    return np.asarray(stray / usual)


def _tallies(history: History) -> Ints:
    tallies = np.zeros((3, history.n_snapshots + 3), np.int64)
    _tally(history, *tallies)
    return tallies


@kernel
def _tally(history: History, ages: Ints, unbroken: Ints, ended: Ints) -> None:
    """Count pairs by age, by how long their first spell ran alone, and by when it ended alone."""
    for p in range(len(history.pairs)):
        spell = history.offsets[p]
        start, stop = history.start[spell] + 0, history.stop[spell] + 0
        alone_until = history.n_snapshots
        if spell + 1 < history.offsets[p + 1]:
            alone_until = history.start[spell + 1] + 0
        ages[history.n_snapshots - start] += 1
        unbroken[min(stop, alone_until) - start] += 1
        if stop < alone_until:
            ended[stop - start] += 1
