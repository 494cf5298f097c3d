"""Geometry for charts, which are drawn one unit to a column and 100 units high, then stretched."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints

MOST_COLUMNS = 120
_SHADES = 10


def column_starts(count: int) -> Ints:
    """Where each column begins, when so many snapshots share the columns."""
    return np.arange(0, count, math.ceil(count / MOST_COLUMNS))


def column_labels(labels: Sequence[str]) -> list[str]:
    bounds = [*column_starts(len(labels)).tolist(), len(labels)]
    return [
        labels[start] if stop - start == 1 else f"{labels[start]} to {labels[stop - 1]}"
        for start, stop in pairwise(bounds)
    ]


def axis_top(highest: float) -> int:
    """A round number, no lower than this, whose half is round too."""
    unit = 10 ** math.floor(math.log10(max(highest, 1)))
    tops = (tenths * unit // 10 for tenths in (10, 12, 16, 20, 30, 40, 50, 60, 80, 100))
    return int(next(top for top in tops if top >= max(highest, 2) and top % 2 == 0))


def steps(heights: Iterable[float | None]) -> str:
    """A line that is level across each column. Heights are 0 to 1, or None for a gap."""
    return "".join(
        f"{f'M{column} ' if before is None else 'V'}{100 * (1 - height):.1f}h1"
        for column, (before, height) in enumerate(pairwise([None, *heights]))
        if height is not None
    )


def shades(cells: Floats) -> list[tuple[float, str]]:
    """A heat map of values from 0 to 1, as one path for each opacity: far smaller than rects."""
    levels, paths = np.rint(cells * _SHADES), []
    for level in range(1, _SHADES + 1):
        edges = np.diff((levels == level).astype(int), axis=1, prepend=0, append=0)
        (rows, starts), stops = np.nonzero(edges == 1), np.nonzero(edges == -1)[1]
        runs = zip(rows.tolist(), starts.tolist(), stops.tolist(), strict=True)
        if path := "".join(f"M{start} {row}H{stop}v1H{start}z" for row, start, stop in runs):
            paths.append((level / _SHADES, path))
    return paths
