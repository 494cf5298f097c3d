"""Array types, and how edges and pairs are packed into sortable integers.

A pair {i, j} with i < j has the key `i << 32 | j`. An edge's key is its pair's key followed by one
bit, set when it runs backward, from j to i. Sorted edges are therefore grouped by pair.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Shorts = NDArray[np.uint16]
Mask = NDArray[np.bool_]
Indices = NDArray[np.integer[Any]]

LOW_BITS = 0xFFFFFFFF
NO_KEYS: Ints = np.empty(0, np.int64)
_CACHE_LINE = 64


def pair_keys(first: Indices, second: Indices) -> Ints:
    low = np.minimum(first, second).astype(np.int64)
    return np.asarray(low << 32 | np.maximum(first, second).astype(np.int64))


def pair_ends(keys: Ints) -> tuple[Ints, Ints]:
    return keys >> 32, keys & LOW_BITS


def edge_keys(source: Indices, target: Indices, directed: bool = True) -> Ints:
    """Sorted distinct keys, without self-loops. Undirected edges all run forward."""
    keys = pair_keys(source, target) << 1
    if directed:
        keys |= source > target
    return distinct(keys[source != target])


def edge_ends(keys: Ints) -> tuple[Ints, Ints]:
    """Sources and targets."""
    low, high = pair_ends(keys >> 1)
    backward = (keys & 1).astype(bool)
    return np.where(backward, high, low), np.where(backward, low, high)


def first_of_each(ordered: Ints) -> Mask:
    """Marks where each run of equal values begins."""
    first = np.ones(len(ordered), bool)
    np.not_equal(ordered[1:], ordered[:-1], out=first[1:])
    return first


def distinct(values: Ints) -> Ints:
    """Like np.unique, which hashes and is several times slower on large integer arrays."""
    ordered = np.sort(values)
    return ordered[first_of_each(ordered)]


def locate(ordered: Ints, wanted: Ints) -> Ints:
    """The position of each wanted value in a sorted array, or -1."""
    if not len(ordered):
        return np.full(len(wanted), -1)
    positions = np.minimum(np.searchsorted(ordered, wanted), len(ordered) - 1)
    return np.where(ordered[positions] == wanted, positions, -1)


def among(wanted: Ints, ordered: Ints) -> Mask:
    return locate(ordered, wanted) >= 0


def stretches(firsts: Ints, ends: Ints) -> Ints:
    """The ranges from each first up to its end, one after another."""
    sizes = ends - firsts
    joined = np.repeat(ends - np.cumsum(sizes), sizes)
    joined += np.arange(len(joined))
    return joined


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that a row of 16 takes two lines and not three."""
    size = int(np.prod(shape))
    padded = np.zeros(size + _CACHE_LINE // 8)
    skip = -padded.ctypes.data % _CACHE_LINE // 8
    return padded[skip : skip + size].reshape(shape)
