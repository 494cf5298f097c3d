"""Parquet, JSON and data frames to a table."""

import io
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import polars as pl

from dynacd_stream.readers import limits
from dynacd_stream.readers.reading import Report, quoted
from dynacd_stream.readers.table import PLACE, SAMPLE_ROWS, Table

_NESTING = 3


def is_json(data: bytes) -> bool:
    return bool(re.match(rb'\s*(\{\s*["}]|\[\s*[{\[\]])', data))


def parquet_table(data: bytes, report: Report) -> Table:
    report.unit = "row"
    if not data.endswith(b"PAR1"):
        raise report.error("the Parquet file is cut short")
    rows = pl.scan_parquet(io.BytesIO(data))
    if rows.select(pl.len()).collect().item() > limits.ROWS:
        raise limits.too_many_rows(report)
    return _lazy_table("Parquet", rows)


def frame_table(frame: Any, report: Report) -> Table:
    """A Polars or pandas frame. Columns that were never named count as having no header."""
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return _lazy_table("data frame", frame.lazy())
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


def _lazy_table(format_name: str, rows: pl.LazyFrame, places: pl.Series | None = None) -> Table:
    for _ in range(_NESTING):
        nested = [n for n, kind in rows.collect_schema().items() if isinstance(kind, pl.Struct)]
        rows = rows.unnest(nested, separator=".") if nested else rows
    names = rows.collect_schema().names()

    def load(positions: list[int]) -> pl.DataFrame:
        frame = rows.select(pl.nth(p).alias(str(p)) for p in positions).collect()
        if places is None:
            return frame.with_row_index(PLACE, 1)
        return frame.with_columns(places.alias(PLACE))

    head = rows.head(SAMPLE_ROWS).collect().iter_rows()
    sample = [["" if value is None else str(value) for value in row] for row in head]
    unnamed = names == [f"column_{position}" for position in range(len(names))]
    return Table(format_name, None if unnamed else names, len(names), sample, load)


def json_table(data: bytes, report: Report) -> Table | None:
    """JSON Lines, an array of objects or pairs, or an object with one under "edges" or "links"."""
    first = next(filter(None, map(bytes.strip, io.BytesIO(data))))
    is_document = not first.startswith(b"{") or first == b"{" or first.endswith((b"[", b","))
    is_alone = len(data) - len(first) < 10
    if is_document or (is_alone and re.search(rb'"(edges|links)"\s*:\s*\[', first)):
        return _json_document(data, report)
    limits.check_lines(data, report)
    if limits.count_byte(data, "\n") > limits.ROWS:
        raise limits.too_many_rows(report)
    end = data.rfind(b"\n") + 1
    if end and data[end:].strip() and _object(data[end:]) is None:
        line = data.count(b"\n") + 1
        report.note_rows(1, "left out: the file stops in the middle of it", line)
        data = data[:end]
    filled = pl.scan_lines(data).select(pl.first().str.contains(r"\S")).collect().to_series()
    return _records("JSON Lines", data, filled.arg_true() + 1, report)


def _json_document(data: bytes, report: Report) -> Table | None:
    if len(data) > limits.JSON_DOCUMENT_BYTES:
        raise report.error(
            f"over the limit of {limits.JSON_DOCUMENT_BYTES // 2**20} MiB for one JSON document: "
            "write JSON Lines"
        )
    try:
        document = json.loads(data, parse_float=str, parse_int=str, parse_constant=lambda _: None)
    except json.JSONDecodeError as error:
        raise report.error(f"not valid JSON: {error.msg}", error.lineno) from None
    records, directed = document, None
    if isinstance(document, dict):
        records, directed = document.get("edges", document.get("links")), document.get("directed")
    if not isinstance(records, list):
        raise report.error('expected a list of edges, alone or under "edges" or "links"')
    if not records:
        return None
    report.unit = "record"
    if all(isinstance(record, list) for record in records):
        records = [{f"column_{p}": value for p, value in enumerate(row)} for row in records]
    table = _records("JSON", "\n".join(map(json.dumps, records)).encode(), None, report)
    return replace(table, directed=directed) if isinstance(directed, bool) else table


def _records(format_name: str, data: bytes, places: pl.Series | None, report: Report) -> Table:
    """Read every value as text, so that 7 on one line and "007" on the next both survive."""
    sample = list(islice(_objects(data, report), SAMPLE_ROWS))
    schema = _text_schema(sample, _NESTING)
    try:
        frame = pl.read_ndjson(data, schema=schema)
    except pl.exceptions.PolarsError:
        # Slow, but Python names the bad line, and accepts the NaN that it writes itself.
        mended = "\n".join(map(json.dumps, _objects(data, report)))
        frame = pl.read_ndjson(mended.encode(), schema=schema)
    return _lazy_table(format_name, frame.lazy(), places)


def _text_schema(records: list[dict[str, Any]], depth: int) -> dict[str, pl.DataType]:
    values: dict[str, list[Any]] = {}
    for record in records:
        for name, value in record.items():
            values.setdefault(name, []).extend([] if value is None else [value])
    return {
        name: pl.Struct(_text_schema(seen, depth - 1))
        if depth and any(seen) and all(isinstance(value, dict) for value in seen)
        else pl.List(pl.String())
        if seen and all(isinstance(value, list) for value in seen)
        else pl.String()
        for name, seen in values.items()
    }


def _objects(data: bytes, report: Report) -> Iterator[dict[str, Any]]:
    for number, line in enumerate(io.BytesIO(data), start=1):
        if not line.strip():
            continue
        if (record := _object(line)) is None:
            raise report.error(f"not a JSON object: {quoted(line.decode().strip())}", number)
        yield record


def _object(line: bytes) -> dict[str, Any] | None:
    try:
        record = json.loads(line, parse_constant=lambda word: None if word == "NaN" else word)
    except ValueError:
        return None
    return record if isinstance(record, dict) else None
