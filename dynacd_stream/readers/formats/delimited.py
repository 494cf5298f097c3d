"""Delimited text to a table. Regular text goes straight to Polars; the rest is tidied first."""

import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import polars as pl

from dynacd_stream.readers import limits
from dynacd_stream.readers.flow_logs import ZEEK
from dynacd_stream.readers.formats.blocks import Block
from dynacd_stream.readers.formats.layout import TextLayout, find_layout
from dynacd_stream.readers.formats.lines import MAYBE_REMARK, REMARK, is_filler
from dynacd_stream.readers.formats.publishers import Publisher, recognise, zeek
from dynacd_stream.readers.formats.tidying import Tidier, end_of_records, plainly_text, row_pattern
from dynacd_stream.readers.reading import Report
from dynacd_stream.readers.table import PLACE, SAMPLE_ROWS, Table, stacked
from dynacd_stream.settings.reading import DELIMITERS, ReadOptions

_LINE = pl.col("line")
_WIDEST_PATTERN = 100


def delimited_tables(
    blocks: Iterable[Block], options: ReadOptions, report: Report
) -> Iterator[Table]:
    """A table for each block of UTF-8 text that has more than blank lines and comments."""
    text = _Text(options, report)
    for block in _in_whole_records(blocks):
        limits.check_lines(block.data, replace(report, above=block.above))
        is_first = text.layout is None
        if table := text.table(block):
            yield replace(table, is_first=is_first, is_last=block.is_last)


def _in_whole_records(blocks: Iterable[Block]) -> Iterator[Block]:
    """A quoted field that runs over the end of a block goes whole into the next."""
    carried = b""
    for data, above, is_last in blocks:
        data, above = carried + data, above - carried.count(b"\n")
        end = len(data) if is_last else end_of_records(data)
        data, carried = data[:end], data[end:]
        yield Block(data, above, is_last)


class _Text:
    """What the first lines show holds for every block."""

    def __init__(self, options: ReadOptions, report: Report) -> None:
        self._options, self._report = options, report
        self.layout: TextLayout | None = None
        self._publisher: Publisher | None = None
        self._zeek_fields = ""

    def table(self, block: Block) -> Table | None:
        data, above = block.data, block.above
        if self.layout is None:
            self._publisher = recognise(_first_lines(data), self._report)
        publisher = self._publisher
        if publisher and publisher.summary:
            # Blank lines take its place, so that the others keep their numbers.
            data = re.sub(publisher.summary, lambda match: b"\n" * match[0].count(b"\n"), data)
        if not publisher or publisher.name != ZEEK.name or not publisher.columns:
            if self.layout is None:
                return self._opening(data, above, publisher)
            return self._table(data, 0, replace(self.layout, start=0, above=above), publisher)
        tables = []
        for fields, section in _zeek_sections(data, self._zeek_fields):
            own, self._zeek_fields = replace(zeek(fields), quoting=publisher.quoting), fields
            tables.append(self._opening(section, above, own))
            above += limits.count_byte(section, "\n")
        return stacked([table for table in tables if table])

    def _opening(self, data: bytes, above: int, publisher: Publisher | None) -> Table | None:
        """The table in text whose layout has yet to be found."""
        lines, report = _first_lines(data), self._report
        layout = find_layout(lines, data, publisher, self._options, replace(report, above=above))
        if layout is None:
            if data.count(b"\n") > len(lines) and not data.isspace():
                raise report.error(f"no header and no row in the first {len(lines):,} lines")
            return None
        if layout.width > limits.COLUMNS:
            raise report.error(f"over the limit of {limits.COLUMNS:,} columns")
        names = {character: name for name, character in DELIMITERS.items()}
        report.facts["delimiter"] = names.get(layout.delimiter, layout.delimiter)
        if publisher and publisher.columns:
            report.facts["header"] = "set by the format"
        else:
            report.facts["header"] = f"line {layout.start}" if layout.header else "none"
        self.layout = replace(layout, above=above)
        offset = sum(len(line.encode()) + 1 for line in lines[: layout.start])
        return self._table(data, offset, self.layout, publisher)

    def _table(
        self, data: bytes, offset: int, layout: TextLayout, publisher: Publisher | None
    ) -> Table:
        data, report = _without_tail(data, offset, publisher), self._report
        # A packed file that was cut does not unpack.
        is_unended = not data.endswith(b"\n") and report.facts.get("compression") == "none"
        return Table(
            publisher.name if publisher else "delimited text",
            layout.header,
            layout.width,
            layout.sample,
            _Body(data, offset, layout, publisher, report).load,
            directed=publisher.directed if publisher else None,
            bipartite=bool(publisher and publisher.bipartite),
            unended_line=layout.above + limits.count_byte(data, "\n") + 1 if is_unended else None,
        )


def _zeek_sections(data: bytes, fields: str) -> Iterator[tuple[str, bytes]]:
    """Joined logs, cut wherever the #fields line changes. `fields` is the one above this text."""
    start, current = 0, fields.encode()
    for match in re.finditer(rb"#fields[^\n]+", data) if b"#" in data else ():
        if match.start() and data[match.start() - 1] != ord("\n"):
            continue
        if current and match[0] != current:
            yield current.decode(), data[start : match.start()]
            start = match.start()
        current = match[0]
    yield current.decode(), data[start:]


def _first_lines(data: bytes) -> list[str]:
    """The leading comments and blank lines, and a sample of what follows."""
    lines: list[str] = []
    rows = size = 0
    for line in islice(io.BytesIO(data), limits.LEADING_LINES + SAMPLE_ROWS):
        lines.append(line.decode().rstrip("\n"))
        if not is_filler(lines[-1]):
            rows, size = rows + 1, size + len(line)
        if rows == SAMPLE_ROWS or size > limits.LINE_BYTES:
            break
    return lines


def _without_tail(data: bytes, offset: int, publisher: Publisher | None) -> bytes:
    """Drop blank last lines, and Zeek's #close, which would bar the quick way for no reason."""
    tail = re.compile(rb"\n(\n|#close[^\n]*)+\Z" if publisher else rb"\n\n+\Z")
    match = tail.search(data, max(offset, len(data) - 200))
    return data[: match.start() + 1] if match else data


@dataclass(frozen=True)
class _Body:
    """The rows of `data`, which start at byte `offset`."""

    data: bytes
    offset: int
    layout: TextLayout
    publisher: Publisher | None
    report: Report

    def load(self, positions: list[int]) -> pl.DataFrame:
        if (frame := self._load_regular(positions)) is not None:
            return frame
        lines = Tidier(self.data, self.layout, self.publisher, self.report).rows(max(positions) + 1)
        text = io.BytesIO()
        lines.select(_LINE).write_csv(text, include_header=False, quote_style="never")
        return self._parse(text.getvalue(), positions).with_columns(lines[PLACE])

    def _parse(self, data: bytes, positions: list[int], skip: int = 0) -> pl.DataFrame:
        schema = {str(position): pl.String for position in range(max(positions) + 1)}
        wanted = [str(position) for position in positions]
        if not data:
            return pl.DataFrame(schema=schema).select(wanted)
        data, added = plainly_text(data)
        rows = pl.scan_csv(
            data,
            skip_lines=skip + added,
            has_header=False,
            separator=self.layout.delimiter,
            quote_char='"' if self.layout.quoting else None,
            schema=schema,
            truncate_ragged_lines=True,
            extra_columns="ignore",
            missing_columns="insert",
        )
        return rows.select(wanted).collect()

    def _load_regular(self, positions: list[int]) -> pl.DataFrame | None:
        """Load text in which every line is one full, well-quoted row; else give None."""
        data, offset, layout = self.data, self.offset, self.layout
        first_row = data[offset : offset + 200].partition(b"\n")[0].decode(errors="ignore")
        if not first_row or re.match(f"{REMARK}|{MAYBE_REMARK}", first_row):
            return None
        if self.publisher and self.publisher.rewrites:
            return None
        # A search for one byte is many times quicker than one for a pattern, so it comes first.
        for mark in (b"#", b"%", b"// "):
            remark = re.compile(rb"\n[ \t]*" + mark)
            if self._holds(mark[:1]) and self._holds(mark) and remark.search(data, offset):
                return None
        if layout.delimiter == " " and self._holds(b"\t"):
            return None
        has_quotes = layout.quoting and self._holds(b'"')
        frame = self._load_quoted(positions) if has_quotes else self._load_bare(positions)
        first_place = layout.above + layout.start + 1
        return None if frame is None else frame.with_row_index(PLACE, first_place)

    def _holds(self, text: bytes) -> bool:
        return self.data.find(text, self.offset) >= 0

    def _load_bare(self, positions: list[int]) -> pl.DataFrame | None:
        layout, width = self.layout, self.layout.width
        # With spaces, an empty field anywhere would be a run of them, which shifts the columns.
        wanted = range(width) if layout.delimiter == " " else positions
        frame = self._parse(self.data, [*wanted, width], layout.start)
        *columns, spare = frame.iter_columns()
        if (
            limits.count_byte(self.data, layout.delimiter, self.offset) != len(spare) * (width - 1)
            or spare.null_count() != len(spare)
            or (layout.delimiter == " " and any(column.has_nulls() for column in columns))
        ):
            return None
        return frame[[str(position) for position in positions]]

    def _load_quoted(self, positions: list[int]) -> pl.DataFrame | None:
        layout = self.layout
        if layout.width > _WIDEST_PATTERN:
            return None
        data, added = plainly_text(self.data)
        lines = pl.scan_lines(data, name="line").slice(layout.start + added)
        regular = _LINE.str.contains(row_pattern(layout.delimiter, f"{{{layout.width - 1}}}"))
        if not lines.select(regular.all()).collect().item():
            return None
        return self._parse(self.data, positions, layout.start)
