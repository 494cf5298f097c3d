"""Decides which snapshot each row belongs to."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
import polars as pl

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.labels import (
    MONTH_NUMBERS,
    dates_in_name,
    label_of_name,
    label_time,
    month_number,
    time_label,
)
from dynacd_stream.core.periods import Period, is_future, time_zone
from dynacd_stream.core.text import counted
from dynacd_stream.readers import limits
from dynacd_stream.readers.columns.roles import Roles
from dynacd_stream.readers.distinct import Codes, factorize, ordered_distinct
from dynacd_stream.readers.periods.suggesting import periods_around, suggested_period
from dynacd_stream.readers.reading import Report, quoted
from dynacd_stream.readers.table import SAMPLE_ROWS, Column, Rejected
from dynacd_stream.readers.values.nodes import PADDING, Ends
from dynacd_stream.readers.values.times import Seconds, Times, read_times
from dynacd_stream.settings import ReadOptions

_STEPS, _LARGEST_STEP = 1000, 10_000
_ROWS_IN_A_DUMP = 10
_END_OF_PERIOD = 0.02
_NAMED_STEP = r"^([A-Za-z]+[-_ ]?\d{1,4}|\d{4}-?[WQ]\d\d?)$"
_MONTH_NAME = f"({'|'.join(MONTH_NUMBERS)})"
_LABEL_LENGTHS = {"d": 10, "mo": 7, "y": 4}
_LOOKS_LIKE_A_DATE = (
    r"(?i)^(\d{1,4}[-/. 年]\w{1,9}[-/., 月]+\d|[a-z]{3,9},? \d\d?\w*,? (\w+ )?\d{4}"
    r"|(19|20)\d\d[-/]?(0[1-9]|1[0-2])([0-3]\d(T?\d+Z?)?)?$|1\d{9}(\d{3})*(\.\d+)?$"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- ]\d{4}$)"
)


@dataclass(frozen=True)
class Slot:
    """A snapshot without its edges. A label of None is to come from a hash of them."""

    label: str | None
    time: datetime | None = None
    period: str | None = None
    partial: bool = False


@dataclass(frozen=True)
class Cut:
    """The snapshots, and each row's position among them; None if all rows are in the first.

    `seconds` holds each row's time, where the rows have times within their snapshots.
    """

    slots: list[Slot]
    rows: Codes | None = None
    seconds: Seconds | None = None


def whole_file(options: ReadOptions, report: Report) -> Cut:
    """One snapshot, labelled by the user or by the file's name."""
    if report.period:
        return Cut([Slot(*report.period, options.period)])
    if options.label is not None:
        return Cut([Slot(options.label, label_time(options.label))])
    if report.file_name is None:
        return Cut([Slot(None)])
    if len(readings := dates_in_name(report.file_name, options.date_order)) > 1:
        raise report.error(
            f"the date in the file's name is ambiguous: it may be {' or '.join(readings)}. "
            "Give --date-order dmy or --date-order mdy"
        )
    return Cut([Slot(*label_of_name(report.file_name, options.date_order))])


def is_named_in_time(options: ReadOptions, report: Report) -> bool:
    """Whether something outside the rows says which snapshot they are."""
    return options.label is not None or bool(dates_in_name(report.file_name or ""))


def by_column(
    column: Column, roles: Roles, options: ReadOptions, n_rows: int, ends: Ends | None = None
) -> Cut:
    """Without the rows' `ends`, the column may hold only the distinct values of `n_rows` rows."""
    if roles.snapshot:
        return _by_label(column, options)
    if options.period:
        return by_period(read_times(column, options), column.title, options, column.report)
    return _by_time(column, options, n_rows, ends, is_log=bool(roles.flow_log))


def _by_label(column: Column, options: ReadOptions) -> Cut:
    """One snapshot for each value of a snapshot column."""
    distinct, codes = factorize(column.text())
    labels = distinct.fill_null("").str.strip_chars(PADDING).str.replace(r"^(-?\d+)\.0+$", "$1")
    column.refuse((labels == "").gather(codes), "but each row needs a snapshot")
    check_count(len(labels), column.report)
    # The second test keeps labels such as 1.2.3 from passing for dates.
    dated = labels.str.contains(_LOOKS_LIKE_A_DATE) & labels.str.contains(r"\d{4}|/|-[A-Za-z]{3}-")
    if options.time_format or dated.all():
        zone, times = time_zone(options.timezone or "UTC"), read_times(column, options)
        return _by_instant(times, ordered_distinct(times.seconds), zone, column.report)
    if dated.gather(codes).sum() > len(codes) / 2:
        column.refuse(~dated.gather(codes), "where other rows have a date")
    labels, merged = factorize(labels)
    if len(labels) > 1 and (order := _doubtful_order(labels)):
        column.report.notes.append(f"the snapshots in {column.title} are put in {order}")
    return Cut([Slot(label, label_time(label)) for label in labels], merged[codes])


def _doubtful_order(labels: pl.Series) -> str | None:
    """The order that these labels get, if it may not be that of their times."""
    months = [month_number(label) or 0 for label in labels]
    if all(months):
        return None if months == sorted(months) else "calendar order, as they have no year"
    if labels.str.contains(rf"(?i)\b{_MONTH_NAME}([^a-z]|$)").all():
        return "alphabetical order; --time-format reads them as dates, as in '%b-%y'"
    return None if labels.str.contains(r"\d").all() else "alphabetical order"


def _by_time(
    column: Column, options: ReadOptions, n_rows: int, ends: Ends | None, *, is_log: bool
) -> Cut:
    """Decide what a time column stands for, where no period is given."""
    report, zone = column.report, time_zone(options.timezone or "UTC")
    first = replace(column, values=column.values.head(SAMPLE_ROWS)).text()
    first = first.str.strip_chars().fill_null("")
    # In 2024-03-01.csv, a "time" of 12:00 or of 35 belongs to the row, and names no snapshot.
    is_detail = options.time is None and not first.str.contains(_LOOKS_LIKE_A_DATE).any()
    is_detail = is_detail and not options.time_format
    if options.label is not None or (is_detail and is_named_in_time(options, report)):
        return _despite_times(column, options, None if is_detail else _if_readable(column, options))
    is_step = first.str.contains(rf"{_NAMED_STEP}|(?i)^{_MONTH_NAME}\.?$")
    if is_step.all() and not options.time_format:
        return _by_label(column, options)
    times = read_times(column, options)
    instants = ordered_distinct(times.seconds)
    few = times.counted and len(instants) <= _STEPS and np.abs(instants).max() < _LARGEST_STEP
    if few and not is_log and not column.text().str.contains(r"\.\d*[1-9]").any():
        return _by_label(column, options)
    if not times.counted and not is_log and _are_dates(instants, zone):
        if len(instants) > 1 and is_named_in_time(options, report):
            report.notes.append(
                f"each date in {column.title} is a snapshot; with --time none the file is one"
            )
        return _by_instant(times, instants, zone, report)
    if is_named_in_time(options, report):
        return _despite_times(column, options, times)
    # Dumps that were joined into one table have a few round times, each on many rows.
    on_the_hour = not (instants % 3600).any() or len(instants) == 1
    if on_the_hour and not is_log and n_rows >= _ROWS_IN_A_DUMP * len(instants):
        return _by_instant(times, instants, zone, report)
    raise _needs_period(column, times, instants, zone, ends and ends.renamed(options.rename))


def _if_readable(column: Column, options: ReadOptions) -> Times | None:
    """Times that divide nothing are no reason to refuse a file."""
    try:
        return read_times(replace(column, report=column.report.aside()), options)
    except (InputError, Rejected):
        return None


def _despite_times(column: Column, options: ReadOptions, times: Times | None) -> Cut:
    cut = whole_file(options, column.report)
    column.report.notes.append(
        f"all rows are one snapshot, {quoted(cut.slots[0].label)}; --period cuts by {column.title}"
    )
    return cut if times is None or times.counted else replace(cut, seconds=times.seconds)


def _needs_period(
    column: Column, times: Times, instants: Seconds, zone: tzinfo, ends: Ends | None
) -> InputError:
    period, outcome = suggested_period(times.seconds, ends)
    first, last = (
        str(second) if times.counted else time_label(_moment(second, zone))
        for second in (instants[0], instants[-1])
    )
    return column.report.error(
        f"this is a timestamped log: {column.title} holds {counted(len(instants), 'time')}, from "
        f"{first} to {last}. Cut it into snapshots with --period, as in --period "
        f"{period}{outcome}, or read it as one snapshot with --time none. "
        f"`dynacd evaluate --period {','.join(periods_around(period))}` compares periods"
    )


def _by_instant(times: Times, instants: Seconds, zone: tzinfo, report: Report) -> Cut:
    check_count(len(instants), report)
    moments = [_moment(second, zone) for second in instants]
    if _are_dates(instants, zone):
        labels = [moment.date().isoformat()[: _LABEL_LENGTHS[times.grain]] for moment in moments]
    else:
        labels = [time_label(moment) for moment in moments]
    slots = [Slot(label, label_time(label)) for label in labels]
    return Cut(slots, np.searchsorted(instants, times.seconds).astype(np.int32))


def by_period(times: Times, title: str, options: ReadOptions, report: Report) -> Cut:
    if times.counted:
        report.notes.append(f"{title} was read as seconds since 1970-01-01")
    period = Period.parse(options.period or "", options.timezone)
    instants = ordered_distinct(times.seconds)
    slots: list[Slot] = []
    ends: list[int] = []
    position = 0
    while position < len(instants):  # From one period with rows to the next, over any gap.
        start = period.start(_moment(instants[position], UTC))
        label = str(start.year) if times.grain == period.unit == "y" else period.label(start)
        slots.append(Slot(label, start, str(period)))
        check_count(len(slots), report)
        ends.append(int(period.next(start).timestamp()))
        position = int(np.searchsorted(instants, ends[-1]))
    grain = Period(1, times.grain, period.zone)
    # A row dated in the future does not say that the present period is over.
    present = sum(slot.time is not None and not is_future(slot.time) for slot in slots)
    for last in () if report.period else sorted({(present or len(slots)) - 1, len(slots) - 1}):
        own, slot = instants[instants < ends[last]], slots[last]
        assert slot.time is not None
        if not _reaches_end(own, np.array(ends[: last + 1]), int(slot.time.timestamp()), grain):
            slots[last] = replace(slot, partial=True)
            stop = time_label(_moment(own[-1], period.zone))
            report.notes.append(f"the log stops at {stop}, before period {slot.label} ends")
    rows = np.searchsorted(ends, times.seconds, side="right").astype(np.int32)
    return Cut(slots, rows, times.seconds)


def _reaches_end(instants: Seconds, ends: Seconds, last_start: int, grain: Period) -> bool:
    """Whether the silence between the log's last row and its last period's end is ordinary."""
    end, last = int(ends[-1]), int(instants[-1])
    if _are_dates(instants, grain.zone):
        return grain.next(_moment(last, grain.zone)).timestamp() >= end
    length = end - last_start
    ordinary = [1.0, _END_OF_PERIOD * length]
    closing = np.searchsorted(instants, ends[:-1]) - 1
    gaps = np.delete(np.diff(instants), closing)
    if len(gaps) >= 10:
        ordinary.append(float(np.quantile(gaps, 0.95)))
    if len(closing) >= 3:  # An office's log falls silent every evening, and every weekend.
        ordinary.append(1.1 * float(np.median(ends[:-1] - instants[closing])))
    return end - last <= max(1.0, min(max(ordinary), length / 2))


def _are_dates(instants: Seconds, zone: tzinfo) -> bool:
    day = Period(1, "d", zone)
    return all(day.start(_moment(second, UTC)).timestamp() == second for second in instants)


def _moment(second: int | np.int64, zone: tzinfo) -> datetime:
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=int(second))).astimezone(zone)


def check_count(snapshots: int, report: Report) -> None:
    if snapshots > limits.SNAPSHOTS:
        raise report.error(
            f"over the limit of {limits.SNAPSHOTS:,} snapshots in one file: "
            "check --snapshot, or give a longer --period"
        )
