"""Tells a header of unfamiliar words from a first edge."""

import re

from dynacd_stream.readers import vocabulary
from dynacd_stream.readers.formats.lines import is_filler, split
from dynacd_stream.settings import ReadOptions


def looks_like_header(
    row: list[str], below: list[list[str]], delimiter: str, data: bytes, options: ReadOptions
) -> bool | None:
    """Whether a first row with unfamiliar words is a header; None when nothing tells."""
    choices = [options.source, options.target, options.weight]
    choices += f"{options.time or ''},{options.snapshot or ''}".split(",")
    if any(c and not c.isdecimal() and vocabulary.named(row, c) for c in choices):
        return True
    if vocabulary.is_numbered_after_index(row):
        return True
    columns = [[other[p] for other in below if p < len(other)] for p in range(len(row))]
    is_numbering = row == [str(position) for position in range(len(row))]  # As pandas writes it.
    if is_numbering and below and not any(map(vocabulary.NUMBER.fullmatch, columns[0])):
        return None
    if _looks_like_edge(row, delimiter, data):
        titles = [p for p, cell in enumerate(row) if _is_title(cell, columns[p])]
        # One word over numbered nodes may be a node. Two are not, nor is one over weights.
        return None if len(titles) > 1 or max(titles, default=0) > 1 else False
    if any(map(_is_numeric, columns)):
        return True
    words = {*vocabulary.WEIGHTS, *vocabulary.TIMES, *vocabulary.SNAPSHOTS} - {"w", "t"}
    if any(vocabulary.usual_ends(row)) or words & set(map(vocabulary.key, row)):
        return True
    for cell, column in zip(row[:2], columns, strict=False):
        if _shape(cell) in map(_shape, column) or (not below and _shape(cell) != cell):
            return False
    return None


def _looks_like_edge(row: list[str], delimiter: str, data: bytes) -> bool:
    return (
        any(vocabulary.NUMBER.fullmatch(cell) or vocabulary.are_moments([cell]) for cell in row)
        or any(_recurs(cell, row, delimiter, data) for cell in row[:2] if cell)
        or any(re.search(r"@|\d.*\d.*\d|\w\.\w+\.\w|::", cell) for cell in row[:2])
    )


def _is_title(cell: str, column: list[str]) -> bool:
    """Whether this is a word above nothing but numbers, times or IP addresses."""
    is_word = cell[:1].isalpha() and "::" not in cell and not vocabulary.is_no_time(cell)
    return is_word and _is_numeric(column) and any(map(str.isdigit, "".join(column)))


def _is_numeric(column: list[str]) -> bool:
    return bool(column) and all(re.fullmatch(r"[-+\d.:/ TZ]+", value) for value in column)


def _shape(name: str) -> str:
    """What host1 and host22, or a and b, have in common."""
    return "letter" if len(name) == 1 else re.sub(r"\d+", "<n>", name)


def _recurs(cell: str, row: list[str], delimiter: str, data: bytes) -> bool:
    """Whether the cell is a whole field of some different line, as only a node would be."""
    needle, position = cell.encode(), -1
    for _ in range(1000):
        if (position := data.find(needle, position + 1)) < 0:
            break
        start, end = data.rfind(b"\n", 0, position) + 1, data.find(b"\n", position)
        other = data[start : end if end >= 0 else None].decode()
        fields = split(other, delimiter)
        if cell in fields and fields != row and len(fields) == len(row) and not is_filler(other):
            return True
    return False
