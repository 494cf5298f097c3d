"""The shape that every format is brought to before its columns are given a meaning."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from ipaddress import ip_address

import polars as pl

from dynacd_stream.core.arrays import Mask
from dynacd_stream.core.errors import InputError
from dynacd_stream.readers.reading import Report, quoted

SAMPLE_ROWS = 200
PLACE = "place"


class Rejected(Exception):
    """Some rows cannot be used. `error` is about the first of them."""

    def __init__(self, error: InputError, rows: Mask) -> None:
        self.error, self.rows = error, rows


@dataclass(frozen=True)
class Table:
    """Rows and columns, of which only those asked for are loaded.

    Attributes:
        header: The column names, if there are any.
        sample: The first rows as text, for telling what an unnamed column holds.
        load: Gives the columns at these positions, each named by its position, and PLACE: the
            line or row that each row came from.
        directed: What the format's own marker says.
        bipartite: Sources and targets are numbered separately.
        is_first, is_last: A long input comes as several tables, one for each block of its rows.
    """

    format: str
    header: list[str] | None
    width: int
    sample: Sequence[Sequence[str]]
    load: Callable[[list[int]], pl.DataFrame]
    directed: bool | None = None
    bipartite: bool = False
    # The number of the last line, if no line break ends it.
    unended_line: int | None = None
    is_first: bool = True
    is_last: bool = True

    def title(self, position: int) -> str:
        """What messages call a column."""
        name = self.header[position] if self.header else ""
        return f"column {quoted(name)}" if name else f"column {position + 1}"

    def flag_value(self, position: int) -> str:
        """What to type after a flag for this column."""
        name = self.header[position] if self.header else ""
        is_clear = name.isprintable() and "," not in name and (self.header or []).count(name) == 1
        return shlex.quote(name) if name and is_clear else str(position + 1)

    def examples(self, position: int) -> list[str]:
        return [row[position] for row in self.sample if position < len(row) and row[position]]


def aligned(table: Table, header: list[str]) -> Table:
    """The table under a header that has all of its columns' names, and maybe more."""
    own = {header.index(name): position for position, name in enumerate(table.header or ())}

    def load(positions: list[int]) -> pl.DataFrame:
        frame = table.load(sorted({own[p] for p in positions if p in own} or {0}))
        columns = {
            str(p): pl.col(str(own[p])) if p in own else pl.lit(None, pl.String) for p in positions
        }
        return frame.select(PLACE, **columns)

    sample = [
        [row[own[p]] if own.get(p, len(row)) < len(row) else "" for p in range(len(header))]
        for row in table.sample
    ]
    return replace(table, header=header, width=len(header), sample=sample, load=load)


def stacked(tables: list[Table]) -> Table | None:
    """Tables with headers, one below another. Columns are matched by name."""
    if len(tables) < 2:
        return tables[0] if tables else None
    header = list(dict.fromkeys(name for table in tables for name in table.header or ()))
    tables = [aligned(table, header) for table in tables]
    return replace(
        tables[0],
        sample=[row for table in tables[:SAMPLE_ROWS] for row in table.sample],
        load=lambda positions: pl.concat(table.load(positions) for table in tables),
    )


@dataclass(frozen=True)
class Column:
    """A loaded column that can point at its own rows in notes and errors."""

    title: str
    values: pl.Series
    places: pl.Series
    report: Report

    def refuse(self, rows: Mask | pl.Series, cause: str) -> None:
        """Raise an error about the first of `rows`, if there is one."""
        if (row := _first(rows)) is not None:
            [value] = self.values.slice(row, 1).to_list()
            found = "is empty" if value in (None, "") else f"holds {quoted(value)}"
            raise self.report.error(f"{self.title} {found}, {cause}", self.places[row])

    def reject(self, rows: Mask | pl.Series, cause: str) -> None:
        """As `refuse`, for rows that the caller may leave out if they are few."""
        try:
            self.refuse(rows, cause)
        except InputError as error:
            raise Rejected(error, _mask(rows)) from None

    def note(self, rows: Mask | pl.Series, what: str) -> None:
        if (row := _first(rows)) is not None:
            self.report.note_rows(int(rows.sum()), what, self.places[row])

    def text(self) -> pl.Series:
        """The values as text. Whole floats lose their ".0": pandas makes them of ids with gaps."""
        values = self.values
        if values.dtype.is_nested() or values.dtype == pl.Object:
            raise self.report.error(f"{self.title} holds lists or objects, not plain values")
        if values.dtype == pl.Binary:
            return self._bytes_as_text()
        if values.dtype.is_float():
            values = values.fill_nan(None)
            whole = values.cast(pl.Int64, strict=False)
            return whole.cast(pl.String).zip_with(
                (whole == values).fill_null(False), values.cast(pl.String)
            )
        return values if values.dtype == pl.String else values.cast(pl.String)

    def _bytes_as_text(self) -> pl.Series:
        """Databases export both text and packed IP addresses as bytes."""
        distinct = self.values.drop_nulls().unique().to_list()
        texts = [value.rstrip(b"\0").decode(errors="replace") for value in distinct]
        odd = [
            v for v, t in zip(distinct, texts, strict=True) if "\ufffd" in t or not t.isprintable()
        ]
        if odd and all(len(value) in (4, 16) for value in distinct):
            addresses = map(ip_address, distinct)
            texts = [str(getattr(each, "ipv4_mapped", None) or each) for each in addresses]
            note = f"the bytes in {self.title} were read as IP addresses"
            self.report.notes += [] if note in self.report.notes else [note]
        elif odd:
            cause = "which is neither text nor an IP address: export this column as text"
            self.refuse(self.values == pl.Series(odd[:1]), cause)
        known = pl.Series(distinct, dtype=pl.Binary)
        return self.values.replace_strict(known, texts, default=None, return_dtype=pl.String)


def _mask(rows: Mask | pl.Series) -> Mask:
    return rows.fill_null(False).to_numpy() if isinstance(rows, pl.Series) else rows


def _first(rows: Mask | pl.Series) -> int | None:
    mask = _mask(rows)
    return int(mask.argmax()) if mask.any() else None
