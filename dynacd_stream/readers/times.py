"""A column of times, however it is typed or spelled, to Unix seconds."""

from dataclasses import dataclass
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dynacd_stream.readers.spellings import ADVICE, read_spelled
from dynacd_stream.readers.table import Column

Seconds = NDArray[np.int64]

_YEAR_1000, _YEAR_9000 = -30_610_224_000, 221_845_392_000
_YEAR_1973 = 1e8
_SPREADSHEET_DAYS = (30_000, 60_000)  # 1982 to 2064.
_SPREADSHEET_1970 = 25_569
_RUN_TOGETHER = r"^(19\d\d|20[0-4]\d)(0[1-9]|1[0-2])([0-3]\d([0-2]\d([0-5]\d){0,2})?)?$"


@dataclass(frozen=True)
class Times:
    """Each row's time.

    Attributes:
        seconds: Since 1970 in UTC. Fractions are dropped, as no period is under a second.
        counted: The numbers are too small for dates: they count seconds, or steps, from 0.
        months: No day was given, as in 2024-03.
    """

    seconds: Seconds
    counted: bool = False
    months: bool = False


def read_times(column: Column, zone: tzinfo, date_order: str | None) -> Times:
    """Read every row's time. One that has no offset is in `zone`."""
    values = column.values
    column.refuse(values.is_null(), "but each row needs a time")
    if isinstance(values.dtype, pl.Datetime) and values.dtype.time_zone:
        times = Times(values.dt.epoch("s").to_numpy())
    elif values.dtype in (pl.Date, pl.Datetime):
        times = Times(_from_wall_clock(column, values.dt.epoch("s"), zone))
    elif (numbers := _numbers(column)) is not None:
        times = _from_numbers(column, numbers, zone)
    else:
        wall, offset, months = read_spelled(column, date_order)
        seconds = wall - offset
        if offset.has_nulls():
            local = _from_wall_clock(column, wall.set(offset.is_not_null(), 0), zone)
            seconds = seconds.fill_null(pl.Series(local))
        times = Times(seconds.to_numpy(), months=months)
    outside = (times.seconds < _YEAR_1000) | (times.seconds > _YEAR_9000)
    column.refuse(outside, "which is not between the years 1000 and 9000")
    return times


def _numbers(column: Column) -> pl.Series | None:
    """The column as numbers, unless it is text or dates written like 20240301."""
    values = column.values if column.values.dtype.is_numeric() else column.text()
    head = values.head(20).cast(pl.String).str.strip_chars()
    if head.cast(pl.Float64, strict=False).null_count() * 2 > len(head):
        return None
    if head.str.contains(_RUN_TOGETHER).all():
        fits = column.text().str.strip_chars().str.contains(_RUN_TOGETHER)
        if fits.sum() > 0.9 * len(fits):
            return None
    numbers = values.cast(pl.Float64, strict=False)
    if numbers.has_nulls():
        numbers = column.text().str.strip_chars().cast(pl.Float64, strict=False)
    column.refuse(~numbers.is_finite().fill_null(False), f"which is not a time. {ADVICE}")
    return numbers


def _from_numbers(column: Column, values: pl.Series, zone: tzinfo) -> Times:
    numbers = values.to_numpy()
    if _SPREADSHEET_DAYS[0] <= numbers.min() and numbers.max() < _SPREADSHEET_DAYS[1]:
        column.report.notes.append(f"{column.title} was read as a spreadsheet's day numbers")
        wall = ((values - _SPREADSHEET_1970) * 86_400).round().cast(pl.Int64)
        return Times(_from_wall_clock(column, wall, zone))
    typical = float(np.median(numbers[:: len(numbers) // 1000 + 1]))
    # Seconds, milliseconds, microseconds or nanoseconds: whichever gives a year before 5000.
    unit = next((10**power for power in (0, 3, 6) if typical < 1e11 * 10**power), 10**9)
    if typical >= 5 * _YEAR_1973:
        stray = (numbers < typical / 9) | (numbers > typical * 9)
        column.refuse(stray, "which is far from the column's other Unix times")
    if unit > 1 and not (whole := column.values.cast(pl.Int64, strict=False)).has_nulls():
        return Times((whole // unit).to_numpy())  # A float cannot hold nanoseconds exactly.
    seconds = np.clip(np.floor(numbers / unit), _YEAR_1000 - 1, _YEAR_9000 + 1).astype(np.int64)
    return Times(seconds, counted=typical < _YEAR_1973)


def _from_wall_clock(column: Column, wall: pl.Series, zone: tzinfo) -> Seconds:
    if not isinstance(zone, ZoneInfo):
        offset = zone.utcoffset(None)
        return (wall - int(offset.total_seconds() if offset else 0)).to_numpy()

    def placed(seconds: pl.Series, *, second_time: bool = False) -> pl.Series:
        moments = (seconds * 1000).cast(pl.Datetime("ms"))
        return moments.dt.replace_time_zone(
            zone.key, ambiguous="latest" if second_time else "earliest", non_existent="null"
        ).dt.epoch("s")

    seconds = placed(wall)
    column.note(
        seconds != placed(wall, second_time=True),
        "in the hour that repeats when clocks go back, taken as its first pass",
    )
    if seconds.has_nulls():
        # A time that the clocks skipped keeps the offset of the day before.
        seconds = seconds.fill_null(placed(wall - 86_400) + 86_400)
        column.refuse(seconds.is_null(), f"which never happened in {zone.key}")
    return seconds.to_numpy()
