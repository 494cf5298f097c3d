"""Array types, and set operations on sorted integers."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynacd_stream.core.threads import in_slices

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Shorts = NDArray[np.uint16]
Mask = NDArray[np.bool_]
Columns = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]

NO_KEYS: Ints = np.empty(0, np.int64)
_CACHE_LINE = 64
_WORTH_SORTING_BY_THREADS = 200_000


def first_of_each(ordered: Ints) -> Mask:
    """Marks where each run of equal values begins."""
    first = np.ones(len(ordered), bool)
    np.not_equal(ordered[1:], ordered[:-1], out=first[1:])
    return first


def in_order(values: Ints) -> Ints:
    if not (values[1:] < values[:-1]).any():
        return values
    if len(values) < _WORTH_SORTING_BY_THREADS:
        return np.sort(values)
    import polars as pl

    return pl.Series(values).sort().to_numpy(writable=True)


def distinct(values: Ints) -> Ints:
    """Like np.unique, which hashes and is several times slower on large integer arrays."""
    ordered = in_order(values)
    return ordered[first_of_each(ordered)]


def union(first: Ints, second: Ints) -> Ints:
    """Of two sorted arrays of distinct values. A stable sort just merges the two runs."""
    if not len(first) or not len(second):
        return first if len(first) else second
    both = np.concatenate([first, second])
    both.sort(kind="stable")
    return both[first_of_each(both)]


def locate(ordered: Ints, wanted: Ints) -> Ints:
    """The position of each wanted value in a sorted array, or -1."""
    if not len(ordered):
        return np.full(len(wanted), -1)
    positions = np.empty(len(wanted), np.int64)

    def find(some: slice) -> None:
        places = np.searchsorted(ordered, wanted[some])
        positions[some] = np.where(ordered.take(places, mode="clip") == wanted[some], places, -1)

    in_slices(find, len(wanted))
    return positions


def among(wanted: Ints, ordered: Ints) -> Mask:
    return locate(ordered, wanted) >= 0


def weighted_rows(table: NDArray[Any], weights: Columns) -> Floats:
    """`table @ weights`. BLAS would leave its threads spinning for far longer than the work."""
    return np.asarray(np.einsum("ik,k->i", table, weights))


def scrambled(values: Ints) -> Floats:
    """A hash of each value, spread evenly over [0, 1)."""
    bits = values.astype(np.uint64)
    for odd in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
        bits *= np.uint64(odd)
        bits ^= bits >> np.uint64(32)
    return (bits >> np.uint64(11)) / 2.0**53


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that a row of 16 takes two lines and not three."""
    return _aligned(np.zeros, shape)


def aligned_empty(*shape: int) -> Floats:
    return _aligned(np.empty, shape)


def _aligned(allocate: Callable[[int], Floats], shape: tuple[int, ...]) -> Floats:
    size = math.prod(shape)
    padded = allocate(size + _CACHE_LINE // 8)
    skip = -padded.ctypes.data % _CACHE_LINE // 8
    return padded[skip : skip + size].reshape(shape)


def aligned_like(table: Columns, n_rows: int) -> Columns:
    """Aligned zeros with this table's width and dtype."""
    size = n_rows * table.shape[1]
    return aligned_zeros(size).view(table.dtype)[:size].reshape(n_rows, table.shape[1])


def rows_at(table: Floats, origins: Ints, otherwise: Floats | float = 0.0) -> Floats:
    """The table's rows in another order, aligned. An origin of -1 gets `otherwise`."""
    rows = aligned_empty(len(origins), table.shape[1])
    if len(table):
        # Without "clip", NumPy gathers into a buffer first.
        in_slices(lambda some: table.take(origins[some], 0, rows[some], "clip"), *rows.shape)
    rows[origins < 0] = otherwise
    return rows
