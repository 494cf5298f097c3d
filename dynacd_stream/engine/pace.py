"""How often a feed's dumps come, and which are missing."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise

RECENT = 30

_GAP = 1.5
_QUIET_PERIODS = 3
_SHORTEST_GUESSED_PERIOD = timedelta(hours=1)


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
