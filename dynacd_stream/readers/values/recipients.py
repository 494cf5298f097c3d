"""Cells that hold several names, such as a mail's recipients, to one row for each name."""

import json
import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dynacd_stream.readers import limits
from dynacd_stream.readers.distinct import Codes
from dynacd_stream.readers.reading import Report, quoted
from dynacd_stream.readers.table import Column
from dynacd_stream.readers.values.nodes import Ends, tidy_name
from dynacd_stream.settings.reading import DELIMITERS, ReadOptions

_ESCAPES = {r"\n": "\n", r"\r\n": "\n", "newline": "\n", r"\t": "\t"}
_ITEM = r"""'[^']*'|"(?:[^"\\]|\\.)*\""""
_WRITTEN_LIST = re.compile(rf"\[\s*(({_ITEM})(?:,\s*|\s+|(?=\])))+\]")
_ONE_MAILBOX = re.compile(r'(("[^"]*"|[^@"<])*<[^@\s]+@[^@\s]+>|[^@\s]+@[^@\s]+)')


def exploded(frame: pl.DataFrame, source: Column, target: Column) -> pl.DataFrame:
    """A row for each item, where an end's column is typed as a list."""
    lists = [c for c in (source, target) if isinstance(c.values.dtype, pl.List | pl.Array)]
    cells = [c.values.arr.to_list() if c.values.dtype == pl.Array else c.values for c in lists]
    if len(cells) == 2:
        source.refuse(
            (cells[0].list.len() > 1) & (cells[1].list.len() > 1),
            f"and {target.title} holds a list too: write each node's name as one value. "
            "If these lists are the rows of a JSON document, give their path with --records",
        )
    for values in cells:
        frame = frame.with_columns(values)
    for values in cells:
        items = pl.col(values.name).list.unique(maintain_order=True)
        frame = frame.with_columns(items).explode(values.name, empty_as_null=True)
    return frame


def split_names(
    ends: Ends, options: ReadOptions, column: Column
) -> tuple[Ends, NDArray[np.intp] | None]:
    """The ends with one name in each, and the row that each came from; None if nothing changed."""
    if (split := options.split) and split.lower() == "none":
        return ends, None
    mark = split and (DELIMITERS | _ESCAPES).get(split.lower(), split)
    candidates = [] if mark else ends.matching(r"[;,|]|^\[.*\]$|@.* .*@")
    if mark:
        pieces = {name: name.split(mark) for name in ends.names if mark in name}
    else:
        pieces = {name: items for name in candidates if (items := _evident_items(name))}
        _note_doubtful(ends, [name for name in candidates if name not in pieces], column)
    if not pieces:
        return ends, None
    if not mark:
        pieces["[]"] = []
        column.note(
            ends.touching(pieces),
            "with several names in a cell, read as an edge for each; --split none keeps it whole",
        )
    numbers: dict[str, int] = {}
    groups = [
        [numbers.setdefault(piece, len(numbers)) for piece in _distinct(pieces.get(name, [name]))]
        for name in ends.names
    ]
    source, by_source = _expanded(ends.source, groups, options, column.report)
    target, by_target = _expanded(ends.target[by_source], groups, options, column.report)
    names = pl.Series(list(numbers), dtype=pl.String)
    return Ends(names, source[by_target], target), by_source[by_target]


def _evident_items(cell: str) -> list[str] | None:
    """The items of a list as Python or JSON writes it, or of a list of mail addresses."""
    if _WRITTEN_LIST.fullmatch(cell):
        return [_unquoted(item) for item in re.findall(_ITEM, cell)]
    if "@" not in cell:
        return None
    for mark in ";,| ":
        items = [item.strip() for item in re.findall(rf'(?:"[^"]*"|[^{mark}])+', cell)]
        if items != [cell] and all(_ONE_MAILBOX.fullmatch(item) for item in items if item):
            return items
    return None


def _unquoted(item: str) -> str:
    try:
        return str(json.loads(item)).encode(errors="replace").decode()
    except ValueError:
        return item[1:-1].replace("\\\\", "\\")


def _note_doubtful(ends: Ends, cells: list[str], column: Column) -> None:
    """A comma is usual in names, so it counts only between names that are nodes elsewhere."""
    names = set(ends.names) if cells else set()
    for mark, test in ((";", None), ("|", any), (",", all)):
        listed = [
            cell
            for cell in cells
            if mark in cell
            and (not test or test(piece.strip() in names for piece in cell.split(mark)))
        ]
        if listed:
            column.note(
                ends.touching(listed),
                f"with one name that may be several, such as {quoted(listed[0])}; "
                f"--split '{mark}' gives an edge for each",
            )


def _distinct(pieces: list[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, map(tidy_name, pieces)))) or [""]


def _expanded(
    codes: Codes, groups: list[list[int]], options: ReadOptions, report: Report
) -> tuple[Codes, NDArray[np.intp]]:
    """The members of each code's group, and the position of the code that each came from."""
    sizes = np.fromiter(map(len, groups), dtype=np.intp)
    counts = sizes[codes]
    limits.check_rows(int(counts.sum()), options, report)
    members = np.array([member for group in groups for member in group], dtype=np.int32)
    rows = np.repeat(np.arange(len(codes)), counts)
    shifts = np.cumsum(sizes)[codes] - np.cumsum(counts)
    return members[np.arange(len(rows)) + shifts[rows]], rows
