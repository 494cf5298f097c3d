"""Dates and times written as text."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import polars as pl

from dynacd_stream.core.labels import MONTH_NUMBERS
from dynacd_stream.readers.distinct import factorize
from dynacd_stream.readers.table import Column
from dynacd_stream.readers.vocabulary import NO_TIME, PLACEHOLDERS

_EPOCH, _SECOND = datetime(1970, 1, 1), timedelta(seconds=1)
_MONTH_ONLY = r"^(\d{4})[-/]?(\d\d)$"
_MONTH_FIRST = r"^([a-z]{3,9}|\d\d?)[-/. ]+(\d{4})$"
_YEAR_FIRST = r"^(\d{4})[-/. ]([a-z]{3,9}|\d)$"
# Each brings a rarer spelling to one that _PARTS reads.
_REWRITES = (
    (r"^\[(.*)\]$", "$1"),
    (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", ""),
    (r"(\d)(st|nd|rd|th)\b", "$1"),
    (r"^(\d{4})[年년]\s*(\d\d?)[月월]\s*(\d\d?)[日일]", "$1-$2-$3"),
    (r"^([a-z]{3})\s+(\d\d?) ([\d:]{8})( \S+)? (\d{4})$", "$1 $2 $5 $3$4"),
    (_MONTH_ONLY, "$1-$2-01"),
    (_MONTH_FIRST, "$2-$1-01"),
    (_YEAR_FIRST, "$1-$2-01"),
    (r"^(\d{4})(\d\d)(\d\d)(\d)", "$1-$2-$3 $4"),
    (r"^(\d{4})(\d\d)(\d\d)", "$1-$2-$3"),
)
_ZONE = r"\s*(?<utc>z|utc|gmt)?\s*(?:(?<sign>[-+])(?<hours>[01]?\d)(?::?(?<minutes>[0-5]\d))?)?"
_PARTS = (
    r"^(?<a>\d{1,4}|[a-z]{3,9})(?<mark>[-/. ]) ?(?<b>\d\d?|[a-z]{3,9})[-/., ]+(?<c>\d{1,4})"
    r"(?:[-t ,:_]+(?<hour>\d\d?)(?:[:.]?(?<minute>\d\d)(?:[:.]?(?<second>\d\d)(?:[.,]\d+)?)?)?"
    rf"\s*(?<half>[ap]m)?{_ZONE}(?: utc)?)?$"
)


class Spelled(NamedTuple):
    """Each row's wall clock as seconds since 1970, and its offset from UTC where it has one.

    `grain` is "mo" or "y" where no day, or no month, is written.
    """

    wall: pl.Series
    offset: pl.Series
    grain: str = "d"


def refuse_unreadable(column: Column, rows: pl.Series, cause: str = "which is not a time") -> None:
    """A time in an unknown spelling is refused. One that is plainly absent may be left out."""
    if not rows.any():
        return
    text = column.text().str.strip_chars()
    is_unset = text.is_in(PLACEHOLDERS) | text.str.contains(f"^({NO_TIME})$")
    advice = "Give the spelling with --time-format, or name another column with --time"
    column.refuse(rows & ~is_unset, f"{cause}. {advice}")
    column.reject(rows, "but each row needs a time")


def parse_formatted(text: str, form: str) -> datetime | None:
    try:
        return datetime.strptime(text.strip(), form)
    except ValueError:
        return None


def read_formatted(column: Column, form: str) -> Spelled:
    distinct, codes = factorize(column.text())
    moments = [parse_formatted(text, form) for text in distinct]
    wall = [None if m is None else (m.replace(tzinfo=None) - _EPOCH) // _SECOND for m in moments]
    offsets = [None if m is None else m.utcoffset() for m in moments]
    offset = [None if each is None else each // _SECOND for each in offsets]
    walls = pl.Series(wall, dtype=pl.Int64).gather(codes)
    column.reject(walls.is_null(), f"which is not a time in the --time-format {form!r}")
    probe = parse_formatted(datetime(2024, 11, 23, tzinfo=UTC).strftime(form), form) or _EPOCH
    grain = "d" if probe.day > 1 else "mo" if probe.month > 1 else "y"
    return Spelled(walls, pl.Series(offset, dtype=pl.Int64).gather(codes), grain)


def read_spelled(column: Column, date_order: str | None) -> Spelled:
    text = column.text()
    if (spelled := _read_iso(text)) is not None:
        return spelled
    distinct, codes = factorize(text)
    distinct = distinct.str.normalize("NFKC").str.to_lowercase().str.strip_chars()
    months = bool(distinct.str.contains(f"{_MONTH_ONLY}|{_MONTH_FIRST}|{_YEAR_FIRST}").all())
    for pattern, replacement in _REWRITES:
        distinct = distinct.str.replace(pattern, replacement)
    parts = distinct.str.extract_groups(_PARTS).struct.unnest()
    refuse_unreadable(column, parts["a"].is_null().gather(codes), "which is not a date or time")

    # Only dates such as 03/04/2024 leave the order open.
    a, b = pl.col("a"), pl.col("b")
    evident = (
        pl.when(a.str.contains(r"^\d{3}"))
        .then(pl.lit("ymd"))
        .when(a.str.contains("^[a-z]"))
        .then(pl.lit("mdy"))
        .when(b.str.contains("^[a-z]"))
        .then(pl.lit("ymd" if date_order == "ymd" else "dmy"))
    )
    parts = parts.with_columns(order=evident)
    if parts["order"].has_nulls():
        date_order = date_order or column.report.settled.get("date order")
        date_order = date_order or _infer_order(column, parts, pl.Series(codes))
        parts = parts.with_columns(pl.col("order").fill_null(date_order))
    moments = parts.select(wall=_wall_clock(), offset=_offset())[codes]
    if (unreal := moments["wall"].is_null()).any():
        if date_order in ("dmy", "mdy"):
            other = "mdy" if date_order == "dmy" else "dmy"
            swapped = parts.with_columns(pl.col("order").replace(date_order, other))
            is_real = swapped.select(_wall_clock()).to_series().is_not_null().gather(codes)
            column.refuse(unreal & is_real, f"which is a date only with --date-order {other}")
        month = pl.when(pl.col("order") == "mdy").then("a").otherwise("b")
        is_foreign = month.str.contains("^[a-z]") & ~month.is_in(list(MONTH_NUMBERS))
        foreign = parts.select(is_foreign).to_series().gather(codes)
        column.refuse(foreign, "whose month has no English name: write months as numbers")
        column.reject(
            unreal, "which is not a real date and time. Mend it, or give its --time-format"
        )
    return Spelled(moments["wall"], moments["offset"], "mo" if months else "d")


def _read_iso(text: pl.Series) -> Spelled | None:
    """The quick way, for a column in which every value starts like 2024-03-01T10:15:00."""
    separator = text[0][10:11]
    if separator not in ("T", " ") or text[0][4] != "-":
        return None
    wall = text.str.slice(0, 19).str.to_datetime(
        f"%Y-%m-%d{separator}%H:%M:%S", strict=False, cache=False
    )
    if wall.has_nulls():
        return None
    zones, codes = factorize(text.str.slice(19).str.strip_chars_start(".,0123456789"))
    zones = zones.str.to_lowercase()
    if not zones.str.contains(f"^{_ZONE}$").all():
        return None
    offsets = zones.str.extract_groups(f"^{_ZONE}$").struct.unnest().select(_offset())
    return Spelled(wall.dt.epoch("s"), offsets.to_series().gather(codes))


def _infer_order(column: Column, parts: pl.DataFrame, codes: pl.Series) -> str:
    open_order = parts["order"].is_null()
    first, then = (parts[name].cast(pl.Int32, strict=False) for name in "ab")
    day_first = open_order & first.is_between(13, 31) & (then <= 12)
    month_first = open_order & then.is_between(13, 31) & (first <= 12)
    if day_first.any() and month_first.any():
        column.refuse(
            month_first.gather(codes), "but other rows have the day first: write dates in one way"
        )
    if month_first.any():
        order = "mdy"
    elif day_first.any() or (parts["mark"].filter(open_order) == ".").all():
        order = "dmy"
    else:
        column.refuse(
            (open_order & (first != then)).gather(codes),
            "which is ambiguous: it may have the day or the month first. "
            "Give --date-order dmy or --date-order mdy",
        )
        return "dmy"
    column.report.notes.append(
        f"dates in {column.title} were read with the {'day' if order == 'dmy' else 'month'} "
        f"first; --date-order {order} makes sure that every file is"
    )
    return column.report.decide("date order", order)


def _wall_clock() -> pl.Expr:
    def part(letter: str) -> pl.Expr:
        position = pl.col("order").str.find(letter, literal=True)
        return pl.when(position == 0).then("a").when(position == 1).then("b").otherwise("c")

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False).fill_null(0)

    year = part("y").cast(pl.Int64, strict=False)
    century = pl.when(part("y").str.len_bytes() > 2).then(0).when(year < 69).then(2000)
    month = pl.coalesce(
        part("m").cast(pl.Int64, strict=False),
        part("m").replace_strict(MONTH_NUMBERS, default=None),
    )
    day = pl.format("{}-{}-{}", year + century.otherwise(1900), month, part("d"))
    hour, minute, second = number("hour"), number("minute"), number("second")
    hour = (
        pl.when(pl.col("half").is_null() | (hour > 12))
        .then(hour)
        .otherwise(hour % 12 + 12 * (pl.col("half") == "pm"))
    )
    # A leap second stays in its own minute; 24:00 is the next midnight.
    clock = hour * 3600 + minute * 60 + second.clip(0, 59)
    real = (clock <= 86_400) & (minute < 60) & (second <= 60)
    return pl.when(real).then(day.str.to_date("%Y-%m-%d", strict=False).dt.epoch("s") + clock)


def _offset() -> pl.Expr:
    hours, minutes = (pl.col(name).cast(pl.Int64, strict=False) for name in ("hours", "minutes"))
    size = hours * 3600 + minutes.fill_null(0) * 60
    signed = pl.when(pl.col("sign") == "-").then(-size).otherwise(size)
    return pl.coalesce(signed, pl.when(pl.col("utc").is_not_null()).then(0))
