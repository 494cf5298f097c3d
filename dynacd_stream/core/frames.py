"""Listings as data frames."""

import json
from collections.abc import Iterable, Sequence
from importlib import import_module
from typing import Any, Literal, TypeVar

from dynacd_stream.core.errors import InputError

Row = TypeVar("Row", bound=dict[str, Any] | tuple[Any, ...])
AsFrame = bool | Literal["polars", "pandas"]
# A list, unless a frame was asked for.
Listing = list[Row] | Any


def listing(rows: Iterable[Row], columns: Sequence[str], as_frame: AsFrame) -> Listing[Row]:
    """The rows are dicts or named tuples. True means Polars, which is always installed."""
    rows = list(rows)
    if not as_frame:
        return rows
    table = {
        name: _flat([row[name] if isinstance(row, dict) else getattr(row, name) for row in rows])
        for name in columns
    }
    if as_frame == "pandas":
        try:
            return import_module("pandas").DataFrame(table)
        except ImportError:
            raise InputError('as_frame="pandas" needs pandas: pip install pandas') from None
    if as_frame not in (True, "polars"):
        raise InputError(f'as_frame is True, "polars" or "pandas", not {as_frame!r}')
    import polars as pl

    def column(name: str, values: list[Any]) -> pl.Series:
        try:
            return pl.Series(name, values, strict=not _are_numbers(values))
        except (TypeError, OverflowError, pl.exceptions.PolarsError):
            # Such as node names of several types.
            return pl.Series(name, values, pl.Object)

    return pl.DataFrame([column(name, values) for name, values in table.items()])


def _flat(values: list[Any]) -> list[Any]:
    """Dicts, and lists of them, become JSON text, as their keys differ from row to row."""
    samples = (each[0] if isinstance(each, list) and each else each for each in values)
    if not any(isinstance(each, dict) for each in samples):
        return values
    return [json.dumps(each, ensure_ascii=False) if each else None for each in values]


def _are_numbers(values: list[Any]) -> bool:
    return {float} <= set(map(type, values)) <= {float, int, type(None)}
