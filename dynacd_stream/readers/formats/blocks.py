"""A stream of text to blocks of whole lines, in UTF-8, so that only a few are in memory."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

from dynacd_stream.readers import limits
from dynacd_stream.readers.formats.decoding import line_ends, to_utf8
from dynacd_stream.readers.formats.unpack import ByteStream
from dynacd_stream.readers.reading import Report
from dynacd_stream.settings import ReadOptions

# The last block is between a half and one and a half times this.
BYTES, LINES = 64 * 2**20, 2**20
CHUNK_BYTES = 2**20
_CELLS = 2**25


class Block(NamedTuple):
    """`above` counts the lines before it."""

    data: bytes
    above: int = 0
    is_last: bool = True


class _Chunk(NamedTuple):
    data: bytes
    lines: int


def text_blocks(content: ByteStream, options: ReadOptions, report: Report) -> Iterator[Block]:
    """There is always one. The first that shows an encoding settles it for the rest."""
    encoding, above = options.encoding, 0
    for raw, is_last in _raw_blocks(content, options, report):
        data = to_utf8(raw, encoding, replace(report, above=above))
        if report.facts["encoding"] != "utf-8" or not (is_last or raw.isascii()):
            encoding = report.facts["encoding"]
        del raw
        yield Block(data, above, is_last)
        above += 0 if is_last else limits.count_byte(data, "\n")


def row_blocks(n_rows: int, report: Report, width: int = 1) -> Iterator[tuple[int, int]]:
    """Where each block starts and ends, in a format whose rows can be had by their numbers."""
    first = 0
    while first < n_rows:
        size = max(int(min(LINES, _CELLS / width) * report.block_scale), 1)
        end = first + size if n_rows - first > 1.5 * size else n_rows
        yield first, end
        first = end


def _raw_blocks(
    content: ByteStream, options: ReadOptions, report: Report
) -> Iterator[tuple[bytes, bool]]:
    """Another thread reads and unpacks the next block while this one's rows are worked on."""
    splitter = _Splitter(
        _chunks(content, options, report), line_ends(content.head, options.encoding)
    )
    block = splitter.take(report.block_scale)
    with ThreadPoolExecutor(1, "reader") as helper:
        while not block[1]:
            following = helper.submit(splitter.take, report.block_scale)
            yield block
            block = following.result()
    yield block


class _Splitter:
    def __init__(self, chunks: Iterator[_Chunk], line_ends: tuple[bytes, bytes]) -> None:
        self._chunks, self._line_ends, self._waiting = chunks, line_ends, list[_Chunk]()

    def take(self, scale: float) -> tuple[bytes, bool]:
        """The next block, and whether it is the last."""
        waiting = self._waiting
        for chunk in self._chunks:
            waiting.append(chunk)
            if _fullness(waiting) >= 1.5 * scale and (block := self._cut(scale)):
                return block, False
        self._waiting = []
        return b"".join(each.data for each in waiting), True

    def _cut(self, scale: float) -> bytes | None:
        waiting = self._waiting
        for number, (data, _) in enumerate(waiting[:-1]):
            is_full = _fullness(waiting[: number + 1]) >= scale
            if is_full and (end := _last_line_end(data, self._line_ends)):
                block = b"".join([*(each.data for each in waiting[:number]), data[:end]])
                waiting[: number + 1] = [_Chunk(data[end:], 0)]
                return block
        return None


def _fullness(chunks: list[_Chunk]) -> float:
    size, lines = sum(len(each.data) for each in chunks), sum(each.lines for each in chunks)
    return max(size / BYTES, lines / LINES)


def _last_line_end(data: bytes, marks: tuple[bytes, bytes]) -> int:
    """Where the last whole line ends, or 0. A CR at the very end may yet have its LF."""
    line_feed, carriage_return = marks
    width = len(line_feed)
    for mark, end in ((line_feed, len(data)), (carriage_return, len(data) - width)):
        while (start := data.rfind(mark, 0, max(end, 0))) >= 0:
            if start % width == 0:
                return start + width
            end = start + width - 1
    return 0


def _chunks(content: ByteStream, options: ReadOptions, report: Report) -> Iterator[_Chunk]:
    """Stops as soon as a limit is passed."""
    is_json = re.match(rb"(\xef\xbb\xbf)?\s*[\[{]", content.head)
    lines = unbroken = 0
    while data := content.read(CHUNK_BYTES):
        ends = limits.count_byte(data, "\n") or limits.count_byte(data, "\r")
        unbroken = 0 if ends else unbroken + len(data)
        # A letter may take four bytes here, and one in UTF-8.
        if unbroken > (limits.JSON_DOCUMENT_BYTES if is_json else 4 * limits.LINE_BYTES):
            raise limits.line_too_long(report, lines + 1)
        lines += ends
        limits.check_rows(lines, options, report)
        yield _Chunk(data, ends)
