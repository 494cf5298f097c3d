"""Limits on input, set well above real use. docs/formats.md states them."""

import numpy as np

from dynacd_stream.core.errors import InputError
from dynacd_stream.readers.reading import Report
from dynacd_stream.settings.reading import MAX_ROWS, MAX_UNPACKED_MB, ReadOptions

JSON_DOCUMENT_BYTES = 128 * 2**20
JSON_DOCUMENT_VALUES = 10_000_000
LINE_BYTES = 2**20
LEADING_LINES = 20_000
COLUMNS = 10_000
NAME_BYTES = 1024
LABEL_CHARACTERS = 200
CONTEXT_COLUMNS = 8
SNAPSHOTS = 100_000
NESTED_ARCHIVES = 3


def check_size(size: int, options: ReadOptions, report: Report) -> None:
    if size > (most := options.max_unpacked_mb or MAX_UNPACKED_MB) * 2**20:
        raise report.error(
            f"over the limit of {most:,} MiB unpacked: split it, or raise --max-unpacked-mb"
        )


def check_rows(count: int, options: ReadOptions, report: Report) -> None:
    if count > (most := options.max_rows or MAX_ROWS):
        raise report.error(f"over the limit of {most:,} rows: split it, or raise --max-rows")


def line_too_long(report: Report, line: int) -> InputError:
    return report.error(f"over the limit of {LINE_BYTES // 2**20} MiB for one line", line)


def count_byte(data: bytes, character: str, start: int = 0) -> int:
    """As `bytes.count`, but several times quicker on long text."""
    values, block = np.frombuffer(data, dtype=np.uint8), 2**17
    return sum(
        int(np.count_nonzero(values[first : first + block] == ord(character)))
        for first in range(start, len(values), block)
    )


def check_lines(data: bytes, report: Report) -> None:
    """Refuse text with an overlong line, in one step for each LINE_BYTES of it."""
    start = 0
    while len(data) - start > LINE_BYTES:
        end = data.rfind(b"\n", start, start + LINE_BYTES + 1)
        if end < 0:
            raise line_too_long(report, data.count(b"\n", 0, start) + 1)
        start = end + 1
