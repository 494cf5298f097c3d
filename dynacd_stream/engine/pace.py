"""How often a feed's dumps come, and which are missing."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise

# How many of the latest dumps define what is usual.
RECENT = 30

# A step of more than this many periods means that a dump is missing.
_GAP = 1.5
# The feed counts as quiet after this many periods without a dump.
_QUIET_PERIODS = 3
# For undated dumps, whose period is guessed from when they arrive.
_SHORTEST_GUESSED_PERIOD = timedelta(hours=1)


def cadence(times: Sequence[datetime]) -> timedelta | None:
    """The median step between these ordered times. None if too few, or if two are equal."""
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
    """How long to wait for the next dump before the feed counts as quiet. None if unknown."""
    by_date, by_arrival = cadence(times), cadence(sorted(arrivals))
    if by_date is not None:
        return _QUIET_PERIODS * max(by_date, by_arrival or by_date)
    # Dumps that came in one batch say nothing about the pace of the feed.
    if by_arrival is None or by_arrival < timedelta(minutes=1):
        return None
    return _QUIET_PERIODS * max(by_arrival, _SHORTEST_GUESSED_PERIOD)
