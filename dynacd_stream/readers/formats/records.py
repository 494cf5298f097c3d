"""Python's own values, as dicts and database drivers hold them, in Polars columns."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

import polars as pl

_PLAIN_TYPES = {str, bytes, int, float, bool, datetime}


def column_of(values: Sequence[Any]) -> pl.Series:
    """Addresses, UUIDs and decimals become text, and so does a column of mixed types."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {list}:
        return pl.Series([cell and list(map(_text, cell)) for cell in values], dtype=pl.List(str))
    if len(kinds) == 1 and kinds <= _PLAIN_TYPES:
        with suppress(OverflowError, TypeError):
            return pl.Series(values)
    return pl.Series(list(map(_text, values)), dtype=pl.String)


def _text(value: object) -> str | None:
    return None if value is None else str(value)
