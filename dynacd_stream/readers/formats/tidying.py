"""Makes irregular text regular, in bulk, so that rows keep their line numbers and none is lost."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from dynacd_stream.core.text import counted
from dynacd_stream.readers.formats.last_row import CUT
from dynacd_stream.readers.formats.layout import TextLayout
from dynacd_stream.readers.formats.lines import DIRECTIVE, MAYBE_REMARK, REMARK
from dynacd_stream.readers.formats.publishers import Publisher
from dynacd_stream.readers.reading import Report, quoted
from dynacd_stream.readers.table import PLACE

_LINE = pl.col("line")
_LINES_IN_A_FIELD = 100
_CLOSES = re.compile(rb'(?:[^"]|"")*+"[\s,;|]')
_OPENS = re.compile(rb'(^|[\s,;|])"(?:[^"]|"")*+$')


def plainly_text(data: bytes) -> tuple[bytes, int]:
    """Polars takes text that starts like "x^2" for zlib data: give it a blank line to skip."""
    return (b"\n" + data, 1) if data.startswith(b"x") else (data, 0)


def end_of_records(data: bytes) -> int:
    """Where to cut text that ends with a whole line, so that no quoted field is left open."""
    end = len(data)
    for _ in range(_LINES_IN_A_FIELD):
        start = data.rfind(b"\n", 0, max(end - 1, 0)) + 1
        if data.count(b'"', start, end) % 2:
            line = data[start:end]
            # A line such as `a,"` may do either, and then all the quotes before it have to tell.
            may_open = not _CLOSES.match(line) or (_OPENS.search(line) and data.count(b'"') % 2)
            return start if may_open and start else len(data)
        end = start
    return len(data)


def row_pattern(delimiter: str, further_fields: str) -> str:
    mark = f"\\x{ord(delimiter):02x}"
    field = f'("([^"]|"")*"|[^"{mark}]{"+" if delimiter == " " else "*"})'
    return f"^{field}({mark}{field}){further_fields}$"


@dataclass(frozen=True)
class Tidier:
    data: bytes
    layout: TextLayout
    publisher: Publisher | None
    report: Report

    def rows(self, needed: int) -> pl.DataFrame:
        """The lines that are rows, each one a regular record with at least `needed` fields."""
        layout, report = self.layout, self.report
        data, added = plainly_text(self.data)
        lines = pl.read_lines(data, name="line").slice(layout.start + added)
        lines = lines.with_row_index(PLACE, layout.above + layout.start + 1)
        last_place = layout.above + layout.start + lines.height
        lines = lines.filter(_LINE.str.contains(r"\S"))
        for pattern, replacement in self.publisher.rewrites if self.publisher else ():
            lines = lines.with_columns(_LINE.str.replace(pattern, replacement))
        if layout.delimiter == " ":
            squeezed = _LINE.str.replace_all(r"[ \t]{2,}|\t", " ")
            has_quote = _LINE.str.contains('"', literal=True) & layout.quoting
            lines = lines.with_columns(
                pl.when(has_quote).then(_LINE).otherwise(squeezed).str.strip_chars(" \t")
            )
        remark = _LINE.str.contains(REMARK if layout.hash_names else f"{REMARK}|{MAYBE_REMARK}")
        lines = lines.with_columns(remark=remark)
        bare = _LINE
        if layout.quoting and b'"' in self.data:
            lines = self._mend_quotes(lines)
            bare = _LINE.str.replace_all(r'"[^"]*"', "q")
        lines = lines.with_columns(
            fields=bare.str.count_matches(layout.delimiter, literal=True) + 1,
            marked=_LINE.str.contains(MAYBE_REMARK),
        )
        fields = pl.col("fields")
        remark = pl.col("remark") | (pl.col("marked") & (fields != layout.width))
        comments = lines.filter(remark).filter(~_LINE.str.contains(DIRECTIVE))
        self._note(comments, "skipped: comment or rule")
        lines = lines.filter(~remark)
        self._note(lines.filter("marked"), "kept as edges, though they start with # or %")

        filled = bare.str.strip_chars_end(f"{layout.delimiter} ").str.count_matches(
            layout.delimiter, literal=True
        )
        advice = "If a value holds the delimiter, put it in double quotes; else mend the line"
        self._refuse(
            lines.filter(fields > layout.width).filter(filled >= layout.width),
            (self.publisher and self.publisher.too_wide)
            or (advice if layout.quoting else "Mend the line"),
        )
        short = lines.filter(fields < layout.width)
        if not self.data.endswith(b"\n") and last_place in short[PLACE].tail(1):
            report.note_rows(1, CUT, last_place)
            lines, short = lines.head(-1), short.head(-1)
        self._refuse(
            short.filter(fields < needed, _LINE.str.strip_chars(f"{layout.delimiter} ") != ""),
            "Mend the line, or start it with '# '",
        )
        return lines

    def _mend_quotes(self, lines: pl.DataFrame) -> pl.DataFrame:
        """Rewrite records with a stray quote, spaces around quotes, or a line break inside."""
        delimiter = self.layout.delimiter
        regular = _LINE.str.contains(row_pattern(delimiter, "*"))
        odd = lines.select(pl.arg_where(~regular & ~pl.col("remark"))).to_series()
        if odd.is_empty():
            return lines
        texts = lines["line"].to_list()
        long_rows: list[tuple[int, int]] = []
        for index in odd:
            if texts[index] is None:
                continue
            try:
                fields, used = _record(texts, index, delimiter)
            except csv.Error:
                raise self.report.error(
                    f"a quote opens and never closes in {quoted(texts[index])}", lines[PLACE][index]
                ) from None
            if used > 1:
                long_rows.append((lines[PLACE][index], lines[PLACE][index + used - 1]))
            escaped = (field.replace('"', '""') for field in fields)
            record = delimiter.join(f'"{field}"' if field else "" for field in escaped)
            texts[index : index + used] = [record] + [None] * (used - 1)
        if long_rows:
            first, last = long_rows[0]
            self.report.note_rows(
                len(long_rows),
                f"with a quoted field over several lines, such as one that takes in "
                f"{counted(last - first, 'more line')}; if those are rows, remove the stray quotes",
                first,
            )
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
