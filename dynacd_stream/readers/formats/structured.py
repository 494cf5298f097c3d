"""Parquet and data frames to a table."""

import io
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import polars as pl

from dynacd_stream.readers import limits
from dynacd_stream.readers.formats.blocks import row_blocks
from dynacd_stream.readers.formats.unpack import ByteStream
from dynacd_stream.readers.reading import Report
from dynacd_stream.readers.table import PLACE, SAMPLE_ROWS, Table
from dynacd_stream.settings import ReadOptions

NESTING = 3
_PARQUET = b"PAR1"


def parquet_tables(content: ByteStream, options: ReadOptions, report: Report) -> Iterator[Table]:
    """A table for each block of rows."""
    report.unit = "row"
    with content.seekable() as file:
        file.seek(-len(_PARQUET), io.SEEK_END)
        if file.read() != _PARQUET:
            raise report.error("the Parquet file is cut short")
        file.seek(0)
        rows = pl.scan_parquet(file)
        limits.check_rows(total := rows.select(pl.len()).collect().item(), options, report)
        if not total:
            yield lazy_table("Parquet", rows)
        for first, end in row_blocks(total, report, len(rows.collect_schema())):
            table = lazy_table("Parquet", rows.slice(first, end - first), above=first)
            yield replace(table, is_first=not first, is_last=end == total)


def block_tables(
    blocks: Iterator[pl.DataFrame], options: ReadOptions, report: Report
) -> Iterator[Table]:
    """A table for each block of a query's rows."""
    above, block = 0, next(blocks, None)
    while block is not None:
        limits.check_rows(above + block.height, options, report)
        table, following = lazy_table("query", block.lazy(), above=above), next(blocks, None)
        yield replace(table, is_first=not above, is_last=following is None)
        above, block = above + block.height, following


def is_parquet(head: bytes) -> bool:
    return head.startswith(_PARQUET) and (b"\0" in head or head[4:5] == b"\x15")


def frame_table(frame: Any, report: Report) -> Table:
    """A Polars or pandas frame. Columns that were never named count as having no header."""
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return lazy_table("data frame", frame.lazy())
    if not hasattr(frame, "iloc") or not hasattr(frame, "columns"):
        raise report.error(f"expected a Polars or pandas data frame, not {type(frame).__name__}")

    def load(positions: list[int]) -> pl.DataFrame:
        columns = {str(p): _from_pandas(frame.iloc[:, p]) for p in positions}
        return pl.DataFrame(columns).with_row_index(PLACE, 1)

    names = [str(name) for name in frame.columns]
    unnamed = names == [str(position) for position in range(len(names))]
    sample = [[str(value) for value in row] for row in frame.head(SAMPLE_ROWS).to_numpy(object)]
    return Table("data frame", None if unnamed else names, len(names), sample, load)


def _from_pandas(column: Any) -> pl.Series:
    """Convert by way of NumPy, as Polars' own conversion needs PyArrow."""
    if getattr(column.dtype, "tz", None) is not None:
        return _from_pandas(column.dt.tz_convert(None)).dt.replace_time_zone("UTC")
    values = column.to_numpy()
    if values.dtype.kind == "M":
        return pl.Series(values.astype("datetime64[us]"))
    # Nullable integers turn into floats on the way, which would round long ids.
    if values.dtype.kind in "biuf" and values.dtype.kind == column.dtype.kind:
        return pl.Series(values, nan_to_null=True)
    texts = column.astype(str).to_numpy(object, copy=True)
    texts[column.isna().to_numpy()] = None
    return pl.Series(texts.tolist(), dtype=pl.String)


def flattened(rows: pl.LazyFrame) -> pl.LazyFrame:
    """Nested fields as columns, named like src.ip. A list of objects gives a list of each field."""
    for _ in range(NESTING):
        for name, kind in rows.collect_schema().items():
            inner = kind.inner if isinstance(kind, pl.List) else None
            if isinstance(inner, pl.Struct) and inner.fields:
                lists = (
                    pl.col(name).list.eval(pl.element().struct[at]).alias(field.name)
                    for at, field in enumerate(inner.fields)
                )
                rows = rows.with_columns(pl.struct(lists).alias(name))
        nested = [n for n, kind in rows.collect_schema().items() if isinstance(kind, pl.Struct)]
        rows = rows.unnest(nested, separator=".") if nested else rows
    return rows


def lazy_table(
    format_name: str, rows: pl.LazyFrame, sample_rows: int = SAMPLE_ROWS, above: int = 0
) -> Table:
    rows = flattened(rows)
    names = rows.collect_schema().names()

    def load(positions: list[int]) -> pl.DataFrame:
        frame = rows.select(pl.nth(p).alias(str(p)) for p in positions).collect()
        return frame.with_row_index(PLACE, above + 1)

    head = rows.head(sample_rows).collect().iter_rows()
    sample = [["" if value is None else str(value) for value in row] for row in head]
    unnamed = names == [f"column_{position}" for position in range(len(names))]
    return Table(format_name, None if unnamed else names, len(names), sample, load)
