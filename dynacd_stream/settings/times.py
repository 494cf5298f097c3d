"""Lengths of time and points in time, as people write them in settings and flags."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Annotated, Any

from pydantic import BeforeValidator

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.periods import SECONDS


def parse_duration(text: Any) -> Any:
    """90s, 15m, 2h, 1d or 4w; a bare number is seconds."""
    if isinstance(text, timedelta):
        return text
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)\s*([smhdw]?)", str(text).strip())
    seconds = float(match[1]) * SECONDS[match[2] or "s"] if match else 0
    if not 0 < seconds < 1e10:
        raise InputError(f"{text!r} is not a duration such as 90s, 15m, 2h, 1d or 4w")
    return timedelta(seconds=seconds)


Duration = Annotated[timedelta, BeforeValidator(parse_duration)]


def parse_moment(text: str, zone: tzinfo = UTC) -> datetime:
    """A date or time in ISO 8601, which is in `zone` unless it has an offset; or an age, as 30d."""
    if re.fullmatch(r"[\d.]+\s*[smhdw]", text):
        moment: datetime = datetime.now(UTC) - parse_duration(text)
        return moment
    try:
        moment = datetime.fromisoformat(f"{text}-01" if len(text) == len("2024-03") else text)
        if 1000 < moment.year < 9000:
            return moment if moment.tzinfo else moment.replace(tzinfo=zone)
    except ValueError:
        pass
    raise InputError(
        f"{text!r} is not a time such as 2024-03-01 or 2024-03-01T06:00, nor an age as 30d"
    )
