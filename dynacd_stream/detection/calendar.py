"""When each snapshot was, and which earlier ones fell at the same hour, weekday or day of month."""

from calendar import monthrange
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.core.labels import label_time

HOUR, DAY, WEEK, MONTH = 3600.0, 86_400.0, 604_800.0, 2_629_800.0
# So many earlier turns of a cycle are looked at. Two of them make a recurrence.
_TURNS, _RECURRENCE = 4, 2
# A cycle of fewer snapshots than this cannot be told from noise.
_SHORTEST_CYCLE = 4


class Calendar:
    """`times` are those of the window's snapshots up to the newest, in seconds on the wall clock.

    The wall clock keeps a job at 02:00 in its place when summer time begins.
    """

    def __init__(self, times: Floats, *, is_dated: bool) -> None:
        self.times, self.is_dated, self.now = times, is_dated, float(times[-1])

    @classmethod
    def of(cls, labels: Sequence[str], count: int, newest: int) -> "Calendar":
        """For `count` snapshots, up to number `newest`. Without dates, each is taken for a day."""
        moments = [each for each in map(label_time, labels) if each]
        if len(moments) != count:
            return cls(DAY * np.arange(newest + 1 - count, newest + 1, dtype=float), is_dated=False)
        times = np.array([each.replace(tzinfo=UTC).timestamp() for each in moments])
        return cls(np.maximum.accumulate(times), is_dated=True)

    @cached_property
    def period(self) -> float:
        """The usual gap between snapshots. A feed may skip nights or weekends."""
        gaps = np.diff(self.times)
        return float(np.quantile(gaps[gaps > 0], 0.25, method="lower")) if gaps.any() else DAY

    @cached_property
    def cycles(self) -> list[float]:
        """The lengths of those that this feed can show, shortest first."""
        return [each for each in (HOUR, DAY, WEEK) if each >= _SHORTEST_CYCLE * self.period]

    def snapshots_in(self, seconds: float) -> int:
        return round(seconds / self.period)

    def alike(self, cycle: float) -> Ints:
        """The positions of the snapshots at this point of the cycle's last turns, oldest first."""
        found = self.find(self.times[:-1], self.turns(cycle))
        return found[found >= 0]

    def turns(self, cycle: float) -> Floats:
        return self.now - cycle * np.arange(_TURNS, 0, -1)

    def find(self, times: Floats, wanted: Floats) -> Ints:
        """Where each wanted time is among sorted ones, give or take half a period; else -1."""
        places = np.searchsorted(times, wanted - self.period / 2, side="right")
        is_near = np.append(times, np.inf)[places] < wanted + self.period / 2
        return np.where(is_near, places, -1)

    def is_recurrence(self, earlier: Sequence[float]) -> bool:
        """Whether something that happened at these times was due again now."""
        if len(earlier) < _RECURRENCE:
            return False
        schedules = [self.turns(cycle) for cycle in self.cycles]
        if self.is_dated and self.period * _SHORTEST_CYCLE <= MONTH:
            schedules += self._earlier_months()
        times = np.sort(earlier)
        return any((self.find(times, due) >= 0).sum() >= _RECURRENCE for due in schedules)

    def _earlier_months(self) -> list[Floats]:
        """The same day of the last months, counted from their starts and from their ends."""
        today = datetime.fromtimestamp(self.now, UTC)
        months = (divmod(today.year * 12 + today.month - 1 - back, 12) for back in range(_TURNS))
        lengths = DAY * np.array([monthrange(max(year, 1), n + 1)[1] for year, n in months])
        return [self.now - lengths[1:].cumsum(), self.now - lengths[:-1].cumsum()]
