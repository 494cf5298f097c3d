"""The file that `node_labels` names."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from dynacd_stream.core.errors import InputError
from dynacd_stream.core.node_labels import LabelTable
from dynacd_stream.core.text import counted
from dynacd_stream.readers.formats.decoding import to_utf8
from dynacd_stream.readers.formats.lines import split
from dynacd_stream.readers.reading import Report, quoted
from dynacd_stream.readers.values.nodes import tidy_name

_NODE, _NAME = "node", "name"
_DELIMITERS = "\t;|,"
_TITLE_LINES = 30
_COMMENT = re.compile(r"#( |#|$)")


class _Undecodable(Report):
    """The readers would advise --encoding, which is for dumps."""

    def error(self, cause: str, place: int | None = None) -> InputError:
        return super().error("this is not text in a known encoding: save it as UTF-8 CSV", place)


def read_label_table(path: Path) -> LabelTable:
    """A column called `name` comes first, since the first ones stand beside a node."""
    report = Report(str(path))
    try:
        lines = to_utf8(path.read_bytes(), None, _Undecodable(report.name)).decode().split("\n")
    except OSError as error:
        raise report.error(f"node_labels cannot be read: {error.strerror}") from None
    lines = ["" if _COMMENT.match(line) else line for line in lines]
    top, delimiter, header = _find_header(lines, report)
    keys = [column.casefold() for column in header]
    if twice := [c for c, key in zip(header, keys, strict=True) if key and keys.count(key) > 1]:
        raise report.error(f"two columns are called {quoted(twice[0])}", top + 1)
    # A column without a heading is a spreadsheet's margin, or a data frame's index.
    kept = [at for at, key in enumerate(keys) if key not in ("", _NODE)]
    kept.sort(key=lambda at: keys[at] != _NAME)

    table, node_at = LabelTable([header[at] for at in kept]), keys.index(_NODE)
    for line, row in _rows(lines, top + 1, delimiter, report):
        if row == header:
            continue
        if any(row[len(header) :]):
            raise report.error(
                f"{counted(len(row), 'field')}, where the header has {len(header)}. "
                "If a value holds the delimiter, put it in double quotes",
                line,
            )
        row += [""] * (len(header) - len(row))
        node, texts = row[node_at], tuple(row[at] for at in kept)
        if not node:
            raise report.error("the node is empty", line)
        if table.rows.get(node, texts) != texts:
            raise report.error(f"{quoted(node)} has an earlier row with other labels", line)
        try:
            table.add(node, texts)
        except InputError as error:
            raise report.error(str(error), line) from None
    return table


def _find_header(lines: list[str], report: Report) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:_TITLE_LINES]):
        for delimiter in _DELIMITERS:
            cells = list(map(tidy_name, split(line, delimiter)))
            if _NODE in map(str.casefold, cells) and sum(map(bool, cells)) > 1:
                return number, delimiter, cells
    first = next((number for number, line in enumerate(lines) if line), 0)
    raise report.error(
        "a table of labels begins with a header that has 'node' and further columns, as in "
        f"'node,name,owner', but this is {quoted(lines[first])}",
        first + 1,
    )


def _rows(
    lines: list[str], start: int, delimiter: str, report: Report
) -> Iterator[tuple[int, list[str]]]:
    """Each with the number of its first line. Empty rows are left out."""

    def records(own: list[str], strict: bool) -> Iterator[tuple[list[str], int]]:
        ended = (f"{line}\n" for line in own)
        reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)
        return ((row, reader.line_num) for row in reader)

    at = start
    try:
        for row, used in records(lines[start:], strict=False):
            if start + used > at + 1:
                # A stray quote must not swallow the rows below it.
                next(records(lines[at : start + used], strict=True))
            if any(cells := list(map(tidy_name, row))):
                yield at + 1, cells
            at = start + used
    except csv.Error:
        raise report.error(f"a quote is misplaced in {quoted(lines[at])}", at + 1) from None
