"""Calendar periods, such as hours, weeks or months, in a time zone."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Self
from zoneinfo import ZoneInfo

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.labels import time_label

SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_MONTHS = {"mo": 1, "y": 12}
_EPOCH = datetime(1970, 1, 1)
_FIRST_MONDAY = datetime(1970, 1, 5)
# Short periods are counted from a recent midnight, as some zones have moved since 1970.
_RECENT_MIDNIGHT = datetime(2024, 1, 1)
# More than any time zone or a slightly wrong clock can explain.
_FUTURE = timedelta(days=2)


def is_future(moment: datetime) -> bool:
    return moment > datetime.now(UTC) + _FUTURE


def time_zone(name: str) -> tzinfo:
    """The zone called `name`: UTC, an IANA name such as Europe/Paris, or an offset like +02:00."""
    if name.upper() in ("UTC", "Z"):
        return UTC
    if match := re.fullmatch(r"([+-])([01]\d):?([0-5]\d)", name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3]))
        return timezone(offset if match[1] == "+" else -offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"unknown time zone {name!r}: use UTC, a name such as Europe/Paris, or +02:00"
        ) from None


@dataclass(frozen=True)
class Period:
    """A way of cutting time into consecutive spans.

    Weeks start on Monday. Periods longer than an hour follow the zone's wall clock, so a day may
    last 23 or 25 hours. Periods of up to an hour have a fixed length, so the hour that is repeated
    when clocks go back is two periods.

    >>> week = Period.parse("1w")
    >>> week.label(week.start(datetime(2024, 3, 6, 15, 30)))
    '2024-03-04'
    """

    count: int
    unit: str
    zone: tzinfo = UTC

    @classmethod
    def parse(cls, text: str, timezone: str | None = "UTC") -> Self:
        """Read a length such as 15m, 1h, 1d, 2w or 1mo."""
        match = re.fullmatch(r"([1-9]\d{0,3})?\s*(s|m|min|h|d|w|mo|y)", text.strip().lower())
        # "1M" is a month to some tools and a minute to others.
        if match is None or text.strip().endswith("M"):
            raise InputError(
                f"unknown period {text!r}: give a number and a unit (s, m, h, d, w, mo or y), "
                "such as 15m, 1h, 1d, 1w or 1mo"
            )
        unit = "m" if match[2] == "min" else match[2]
        return cls(int(match[1] or 1), unit, time_zone(timezone or "UTC"))

    def __str__(self) -> str:
        return f"{self.count}{self.unit}"

    def start(self, moment: datetime) -> datetime:
        """When the period that holds `moment` starts. A naive moment is in the period's zone."""
        return self._boundary(self._index(moment))

    def next(self, start: datetime) -> datetime:
        """When the period after the one that holds `start` starts."""
        return self._boundary(self._index(start) + 1)

    def label(self, start: datetime) -> str:
        """The period's name in ISO 8601: 2024-03, 2024-03-04 or 2024-03-04T15:00Z."""
        start = self.start(start)
        if self.unit in _MONTHS:
            return start.date().isoformat()[:7]
        if self.unit in ("d", "w"):
            return start.date().isoformat()
        return time_label(start)

    @property
    def _length(self) -> timedelta:
        return timedelta(seconds=self.count * SECONDS[self.unit])

    @property
    def _is_short(self) -> bool:
        return self.unit in SECONDS and self._length <= timedelta(hours=1)

    @property
    def _origin(self) -> datetime:
        if self._is_short:
            return _RECENT_MIDNIGHT.replace(tzinfo=self.zone).astimezone(UTC)
        return (_FIRST_MONDAY if self.unit == "w" else _EPOCH).replace(tzinfo=self.zone)

    def _index(self, moment: datetime) -> int:
        moment = (moment if moment.tzinfo else moment.replace(tzinfo=self.zone)).astimezone(UTC)
        if self._is_short:
            return (moment - self._origin) // self._length
        local = moment.astimezone(self.zone)
        if self.unit in _MONTHS:
            index = (local.year * 12 + local.month - 1) // (self.count * _MONTHS[self.unit])
        else:
            index = (local - self._origin) // self._length
        # Around a change of clocks, the wall clock can point at a neighbouring period.
        while self._boundary(index) > moment:
            index -= 1
        while self._boundary(index + 1) <= moment:
            index += 1
        return index

    def _boundary(self, index: int) -> datetime:
        if self.unit in _MONTHS:
            year, month = divmod(index * self.count * _MONTHS[self.unit], 12)
            moment = datetime(year, month + 1, 1, tzinfo=self.zone)
        else:
            moment = self._origin + index * self._length
        local = moment.astimezone(UTC).astimezone(self.zone)
        # A fixed offset: within one named zone, Python compares the two 02:30s of a night as equal.
        return local.replace(tzinfo=timezone(local.utcoffset() or timedelta()), fold=0)
