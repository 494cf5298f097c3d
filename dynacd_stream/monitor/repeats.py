"""Finds the rows of a log or a part that were ingested before, so that no weight counts twice.

A *run* is a sequence of rows that were ingested together. A snapshot stores a fingerprint of each
run, so the rows are recognised when a log comes again, longer, shorter or joined to another.
"""

from collections.abc import Callable, Iterable
from itertools import filterfalse

import numpy as np
from numpy.typing import NDArray

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.core.weights import Volumes

# A fingerprint: [n, the sum of the first n rows' hashes], for several n up to the run's length.
Run = list[list[int]]
Hashes = NDArray[np.uint64]

_MIXER = np.uint64(0x9E3779B97F4A7C15)
_MOST_STARTS_TRIED = 1000


def row_hashes(edges: Ints, weights: Floats | None, seconds: Ints | None) -> Hashes:
    hashes = np.zeros(len(edges), np.uint64)
    for column in (edges, weights, seconds):
        if column is not None:
            for _ in range(2):
                hashes = (hashes + np.ascontiguousarray(column).view(np.uint64)) * _MIXER
                hashes ^= hashes >> np.uint64(29)
    return hashes


def whole(dump: Volumes) -> Run:
    """The fingerprint of a dump that did not come in parts, whose rows are therefore unknown."""
    return [[0, int(row_hashes(dump.edges, dump.weights, None).sum())]]


def is_whole(run: Run) -> bool:
    return run[0][0] == 0


def unseen(hashes: Callable[[], Iterable[Hashes]], size: int, runs: list[Run]) -> list[range]:
    """The ranges of rows, out of `size`, that match none of the runs. `hashes()` yields blocks."""
    runs, seen = list(filterfalse(is_whole, runs)), list[range]()
    if runs and size:
        starts = _possible_starts(hashes(), runs)
        ends = (
            np.add.outer(own, [0, *(n for n, _ in run)])
            for own, run in zip(starts, runs, strict=True)
        )
        sums = _sums_at(hashes(), np.unique(np.concatenate([each.ravel() for each in ends])))
        for own, run in zip(starts, runs, strict=True):
            for start in (start for start in own if not any(start in span for span in seen)):
                follows_a_run = start == 0 or any(start - 1 in span for span in seen)
                if length := _matched(sums, start, size - start, run, follows_a_run):
                    seen.append(range(start, start + length))
                    break
    fresh, reached = [], 0
    for span in [*sorted(seen, key=lambda span: span.start), range(size, size)]:
        fresh.append(range(reached, span.start))
        reached = max(reached, span.stop)
    return list(filter(None, fresh))


def run_of(hashes: Iterable[Hashes], size: int) -> Run:
    lengths = {*(2**power for power in range(size.bit_length())), max(size - 1, 1), size}
    sums = _sums_at(hashes, np.array(sorted(lengths)))
    return [[length, sums[length]] for length in sorted(lengths)]


def _possible_starts(hashes: Iterable[Hashes], runs: list[Run]) -> list[list[int]]:
    """The rows where each run may start. Row 0 is always tried, in case rows were reordered."""
    starts, offset = [[0] for _ in runs], 0
    for block in hashes:
        for own, run in zip(starts, runs, strict=True):
            found = np.flatnonzero(block == run[0][1])[: _MOST_STARTS_TRIED + 1 - len(own)]
            own += (found + offset).tolist()
        offset += len(block)
    return starts


def _sums_at(hashes: Iterable[Hashes], lengths: Ints) -> dict[int, int]:
    """The sum of the first n hashes, for each n in the sorted `lengths` that has enough rows."""
    sums, offset, total = {0: 0}, 0, np.uint64(0)
    for block in filter(len, hashes):
        running = np.cumsum(block) + total
        own = lengths[(lengths > offset) & (lengths <= offset + len(block))]
        sums.update(zip(own.tolist(), running[own - offset - 1].tolist(), strict=True))
        offset, total = offset + len(block), running[-1]
    return sums


def _matched(sums: dict[int, int], start: int, left: int, run: Run, may_stop_short: bool) -> int:
    """How many of the `left` rows from `start` on match this run."""
    size, _ = run[-1]
    agrees = [(sums[start + n] - sums[start]) % 2**64 == total for n, total in run if n <= left]
    if left < size:
        return left if may_stop_short and all(agrees) else 0
    # The run's last row may differ, if it was read while the log was still being written.
    return size if agrees[-1] or (size > 2 and all(agrees[:-1])) else 0
