"""Snapshot labels: how a file's name gives one, and how they are ordered."""

import re
from collections.abc import Iterator
from datetime import UTC, date, datetime
from pathlib import PurePath

MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(MONTH_NAMES, start=1)
    for spelling in (name, "sept" if number == 9 else name, name[:3])
}

_SUFFIXES = re.compile(
    r"(\.(gz|gzip|bz2|xz|zip|csv|tsv|tab|psv|txt|dat|log|edges|edgelist|el|parquet|pq"
    r"|json|jsonl|ndjson))+$",
    re.IGNORECASE,
)
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_MONTH_NAME = rf"(?P<month>{'|'.join(MONTH_NUMBERS)})"
_CLOCK = (
    r"(?:[T_. -]?(?!\d{4}[-_.]\d\d[-_.]\d\d)(?P<hour>[01]\d|2[0-3])"
    r"(?:[-_.:h]?(?P<minute>[0-5]\d)(?:[-_.:m]?(?P<second>[0-5]\d))?)?"
    r"(?P<offset>\+[01]\d:?[0-5]\d|-[01]\d:[0-5]\d(?!:))?)?"
)
_YEAR_LAST = rf"(?P<first>\d\d?)(?P<mark>[-_.])(?P<then>\d\d?)(?P=mark){_YEAR}{_CLOCK}"
_SPELLINGS = [
    re.compile(rf"(?<!\d){pattern}(?!\d)", re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}(?P<mark>[-_.]?)(?P<month>\d\d)(?P=mark)(?P<day>\d\d){_CLOCK}",
        rf"{_YEAR}(?P<mark>[-_.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        _YEAR_LAST,
        rf"(?P<day>\d\d?)[-_. ]?{_MONTH_NAME}[-_. ]?{_YEAR}{_CLOCK}",
        rf"(?<![a-z]){_MONTH_NAME}[-_. ]?(?P<day>\d\d?),?[-_. ]{_YEAR}{_CLOCK}",
        rf"{_YEAR}[-_. ]?{_MONTH_NAME}[-_. ]?(?P<day>\d\d?)",
        rf"{_YEAR}[-_]?W(?P<week>\d\d)",
        rf"(?<![a-z]){_MONTH_NAME}[-_. ]?{_YEAR}",
        rf"{_YEAR}[-_. ]?{_MONTH_NAME}(?![a-z])",
        rf"(?<!\d[-_.]){_YEAR}[-_.](?P<month>\d\d)(?![-_.]\d)",
        r"(?<![a-z])(?P<unix>1\d{9})(?:\d{3})?(?![a-z])",
    )
]
_ISO_LABEL = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d.*)?)?")
_PART_OF_YEAR = re.compile(r"(?i)^([QHW]\d\d?[-/ ]|\d\d?/)((?:19|20)\d\d)$")

OrderKey = tuple[int, float, tuple[tuple[int, int, str], ...], str]


def time_label(moment: datetime) -> str:
    """A moment in ISO 8601, to the minute unless it needs more: 2024-03-04T15:00Z."""
    exact = moment.second or moment.microsecond
    return moment.isoformat(timespec="auto" if exact else "minutes").replace("+00:00", "Z")


def month_number(name: str) -> int | None:
    """3 for March, mar or Mar.; None for anything that is no month's English name."""
    return MONTH_NUMBERS.get(name.lower().removesuffix("."))


def label_of_name(file_name: str, date_order: str | None = None) -> tuple[str, datetime | None]:
    """The label that a file's name gives, and its time when that is a date.

    A name such as 03-04-2024.csv counts as a date only when `date_order` is "dmy" or "mdy".

    >>> label_of_name("as19990822.txt.gz")[0], label_of_name("dumps/week2.csv")
    ('1999-08-22', ('week2', None))
    """
    readings = dates_in_name(file_name, date_order)
    if len(readings) == 1:
        return readings[0], label_time(readings[0])
    return stem_of(file_name), None


def stem_of(file_name: str) -> str:
    """The name without its folders, or the endings of formats and compressions."""
    name = PurePath(file_name).name
    return _SUFFIXES.sub("", name) or name


def dates_in_name(file_name: str, date_order: str | None = None) -> list[str]:
    """The ways to read the date in a file's name: none, one, or two if day and month may swap."""
    name = PurePath(file_name).name
    for spelling in _SPELLINGS:
        for match in spelling.finditer(name):
            if readings := sorted(set(_readings(match.groupdict(), date_order))):
                return readings
    return []


def _readings(parts: dict[str, str], date_order: str | None) -> Iterator[str]:
    candidates = [parts]
    if "first" in parts:
        orders = {
            "dmy": parts | {"day": parts["first"], "month": parts["then"]},
            "mdy": parts | {"month": parts["first"], "day": parts["then"]},
        }
        candidates = [orders[date_order]] if date_order in orders else list(orders.values())
    for candidate in candidates:
        try:
            yield _iso(candidate)
        except ValueError:
            continue


def _iso(parts: dict[str, str]) -> str:
    if "unix" in parts:
        return time_label(datetime.fromtimestamp(int(parts["unix"]), UTC))
    year = int(parts["year"])
    if "week" in parts:
        return date.fromisocalendar(year, int(parts["week"]), 1).isoformat()
    month = month_number(parts["month"]) or int(parts["month"])
    if "day" not in parts:
        return date(year, month, 1).isoformat()[:7]
    day = date(year, month, int(parts["day"])).isoformat()
    if not parts.get("hour"):
        return day
    clock = f"{parts['hour']}:{parts['minute'] or '00'}:{parts['second'] or '00'}"
    return time_label(datetime.fromisoformat(f"{day}T{clock}{parts['offset'] or 'Z'}"))


def label_time(label: str) -> datetime | None:
    """The moment that an ISO 8601 label names, in UTC unless it has an offset; else None."""
    if not _ISO_LABEL.fullmatch(label):
        return None
    try:
        moment = datetime.fromisoformat(label if len(label) > 7 else f"{label}-01")
    except ValueError:
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def order_key(label: str) -> OrderKey:
    """Sorts dates by time, then numbers by value, then other labels naturally (a2 before a10).

    Among the others, Jan comes before Feb, and Q4 2023 before Q1 2024.
    """
    if moment := label_time(label):
        return 0, moment.timestamp(), (), label
    if re.fullmatch(r"-?[0-9]{1,15}(\.[0-9]+)?", label):
        return 1, float(label), (), label
    natural = str(month_number(label) or _PART_OF_YEAR.sub(r"\2 \1", label))
    parts = tuple(
        (0, int(digits), "") if digits else (1, 0, text.casefold())
        for digits, text in re.findall(r"([0-9]{1,100})|([^0-9]+)", natural)
    )
    return 2, 0.0, parts, label
