"""What a file's path says: whether it is data, and which snapshot it belongs to."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import PurePath
from typing import NamedTuple
from urllib.parse import unquote

from dynacd_stream.core.labels import (
    dates_in_name,
    label_of_name,
    month_number,
    stem_of,
    time_label,
)

SUCCESS = "_SUCCESS"
# An inbox asks about each waiting file several times a second.
_PATHS_REMEMBERED = 2**14

_MARKER = re.compile(
    r"^(_(success|(common_)?metadata|temporary|delta_log|spark_metadata|(started|committed)_\w+)"
    r"|thumbs\.db|desktop\.ini|\..*\.crc|.*_\$folder\$)$",
    re.IGNORECASE,
)
_HIDDEN_OR_TEMPORARY = re.compile(
    r"^[.~]|~$|^#.*#$|\.reason\.txt$"
    r"|\.(tmp|temp|part|partial|filepart|download|crdownload|incomplete|inprogress|uploading"
    r"|_copying_|aria2|swp|lock)$",
    re.IGNORECASE,
)
_YEAR = re.compile(r"(19|20)\d\d")
_UNIT_KEYS = ("y(ea)?r?|yyyy", "m(onth|m|o)?", "d(ay|d)?", "h(our|h|r)?", "min(ute)?")
_UNIT_IN_A_KEY = [re.compile(rf"(\w*_)?({keys})|", re.IGNORECASE) for keys in _UNIT_KEYS]
# A job's random ids, and the time at which it ran, can pass for dates.
_NAMED_BY_A_JOB = re.compile(r"^part[-_.]?(\w-)?\d|[0-9a-f]{8}(-[0-9a-f]{4}){3}", re.IGNORECASE)
_NAMED_AS_A_STEP = re.compile(r"(week|day|month|step|snapshot|[tq])[-_ ]?\d+", re.IGNORECASE)
_PART_NUMBER = re.compile(r"(?P<rest>.*\d)(?P<mark>[-_. ])(?P<number>0*\d\d?)")


class Place(NamedTuple):
    """`name` gives the file's label. `folder` is the label of the dated folder that it is in."""

    name: str
    folder: str | None = None


def is_marker(name: str) -> bool:
    """What a job or a desktop leaves beside the data."""
    return bool(_MARKER.match(name))


def is_skipped(name: str) -> bool:
    """Whether a folder's listing leaves out this file or folder."""
    return is_marker(name) or bool(_HIDDEN_OR_TEMPORARY.search(name))


def dating_part(path: PurePath, root: PurePath | None = None) -> PurePath:
    """The end of a path that may date its file: from `root`, or else its own folder, down.

    Folders further up count only where they begin a date that goes on below.

    >>> str(dating_part(PurePath("/backup-2020-01-01/flows/2024/03/01/a.csv")))
    'flows/2024/03/01/a.csv'
    """
    parts = path.parts
    start = max(len((root or path.parent).parts) - 1, 0)
    while start and (re.fullmatch(r"\d{1,4}|.+=.*", parts[start]) or month_number(parts[start])):
        start -= 1
    return PurePath(*parts[start:])


@lru_cache(maxsize=_PATHS_REMEMBERED)
def place_of(path: PurePath, date_order: str | None = None, merge: bool | None = None) -> Place:
    """Any folder in `path` may give the date, but a date in the file's own name comes first.

    >>> place_of(PurePath("year=2024/month=3/day=1/part-0.csv"))
    Place(name='2024-03-01', folder='2024-03-01')
    """
    folders, stem = path.parts[:-1], stem_of(path.name)
    numbered = part_number(path.name, date_order) if merge else None
    name = numbered[0] if numbered else path.name
    folder = folder_date(folders, date_order)
    if folder is None:
        return Place(name)
    if len(folder) == len("2024-03") and re.fullmatch(r"\d\d", stem):
        return Place(folder_date([*folders, stem], date_order) or name)
    if own := dates_in_name(name, date_order):
        is_partition = "=" in folders[-1] and len(folder) > len("2024-03")
        is_apart = is_partition and not own[0].startswith(folder.removesuffix(":00Z"))
        return Place(folder if is_apart or _NAMED_BY_A_JOB.search(name) else name, folder)
    if _NAMED_AS_A_STEP.fullmatch(stem):
        return Place(name)
    return Place(folder, folder)


@lru_cache(maxsize=_PATHS_REMEMBERED)
def label_of_path(path: PurePath, date_order: str | None = None, merge: bool | None = None) -> str:
    return label_of_name(place_of(path, date_order, merge).name, date_order)[0]


@lru_cache(maxsize=_PATHS_REMEMBERED)
def part_number(name: str, date_order: str | None = None) -> tuple[str, int] | None:
    """The label and the number in a name such as edges_2024-03-01_02, which could be an hour."""
    match = _PART_NUMBER.fullmatch(stem_of(name))
    if not match or (match["mark"] != "_" and re.search(r"\dT\d", match["rest"])):
        return None
    dates = dates_in_name(match["rest"], date_order)
    has_day = len(dates) == 1 and len(dates[0]) > len("2024-03")
    return (dates[0], int(match["number"])) if has_day else None


def folder_date(folders: Sequence[str], date_order: str | None = None) -> str | None:
    """The label that nested folders give. An ambiguous date is returned as it is written."""
    found, fields = None, list[int]()
    for folder in folders:
        key, _, value = unquote(folder).rpartition("=")
        number = int(value) if re.fullmatch(r"[0-9]{1,2}", value) else None
        number = month_number(value) if number is None and len(fields) == 1 else number
        if _YEAR.fullmatch(value) and _UNIT_IN_A_KEY[0].fullmatch(key):
            fields = [int(value)]
        elif number is not None and 0 < len(fields) < len(_UNIT_KEYS):
            if _UNIT_IN_A_KEY[len(fields)].fullmatch(key) and (label := _label([*fields, number])):
                found, fields = label, [*fields, number]
        elif dates := dates_in_name(value, date_order):
            found = dates[0] if len(dates) == 1 else value
            is_plain = len(dates) == 1 and "T" not in found
            fields = [int(field) for field in found.split("-")] if is_plain else []
        elif not key:
            fields = []
    return found


def may_lead_to_a_date(folders: Sequence[str], date_order: str | None = None) -> bool:
    """Whether these nested folders give a date, or are a year or partitions above one."""
    is_on_the_way = all("=" in folder or _YEAR.fullmatch(folder) for folder in folders)
    return is_on_the_way or folder_date(folders, date_order) is not None


def finished_by(marker: PurePath, date_order: str | None = None) -> str | None:
    """The label whose parts are all in, if this is the _SUCCESS of a dated folder itself."""
    label = folder_date(marker.parts[:-1], date_order) if marker.name == SUCCESS else None
    return label if label != folder_date(marker.parts[:-2], date_order) else None


def _label(fields: list[int]) -> str | None:
    year, month, day, hour, minute = [*fields, *[1, 1, 0, 0][len(fields) - 1 :]]
    try:
        moment = datetime(year, month, day, hour, minute, tzinfo=UTC)
    except ValueError:
        return None
    return time_label(moment)[: {2: len("2024-03"), 3: len("2024-03-01")}.get(len(fields))]
