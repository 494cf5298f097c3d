"""Limits on input, set well above real use. docs/formats.md states them."""

import numpy as np

from dynacd_stream.core.errors import InputError
from dynacd_stream.readers.reading import Report

UNPACKED_BYTES = 2 * 2**30
JSON_DOCUMENT_BYTES = 128 * 2**20
LINE_BYTES = 2**20
LEADING_LINES = 20_000
ROWS = 50_000_000
COLUMNS = 10_000
NAME_BYTES = 1024
LABEL_CHARACTERS = 200
SNAPSHOTS = 100_000
NESTED_ARCHIVES = 3


def too_large(report: Report) -> InputError:
    return report.error(f"over the limit of {UNPACKED_BYTES / 2**30:g} GiB unpacked: split it")


def too_many_rows(report: Report) -> InputError:
    return report.error(f"over the limit of {ROWS:,} rows: split it")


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
