"""Which columns say when a row happened, and how several make one time."""

import re
from dataclasses import replace

import polars as pl

from dynacd_stream.core.labels import MONTH_NUMBERS, dates_in_name, month_number
from dynacd_stream.readers import vocabulary
from dynacd_stream.readers.columns.finder import Finder
from dynacd_stream.readers.flow_logs import FlowLog
from dynacd_stream.readers.reading import quoted
from dynacd_stream.readers.table import Column
from dynacd_stream.readers.values.spellings import parse_formatted

_CALENDARS = (
    ("year", "month", "day"),
    ("year", "week"),
    ("year", "month"),
    ("year", "quarter"),
)
_PART = re.compile(r"[WQwq]?\d{1,4}(\.0+)?")
_PREFIXES = {"week": "W", "quarter": "Q"}
_GEPHI_TIMES = re.compile(r"<[\[(].*[\])]>")


def take_formatted(finder: Finder) -> None:
    """Without a header, --time-format shows which column is the time, and so is no node."""
    is_settled = {"time", "snapshot"} & {*finder.chosen, *finder.declined}
    if finder.table.header is None and finder.options.time_format and not is_settled:
        finder.chosen["time"] = finder.take("time", _holding_times(finder))


def find_times(
    finder: Finder, log: FlowLog | None, *, is_fixed: bool
) -> tuple[list[int], list[int]]:
    """The columns of the time, or else those of the snapshot. `is_fixed` bars all guesses."""
    options, table, report = finder.options, finder.table, finder.report
    if options.period and "snapshot" in finder.chosen:
        raise report.error("--snapshot and --period both divide the rows: give only one")
    may_guess = not (options.period or "time" in finder.chosen or is_fixed)
    if snapshot := finder.find("snapshot", vocabulary.SNAPSHOTS if may_guess else ()):
        _note_unused_year(finder, snapshot)
        return [], snapshot
    if "time" in finder.declined:
        return [], []
    time = finder.find("time", (log.time, *vocabulary.TIMES) if log else vocabulary.TIMES)
    if not time and (options.period or options.time_format or table.header is None):
        time = finder.take("time", _holding_times(finder))
        if time:
            title = table.title(time[0])
            report.notes.append(f"{title} was taken for the time; --time names another")
    if time:
        time = _with_date_or_clock(finder, *time) if len(time) == 1 else time
        finder.taken.update(time)
        return time, []
    if options.period:
        return _dated_by_parts(finder), []
    if "snapshot" not in finder.declined and not (snapshot := _calendar(finder)):
        _refuse_gephi_times(finder)
    return [], snapshot


def _holding_times(finder: Finder) -> list[int]:
    def holds_times(values: list[str]) -> bool:
        if form := finder.options.time_format:
            return any(parse_formatted(value, form) for value in values[:5])
        return vocabulary.are_moments(values)

    return [p for p in finder.rest() if holds_times(finder.table.examples(p))]


def _with_date_or_clock(finder: Finder, time: int) -> list[int]:
    def is_clock(position: int) -> bool:
        examples = finder.table.examples(position)
        return bool(examples) and all(map(vocabulary.CLOCK.fullmatch, examples))

    if is_clock(time):
        parts = _parts(finder, _CALENDARS[0])
        return [*(finder.free("date")[:1] or parts or finder.free("day")[:1]), time]
    if finder.table.header is None and time + 1 not in finder.taken and is_clock(time + 1):
        return [time, time + 1]
    return [time]


def _parts(finder: Finder, units: tuple[str, ...]) -> list[int]:
    """A column for each of these units, if all are there and hold numbers or months."""
    found = [finder.free(unit) for unit in units]
    if any(len(positions) != 1 for positions in found):
        return []
    values = {value for [position] in found for value in finder.table.examples(position)}
    fits = all(_PART.fullmatch(v) or month_number(v) or vocabulary.is_no_time(v) for v in values)
    return [position for [position] in found] if fits else []


def _dated_by_parts(finder: Finder) -> list[int]:
    units = ("year", "month", "day", "hour", "minute", "second")
    # A year alone would put every week or quarter at its first day.
    fewest = 2 if any(map(finder.free, ("week", "quarter", "month", "day"))) else 1
    counts = range(len(units), fewest - 1, -1)
    return next(filter(None, (_parts(finder, units[:count]) for count in counts)), [])


def _calendar(finder: Finder) -> list[int]:
    """The columns, such as a year and a month, that together name each row's snapshot."""
    table = finder.table
    units = [p for unit in vocabulary.CALENDAR_UNITS for p in finder.free(unit)]
    if len(units) < 2:
        return finder.take("snapshot", units)
    finest = table.examples(units[0])
    if finest and all(re.search(r"(19|20)\d\d\D|\D(19|20)\d\d", value) for value in finest):
        return units[:1]  # It has its year already.
    for calendar in _CALENDARS:
        if units[0] in (parts := _parts(finder, calendar)):
            return parts
    coarsest_first = sorted(units, key=lambda p: (finder.keys[p] != "year", -units.index(p)))
    together = ",".join(map(table.flag_value, coarsest_first))
    raise finder.report.error(
        f"{' and '.join(map(table.title, units))} may name the snapshots together: "
        f"give --snapshot {together}, or those of them that do"
    )


def _note_unused_year(finder: Finder, snapshot: list[int]) -> None:
    table, [position, *others] = finder.table, snapshot
    repeats = finder.keys[position] in (*vocabulary.CALENDAR_UNITS, "period") and not others
    has_year = any(re.search(r"\d{4}", value) for value in table.examples(position))
    if repeats and not has_year and (years := finder.free("year")):
        finder.report.notes.append(
            f"{table.title(years[0])} is not used, so rows of different years may share a "
            f"snapshot; --snapshot {table.flag_value(years[0])},{table.flag_value(position)} "
            "keeps them apart"
        )


def _refuse_gephi_times(finder: Finder) -> None:
    table, report = finder.table, finder.report
    if finder.options.label is not None or dates_in_name(report.file_name or ""):
        return
    for position in finder.rest():
        values = table.examples(position)
        if values and all(map(_GEPHI_TIMES.fullmatch, values)):
            raise report.error(
                f"{table.title(position)} holds Gephi's times, such as {quoted(values[0])}, which "
                "are not read. Write a row for each time, or give --time none for one snapshot"
            )


def joined(parts: list[Column], keys: list[str], *, spaced: bool) -> Column:
    """One column from several: 2024 and 3 give 2024-03. `spaced` leaves the parts as written."""
    if len(parts) == 1:
        return parts[0]
    texts = [part.text().str.strip_chars() for part in parts]
    whole = texts[0] if spaced else _numbered(texts[0], keys[0])
    for number, (text, key) in enumerate(zip(texts[1:], keys[1:], strict=True)):
        if spaced or text.head(20).str.contains(":", literal=True).any():
            whole = whole + " " + text
        else:
            whole = whole + "-- ::"[min(number, 4)] + _numbered(text, key)
    title = "column " + " with ".join(part.title.removeprefix("column ") for part in parts)
    return replace(parts[0], title=title, values=whole)


def _numbered(text: pl.Series, key: str) -> pl.Series:
    months = {name: f"{number:02}" for name, number in MONTH_NUMBERS.items()}
    named = text.str.to_lowercase().str.strip_chars_end(".").replace_strict(months, default=None)
    text = named.fill_null(text).str.replace(r"^(\d+)\.0+$", "$1")
    if key != "quarter":
        text = text.str.replace(r"^(\d)$", "0$1")
    return text.str.replace(r"^(\d\d?)$", _PREFIXES.get(key, "") + "$1")
