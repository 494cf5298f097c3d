"""Is the feed itself healthy? Sizes and times are judged against the feed's own past."""

import math
import statistics
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

RECENT = 30
_CONFIRMING_DUMPS = 3

# The allowed drop grows with the root of the usual change: a steady feed can still have a holiday
# of many times its usual change, while a wild one can still be cut.
_PATIENCE = 3.2
_ASSUMED_CHANGE = 0.5
_FEWEST_CHANGES = 3
_SAME_SIZE = 1.5
_GAP = 1.5
_QUIET_PERIODS = 3
_SHORTEST_GUESSED_PERIOD = timedelta(hours=1)


class Hold(NamedTuple):
    """Why a dump is distrusted.

    Attributes:
        is_news: It is unlike the dumps that were held just before it.
        confirmed: This many dumps, itself the last, agree on a new size and are applied after all.
    """

    doubt: str
    is_news: bool
    confirmed: int


def review(size: int, applied: Sequence[int], waiting: Sequence[int]) -> Hold | None:
    """Judge a dump by the sizes applied before it, and those held since the last of them."""
    if (doubt := why_hold(size, applied)) is None:
        return None
    agreeing = _agreeing([*waiting, size])
    return Hold(doubt, agreeing == 1, agreeing if size and agreeing >= _CONFIRMING_DUMPS else 0)


def why_hold(size: int, earlier: Sequence[int]) -> str | None:
    """The reason to distrust a dump with this many edges, given the sizes applied before it."""
    if size == 0:
        return "it has no edges"
    sizes = [each for each in earlier if each][-RECENT:]
    if not sizes:
        return None
    usual = min(sizes[-1], statistics.median(sizes[-5:]))
    changes = [math.log(after / before) ** 2 for before, after in pairwise(sizes)]
    # Counts vary by their square root even when nothing happens.
    change = math.sqrt(statistics.fmean(changes or [0]) + 1 / usual)
    if len(changes) < _FEWEST_CHANGES:
        change = max(change, _ASSUMED_CHANGE)
    least = usual * math.exp(-_PATIENCE * math.sqrt(change))
    if size >= least:
        return None
    return (
        f"it has {size:,} edges, {size / usual:.0%} of the usual {usual:,.0f}; "
        f"this feed's past would explain as few as {math.ceil(least):,}"
    )


def _agreeing(held: Sequence[int]) -> int:
    """How many of these sizes, counting back from the last, are about the same as the last."""
    for count, size in enumerate(reversed(held)):
        if not held[-1] / _SAME_SIZE <= size <= held[-1] * _SAME_SIZE:
            return count
    return len(held)


def cadence(times: Sequence[datetime]) -> timedelta | None:
    """The usual step between these ordered times."""
    steps = sorted(after - before for before, after in pairwise(times[-RECENT:]))
    return steps[(len(steps) - 1) // 2] if len(steps) >= 2 and steps[0] else None


def gaps(times: Sequence[datetime]) -> list[tuple[int, int]]:
    """Where periods are missing: the position of the time after each gap, and how many."""
    step = cadence(times)
    if step is None:
        return []
    spans = [(after - before) / step for before, after in pairwise(times)]
    return [(at + 1, round(span) - 1) for at, span in enumerate(spans) if span > _GAP]


def patience(times: Sequence[datetime], arrivals: Sequence[datetime]) -> timedelta | None:
    """How long a silence is too long: a few periods, by the dumps' dates and by their arrivals."""
    by_date, by_arrival = cadence(times), cadence(sorted(arrivals))
    if by_date is not None:
        return _QUIET_PERIODS * max(by_date, by_arrival or by_date)
    # Dumps that came in one batch say nothing about the pace of the feed.
    if by_arrival is None or by_arrival < timedelta(minutes=1):
        return None
    return _QUIET_PERIODS * max(by_arrival, _SHORTEST_GUESSED_PERIOD)
