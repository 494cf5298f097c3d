"""Which rows of a log or a part a snapshot has counted before, so that none adds to a weight twice.

A snapshot keeps a fingerprint of each run of rows that it took: the sum of their hashes, at a few
lengths. A log that comes again, longer, shorter or joined to another, still holds those runs.
"""

from itertools import filterfalse

import numpy as np
from numpy.typing import NDArray

from dynacd_stream.core.arrays import Floats, Ints, Mask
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


def unseen(hashes: Hashes, runs: list[Run]) -> tuple[Mask, list[Run]]:
    """The rows that are in none of these runs, and the runs with those rows among them."""
    sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(hashes)])
    fresh = np.ones(len(hashes), bool)
    for run in filterfalse(is_whole, runs):
        # The same rows in another order have another first one.
        starts = [0, *np.flatnonzero(hashes == run[0][1])[:_MOST_STARTS_TRIED].tolist()]
        for start in starts if len(hashes) else ():
            follows_a_run = start == 0 or not fresh[start - 1]
            if fresh[start] and (length := _matched(sums[start:], run, follows_a_run)):
                fresh[start : start + length] = False
                break
    return fresh, [*runs, _run_of(hashes[fresh])] if fresh.any() else runs


def _matched(sums: Hashes, run: Run, may_stop_short: bool) -> int:
    """How many of the rows from here on are this run's."""
    left, (size, _) = len(sums) - 1, run[-1]
    agrees = [(int(sums[n]) - int(sums[0])) % 2**64 == total for n, total in run if n <= left]
    if left < size:
        return left if may_stop_short and all(agrees) else 0
    # Its last row may have been cut while the log was being written.
    return size if agrees[-1] or (size > 2 and all(agrees[:-1])) else 0


def _run_of(hashes: Hashes) -> Run:
    size, sums = len(hashes), np.cumsum(hashes)
    lengths = {*(2**power for power in range(size.bit_length())), max(size - 1, 1), size}
    return [[length, int(sums[length - 1])] for length in sorted(lengths)]
