"""Tells a header of unfamiliar words from a first edge."""

import re

from dynacd_stream.readers import vocabulary
from dynacd_stream.readers.lines import is_filler, split
from dynacd_stream.settings import ReadOptions


def looks_like_header(
    row: list[str], below: list[list[str]], delimiter: str, data: bytes, options: ReadOptions
) -> bool | None:
    """Whether a first row with unfamiliar words is a header; None when nothing tells."""
    choices = (options.source, options.target, options.time, options.weight, options.snapshot)
    if any(c and not c.isdecimal() and vocabulary.named(row, c) for c in choices):
        return True
    columns = [[other[p] for other in below if p < len(other)] for p in range(len(row))]
    is_numbering = row == [str(position) for position in range(len(row))]  # As pandas writes it.
    if is_numbering and below and not any(map(vocabulary.NUMBER.fullmatch, columns[0])):
        return None
    if any(vocabulary.NUMBER.fullmatch(cell) or vocabulary.are_moments([cell]) for cell in row):
        return False
    if any(_recurs(cell, row, delimiter, data) for cell in row[:2] if cell):
        return False
    if any(re.search(r"@|\d.*\d.*\d|\w\.\w+\.\w|::", cell) for cell in row[:2]):
        return False
    if any(len(c) > 0 and all(re.fullmatch(r"[-+\d.:/ TZ]+", v) for v in c) for c in columns):
        return True
    words = {*vocabulary.WEIGHTS, *vocabulary.TIMES, *vocabulary.SNAPSHOTS} - {"w", "t"}
    if any(vocabulary.usual_ends(row)) or words & set(map(vocabulary.key, row)):
        return True
    for cell, column in zip(row[:2], columns, strict=False):
        if _shape(cell) in map(_shape, column) or (not below and _shape(cell) != cell):
            return False
    return None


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
