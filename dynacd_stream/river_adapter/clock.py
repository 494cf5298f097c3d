"""Where a stream of events is cut into snapshots, by the events' own times."""

import math
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from numbers import Real
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.periods import Period, time_zone

_UNITS = {"w": 604_800, "d": 86_400, "h": 3600, "m": 60, "s": 1}
_YEAR_1000, _YEAR_9000 = -30_610_224_000, 221_845_392_000


class Span(NamedTuple):
    """One snapshot's stretch of the time line: `start <= position < end`."""

    start: float
    end: float
    label: str


class Clock:
    """Places times on a line: Unix seconds when there is a period, and snapshot numbers if not."""

    def __init__(self, period: str | timedelta | None, timezone: str) -> None:
        self._zone = time_zone(timezone)
        self.period = None if period is None else Period.parse(_spelled(period), timezone)

    def position(self, time: object) -> float:
        if self.period is None:
            return time if type(time) is int else _snapshot_number(time)
        seconds = self._seconds(time)
        if not _YEAR_1000 < seconds < _YEAR_9000:
            raise InputError(
                f"cannot read the time {time!r}: give a datetime, ISO 8601 text, "
                "or Unix time in seconds"
            )
        return seconds

    def span(self, position: float) -> Span:
        if self.period is None:
            return Span(position, position + 1, f"snapshot {position}")
        start = self.period.start(datetime.fromtimestamp(math.floor(position), UTC))
        end = self.period.next(start)
        return Span(start.timestamp(), end.timestamp(), self.period.label(start))

    def _seconds(self, time: object) -> float:
        """NaN for what is no time."""
        if type(time) is float or type(time) is int:
            return time
        try:
            if not isinstance(time, datetime):
                time = _moment_or_number(time)
            if isinstance(time, datetime):
                return (time if time.tzinfo else time.replace(tzinfo=self._zone)).timestamp()
            return time
        except (ValueError, OverflowError):
            return math.nan


def _moment_or_number(time: object) -> datetime | float:
    if isinstance(time, np.datetime64):
        time = time.astype("datetime64[us]").item()
        return time if isinstance(time, datetime) else math.nan
    if isinstance(time, date):
        return datetime(time.year, time.month, time.day)
    if not isinstance(time, str):
        return float(time) if isinstance(time, Real) else math.nan
    # Ten digits in a row are Unix time, though some could also be read as a date and an hour.
    if len(time) < 10 or not time[:10].isdigit():
        with suppress(ValueError):
            return datetime.fromisoformat(f"{time}-01" if time[4:5] + time[7:] == "-" else time)
    return float(time)


def _snapshot_number(time: object) -> int:
    with suppress(ValueError):
        if isinstance(time, Real | str) and float(time).is_integer():
            return int(float(time))
    raise InputError(
        f"the time {time!r} is not a snapshot number: for dates and Unix times, "
        "give a period, such as period='1d'"
    )


def _spelled(period: object) -> str:
    if not isinstance(period, timedelta):
        return str(period)
    for unit, seconds in _UNITS.items():
        count, rest = divmod(period, timedelta(seconds=seconds))
        if not rest:
            return f"{count}{unit}"
    raise InputError(f"a period is a whole number of seconds, not {period}")
