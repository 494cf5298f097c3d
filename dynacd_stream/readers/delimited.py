"""Delimited text to a table.

Regular text goes straight to Polars. Anything else is first made regular, line by line but in
bulk, so that each row keeps its line number and no line is lost without a note.
"""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import polars as pl

from dynacd_stream.read_options import DELIMITERS, ReadOptions
from dynacd_stream.readers import limits
from dynacd_stream.readers.layout import MAYBE_REMARK, REMARK, Layout, find_layout
from dynacd_stream.readers.publishers import Publisher, recognise
from dynacd_stream.readers.reading import Report, counted, quoted
from dynacd_stream.readers.table import PLACE, SAMPLE_ROWS, Table

_LINE = pl.col("line")
_LINES_IN_A_FIELD = 100


def delimited_table(data: bytes, options: ReadOptions, report: Report) -> Table | None:
    """The table in UTF-8 text; None if there is nothing but blank lines and comments."""
    lines = _first_lines(data)
    publisher = recognise(lines, report)
    layout = find_layout(lines, data, publisher, options, report)
    if layout is None:
        return None
    if layout.width > limits.COLUMNS:
        raise report.error(f"over the limit of {limits.COLUMNS:,} columns")
    names = {character: name for name, character in DELIMITERS.items()}
    report.facts["delimiter"] = names.get(layout.delimiter, layout.delimiter)
    if publisher and publisher.columns:
        report.facts["header"] = "set by the format"
    else:
        report.facts["header"] = f"line {layout.start}" if layout.header else "none"
    offset = sum(len(line.encode()) + 1 for line in lines[: layout.start])
    return Table(
        publisher.name if publisher else "delimited text",
        layout.header,
        layout.width,
        layout.sample,
        _Body(data[offset:], layout, publisher, report).load,
        directed=publisher.directed if publisher else None,
        bipartite=bool(publisher and publisher.bipartite),
    )


def _first_lines(data: bytes) -> list[str]:
    """All leading comments and blank lines, however many, and a sample of what follows."""
    preamble = re.match(rb"(?:[ \t,;]*+(?:[#%][ #%][^\n]*+)?\n)*+", data)
    skipped = data.count(b"\n", 0, preamble.end() if preamble else 0)
    return [line.decode().rstrip("\n") for line in islice(io.BytesIO(data), skipped + SAMPLE_ROWS)]


@dataclass(frozen=True)
class _Body:
    data: bytes
    layout: Layout
    publisher: Publisher | None
    report: Report

    def load(self, positions: list[int]) -> pl.DataFrame:
        if (frame := self._load_regular(positions)) is not None:
            return frame
        lines = self._tidy_lines(needed=max(positions) + 1)
        text = io.BytesIO()
        lines.select(_LINE).write_csv(text, include_header=False, quote_style="never")
        return self._parse(text.getvalue(), positions).with_columns(lines[PLACE])

    def _parse(self, data: bytes, positions: list[int]) -> pl.DataFrame:
        schema = {str(position): pl.String for position in range(max(positions) + 1)}
        wanted = [str(position) for position in positions]
        if not data:
            return pl.DataFrame(schema=schema).select(wanted)
        rows = pl.scan_csv(
            # Polars looks for compression in the first bytes, and a name such as x^2 passes for it.
            b"\n" + data if data.startswith(b"x") else data,
            skip_lines=int(data.startswith(b"x")),
            has_header=False,
            separator=self.layout.delimiter,
            schema=schema,
            truncate_ragged_lines=True,
            extra_columns="ignore",
            missing_columns="insert",
        )
        return rows.select(wanted).collect()

    def _load_regular(self, positions: list[int]) -> pl.DataFrame | None:
        """Load text in which every line is a full row without quotes; else give None."""
        data, layout = self.data, self.layout
        if b'"' in data or (self.publisher and self.publisher.rewrites):
            return None
        # A search for one byte is several times quicker than one for a few.
        for mark in (b"#", b"%", b"// "):
            if mark[:1] in data and mark in data and re.search(rb"(?m)^[ \t]*" + mark, data):
                return None
        if layout.delimiter == " " and b"\t" in data:
            return None
        last, spare = layout.width - 1, layout.width
        frame = self._parse(data, sorted({*positions, 0, last, spare}))
        if (
            data.count(layout.delimiter.encode()) != frame.height * last
            or frame[str(spare)].null_count() != frame.height
            or (layout.delimiter == " " and any(c.has_nulls() for c in frame.drop(str(spare))))
            or re.match(REMARK, data[:200].partition(b"\n")[0].decode(errors="ignore"))
        ):
            return None
        return frame.select(map(str, positions)).with_row_index(PLACE, layout.start + 1)

    def _tidy_lines(self, needed: int) -> pl.DataFrame:
        """The lines that are rows, each one a regular record with at least `needed` fields."""
        layout, report = self.layout, self.report
        lines = pl.read_lines(b"\n" + self.data, name="line").with_row_index(PLACE, layout.start)
        last_place = lines[PLACE][-1]
        lines = lines.filter(_LINE.str.contains(r"\S"))
        for pattern, replacement in self.publisher.rewrites if self.publisher else ():
            lines = lines.with_columns(_LINE.str.replace(pattern, replacement))
        if layout.delimiter == " ":
            squeezed = _LINE.str.replace_all(r"[ \t]{2,}|\t", " ")
            has_quote = _LINE.str.contains('"', literal=True)
            lines = lines.with_columns(
                pl.when(has_quote).then(_LINE).otherwise(squeezed).str.strip_chars(" \t")
            )
        remark = _LINE.str.contains(REMARK if layout.hash_names else f"{REMARK}|{MAYBE_REMARK}")
        lines = lines.with_columns(remark=remark)
        bare = _LINE
        if b'"' in self.data:
            lines = self._mend_quotes(lines)
            bare = _LINE.str.replace_all(r'"[^"]*"', "q")
        lines = lines.with_columns(
            fields=bare.str.count_matches(layout.delimiter, literal=True) + 1,
            marked=_LINE.str.contains(MAYBE_REMARK),
        )
        fields = pl.col("fields")
        remark = pl.col("remark") | (pl.col("marked") & (fields != layout.width))
        if not self.publisher:
            self._note(lines.filter(remark), "skipped: comment or rule")
        lines = lines.filter(~remark)
        self._note(lines.filter("marked"), "kept as edges, though they start with # or %")

        filled = bare.str.strip_chars_end(f"{layout.delimiter} ").str.count_matches(
            layout.delimiter, literal=True
        )
        self._refuse(
            lines.filter(fields > layout.width).filter(filled >= layout.width),
            "If a value holds the delimiter, put it in double quotes; else check --delimiter",
        )
        short = lines.filter(fields < layout.width)
        if not self.data.endswith(b"\n") and last_place in short[PLACE].tail(1):
            report.note_rows(1, "left out: the file stops in the middle of it", last_place)
            lines, short = lines.head(-1), short.head(-1)
        self._refuse(
            short.filter(fields < needed, _LINE.str.strip_chars(f"{layout.delimiter} ") != ""),
            "Mend the line, or start it with '# '",
        )
        return lines

    def _mend_quotes(self, lines: pl.DataFrame) -> pl.DataFrame:
        """Rewrite records with a stray quote, spaces around quotes, or a line break inside."""
        delimiter = self.layout.delimiter
        mark = f"\\x{ord(delimiter):02x}"
        field = f'("([^"]|"")*"|[^"{mark}]{"+" if delimiter == " " else "*"})'
        regular = _LINE.str.contains(f"^{field}({mark}{field})*$")
        odd = lines.select(pl.arg_where(~regular & ~pl.col("remark"))).to_series()
        if odd.is_empty():
            return lines
        texts = lines["line"].to_list()
        for index in odd:
            if texts[index] is None:
                continue
            try:
                fields, used = _record(texts, index, delimiter)
            except csv.Error:
                raise self.report.error(
                    f"a quote opens and never closes in {quoted(texts[index])}", lines[PLACE][index]
                ) from None
            escaped = (field.replace('"', '""') for field in fields)
            record = delimiter.join(f'"{field}"' if field else "" for field in escaped)
            texts[index : index + used] = [record] + [None] * (used - 1)
        return lines.with_columns(line=pl.Series(texts, dtype=pl.String)).drop_nulls("line")

    def _note(self, lines: pl.DataFrame, what: str) -> None:
        if lines.height:
            self.report.note_rows(lines.height, what, lines[PLACE][0])

    def _refuse(self, lines: pl.DataFrame, advice: str) -> None:
        if lines.height:
            row = lines.row(0, named=True)
            raise self.report.error(
                f"{counted(row['fields'], 'field')} in {quoted(row['line'])}, where the table has "
                f"{self.layout.width} columns. {advice}",
                row[PLACE],
            )


def _record(lines: list[str], start: int, delimiter: str) -> tuple[list[str], int]:
    """The fields of the record that starts at this line, and how many lines it takes."""

    def following() -> Iterator[str]:
        for index in range(start, min(len(lines), start + _LINES_IN_A_FIELD)):
            yield (lines[index].replace("\t", " ") if delimiter == " " else lines[index]) + "\n"
        raise csv.Error

    reader = csv.reader(following(), delimiter=delimiter, skipinitialspace=True)
    fields = next(reader)
    if reader.line_num > 1:
        # Two stray quotes on different lines must not swallow the rows between them.
        next(csv.reader(following(), delimiter=delimiter, skipinitialspace=True, strict=True))
    return fields, reader.line_num
