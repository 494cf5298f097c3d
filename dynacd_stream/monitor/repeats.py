"""Which rows of a log or a part a snapshot has counted before, so that none adds to a weight twice.

A snapshot keeps a fingerprint of each run of rows that it took: the sum of their hashes, at a few
lengths. A log that comes again, longer, shorter or joined to another, still holds those runs.
"""

from collections.abc import Callable, Iterable
from itertools import filterfalse

import numpy as np
from numpy.typing import NDArray

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.core.weights import Volumes

# Lengths, rising to the run's own, each with the sum of that many leading hashes.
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
    """Stands for a dump that was stored whole, and whose rows are therefore unknown."""
    return [[0, int(row_hashes(dump.edges, dump.weights, None).sum())]]


def is_whole(run: Run) -> bool:
    return run[0][0] == 0


def unseen(hashes: Callable[[], Iterable[Hashes]], size: int, runs: list[Run]) -> list[range]:
    """The stretches of `size` rows that are in none of these runs. `hashes` come in blocks."""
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
    """For each run. The same rows in another order have another first one, so 0 is always tried."""
    starts, above = [[0] for _ in runs], 0
    for block in hashes:
        for own, run in zip(starts, runs, strict=True):
            found = np.flatnonzero(block == run[0][1])[: _MOST_STARTS_TRIED + 1 - len(own)]
            own += (found + above).tolist()
        above += len(block)
    return starts


def _sums_at(hashes: Iterable[Hashes], lengths: Ints) -> dict[int, int]:
    """The sum of the leading hashes, for each of these sorted lengths that there are rows for."""
    sums, above, total = {0: 0}, 0, np.uint64(0)
    for block in filter(len, hashes):
        running = np.cumsum(block) + total
        own = lengths[(lengths > above) & (lengths <= above + len(block))]
        sums.update(zip(own.tolist(), running[own - above - 1].tolist(), strict=True))
        above, total = above + len(block), running[-1]
    return sums


def _matched(sums: dict[int, int], start: int, left: int, run: Run, may_stop_short: bool) -> int:
    """How many of the `left` rows from `start` on are this run's."""
    size, _ = run[-1]
    agrees = [(sums[start + n] - sums[start]) % 2**64 == total for n, total in run if n <= left]
    if left < size:
        return left if may_stop_short and all(agrees) else 0
    # Its last row may have been cut while the log was being written.
    return size if agrees[-1] or (size > 2 and all(agrees[:-1])) else 0
