"""Lengths of time, as people write them in settings and flags."""

import re
from datetime import timedelta
from typing import Annotated, Any

from pydantic import BeforeValidator

from dynacd_stream.core.errors import InputError

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}


def parse_duration(text: Any) -> Any:
    """90s, 15m, 2h, 1d or 4w; a bare number is seconds."""
    if isinstance(text, timedelta):
        return text
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?)\s*([smhdw]?)", str(text).strip())
    seconds = float(match[1]) * _SECONDS[match[2] or "s"] if match else 0
    if not 0 < seconds < 1e10:
        raise InputError(f"{text!r} is not a duration such as 90s, 15m, 2h, 1d or 4w")
    return timedelta(seconds=seconds)


Duration = Annotated[timedelta, BeforeValidator(parse_duration)]
