"""Each node's partners and weight, now and in the snapshots that are compared with this one."""

from collections.abc import Callable
from functools import partial
from operator import add
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.core.weights import Volumes
from dynacd_stream.detection.activity import RECENT, Activity, Counts
from dynacd_stream.detection.calendar import DAY, Calendar
from dynacd_stream.detection.change import MISSING, Table
from dynacd_stream.model.history import History
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.compiler import kernel

# With so many earlier days at hand, an hour is compared with them and not with the night before.
_ENOUGH_DAYS = 3
# The tables are in single precision, and sums of their rows must fit too.
_HEAVIEST = 1e29


class Series(NamedTuple):
    """`baselines` have a row for each node, with MISSING before its first link."""

    now: Floats
    baselines: list[Table]
    slack: float


def partner_series(activity: Activity, calendar: Calendar) -> Series:
    first_recent = activity.now + 1 - activity.partners.shape[1]
    groups = _compared(calendar, 0)
    older = np.unique(np.concatenate(groups))
    older = older[older < first_recent]
    counts: Counts | None = (
        activity.history.reduce(partial(_partners_at, older), add) if len(older) else None
    )

    def column(position: int) -> Counts:
        if counts is None or position >= first_recent:
            return activity.partners[:, position - first_recent]
        return counts[:, int(np.searchsorted(older, position))]

    return Series(activity.partners[:, -1].astype(float), _tables(activity, groups, column), 1.0)


def weight_series(
    activity: Activity, calendar: Calendar, weights_at: Callable[[int], Volumes | None], kept: int
) -> Series:
    """For a snapshot that has weights. Those of `kept` earlier ones may be at hand."""
    totals: dict[int, Floats] = {}

    def column(position: int) -> Floats:
        if position not in totals:
            weights, found = weights_at(position), np.zeros(len(activity.active))
            if weights is not None:
                _add_to_ends(weights.edges, weights.weights, found)
            totals[position] = found.clip(0, _HEAVIEST) if weights else found + MISSING
        return totals[position]

    today = weights_at(activity.now)
    assert today is not None
    tables = _tables(activity, _compared(calendar, activity.now - kept), column)
    return Series(column(activity.now), tables, today.typical)


def _compared(calendar: Calendar, oldest: int) -> list[Ints]:
    """The positions in each baseline."""
    now = len(calendar.times) - 1
    cycles = {cycle: calendar.alike(cycle) for cycle in calendar.cycles}
    cycles = {cycle: found[found >= oldest] for cycle, found in cycles.items()}
    recent = [] if len(cycles.get(DAY, ())) >= _ENOUGH_DAYS else [np.arange(now)[-RECENT:]]
    return recent + [each for each in cycles.values() if len(each)]


def _tables(
    activity: Activity, groups: list[Ints], column: Callable[[int], Floats | Counts]
) -> list[Table]:
    tables = [np.empty((len(each), len(activity.active)), np.float32) for each in groups]
    for table, positions in zip(tables, groups, strict=True):
        for row, position in zip(table, positions.tolist(), strict=True):
            row[:] = activity.inherited(column(position), position)
            row[activity.joined > position] = MISSING
    return [each.T for each in tables]


def _partners_at(positions: Ints, history: History) -> Counts:
    counts = np.zeros((history.n_nodes, len(positions)), np.int32)
    _count_at(history, positions, counts)
    return counts


@kernel
def _count_at(history: History, positions: Ints, counts: Counts) -> None:
    for p in range(len(history.pairs)):
        low, high = keys.pair_ends(history.pairs[p])
        column = 0
        # Spells come in order of their starts, so a pair counts once in each column.
        for spell in range(history.offsets[p], history.offsets[p + 1]):
            while column < len(positions) and positions[column] < history.stop[spell]:
                if positions[column] >= history.start[spell]:
                    counts[low, column] += 1
                    counts[high, column] += 1
                column += 1


@kernel
def _add_to_ends(edges: Ints, weights: Floats, totals: Floats) -> None:
    for n in range(len(edges)):
        low, high = keys.pair_ends(keys.pair_of(edges[n]))
        totals[low] += weights[n]
        totals[high] += weights[n]
