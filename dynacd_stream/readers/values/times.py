"""A column of times, however it is typed or spelled, to Unix seconds."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dynacd_stream.core.periods import Period, time_zone
from dynacd_stream.readers.table import Column
from dynacd_stream.readers.values.spellings import read_formatted, read_spelled, refuse_unreadable
from dynacd_stream.readers.vocabulary import DOT_NET_TIME
from dynacd_stream.settings import ReadOptions

Seconds = NDArray[np.int64]

_YEAR_1000, _YEAR_9000 = -30_610_224_000, 221_845_392_000
_YEAR_1973, _YEAR_1985 = 1e8, 5e8
_BARE_YEARS = (1001, 2999)
_WIDEST_OFFSET = 14 * 3600
_SPREADSHEET_DAYS = (30_000, 60_000)  # 1982 to 2064.
_SPREADSHEET_1970 = 25_569
_RUN_TOGETHER = r"^(19\d\d|20[0-4]\d)(0[1-9]|1[0-2])([0-3]\d([0-2]\d([0-5]\d){0,2})?)?$"


@dataclass(frozen=True)
class Times:
    """Each row's time.

    Attributes:
        seconds: Since 1970 in UTC. Fractions are dropped, as no period is under a second.
        counted: The numbers are too small for dates: they count seconds, or steps, from 0.
        grain: The period that a date stands for: "d", or "mo" for 2024-03, or "y" for 2024.
    """

    seconds: Seconds
    counted: bool = False
    grain: str = "d"


def read_times(column: Column, options: ReadOptions) -> Times:
    """Read every row's time. Raises Rejected for rows whose time is absent or impossible."""
    if column.values.dtype == pl.String and column.values.head(20).str.contains("/Date\\(").any():
        column = replace(column, values=column.values.str.replace(DOT_NET_TIME.pattern, "$1"))
    values, zone = column.values, time_zone(options.timezone or "UTC")
    column.reject(values.is_null(), "but each row needs a time")
    if isinstance(values.dtype, pl.Datetime) and values.dtype.time_zone:
        times = Times(values.dt.epoch("s").to_numpy())
    elif values.dtype in (pl.Date, pl.Datetime):
        times = Times(_from_wall_clock(column, values.dt.epoch("s"), zone))
    elif not options.time_format and (numbers := _numbers(column)) is not None:
        kind = column.report.decide("numbers", _kind(numbers, options))
        times = _READERS[kind](column, numbers, zone)
    else:
        wall, offset, grain = (
            read_formatted(column, options.time_format)
            if options.time_format
            else read_spelled(column, options.date_order)
        )
        seconds = wall - offset
        if offset.has_nulls():
            local = _from_wall_clock(column, wall.set(offset.is_not_null(), 0), zone)
            seconds = seconds.fill_null(pl.Series(local))
        times = Times(seconds.to_numpy(), grain=grain)
    outside = (times.seconds < _YEAR_1000) | (times.seconds > _YEAR_9000)
    column.reject(outside, "which is not between the years 1000 and 9000")
    if not times.counted and times.seconds.min() <= _WIDEST_OFFSET:
        # A clock that was never set gives 0, which some programs spell out as a date.
        zero = np.abs(times.seconds) <= _WIDEST_OFFSET
        if zero.mean() <= 1 / 4 and (times.seconds[~zero] > _YEAR_1985).all():
            column.reject(zero, "which is the zero of a clock that was not set")
    return times


def _numbers(column: Column) -> pl.Series | None:
    """The column as numbers, unless it is text or dates written like 20240301."""
    values = column.values if column.values.dtype.is_numeric() else column.text()
    head = values.head(20).cast(pl.String).str.strip_chars()
    if head.cast(pl.Float64, strict=False).null_count() * 2 > len(head):
        return None
    if (dates := head.str.contains(_RUN_TOGETHER)).any() and (dates | (head == "0")).all():
        fits = column.text().str.strip_chars().str.contains(f"{_RUN_TOGETHER}|^0$")
        if fits.sum() > 0.9 * len(fits):
            return None
    numbers = values.cast(pl.Float64, strict=False)
    if numbers.has_nulls():
        numbers = column.text().str.strip_chars().cast(pl.Float64, strict=False)
    refuse_unreadable(column, ~numbers.is_finite().fill_null(False))
    return numbers


def _kind(numbers: pl.Series, options: ReadOptions) -> str:
    """As seconds, 1901 and 1902 would all fall into one period of a day or more."""
    if options.period and Period.parse(options.period).unit in ("d", "w", "mo", "y"):
        are_years = numbers.is_between(*_BARE_YEARS)
        if are_years.any() and ((are_years & (numbers % 1 == 0)) | (numbers == 0)).all():
            return "years"
    return "days" if numbers.is_between(*_SPREADSHEET_DAYS, closed="left").all() else "unix"


def _from_years(column: Column, numbers: pl.Series, zone: tzinfo) -> Times:
    column.reject(~numbers.is_between(*_BARE_YEARS), "where other rows have a year")
    wall = pl.select(pl.date(pl.lit(numbers).cast(pl.Int32), 1, 1)).to_series().dt.epoch("s")
    return Times(_from_wall_clock(column, wall, zone), grain="y")


def _from_days(column: Column, numbers: pl.Series, zone: tzinfo) -> Times:
    column.refuse(
        ~numbers.is_between(*_SPREADSHEET_DAYS),
        "but earlier rows were taken for a spreadsheet's day numbers: write Unix times or dates",
    )
    column.report.notes.append(f"{column.title} was read as a spreadsheet's day numbers")
    wall = ((numbers - _SPREADSHEET_1970) * 86_400).round().cast(pl.Int64)
    return Times(_from_wall_clock(column, wall, zone))


def _from_unix(column: Column, values: pl.Series, zone: tzinfo) -> Times:
    numbers = values.to_numpy()
    median = float(np.median(numbers[:: len(numbers) // 1000 + 1]))
    typical = column.report.decide("typical time", median)
    # Seconds, milliseconds, microseconds or nanoseconds: whichever gives a year before 5000.
    unit = next((10**power for power in (0, 3, 6) if typical < 1e11 * 10**power), 10**9)
    if typical >= _YEAR_1985:
        stray = (numbers < typical / 9) | (numbers > typical * 9)
        column.reject(stray, "which is far from the column's other Unix times")
    if unit > 1 and not (whole := column.values.cast(pl.Int64, strict=False)).has_nulls():
        return Times((whole // unit).to_numpy())  # A float cannot hold nanoseconds exactly.
    seconds = np.clip(np.floor(numbers / unit), _YEAR_1000 - 1, _YEAR_9000 + 1).astype(np.int64)
    return Times(seconds, counted=typical < _YEAR_1973)


_READERS = {"years": _from_years, "days": _from_days, "unix": _from_unix}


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
        column.reject(seconds.is_null(), f"which never happened in {zone.key}")
    return seconds.to_numpy()
