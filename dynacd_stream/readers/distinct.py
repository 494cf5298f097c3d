"""Numbers the distinct values of a long column, so that costly work is done once for each."""

import secrets

import numpy as np
import polars as pl
from numpy.typing import NDArray

Codes = NDArray[np.int32]

_MIXER = np.uint64(0x9E3779B97F4A7C15)
_BLOCK = 2**16


def factorize(values: pl.Series) -> tuple[pl.Series, Codes]:
    """The distinct values in order of first appearance, and each row's position among them.

    Values are told apart by a 64-bit hash, which is several times quicker than comparing text.
    Among a million distinct values, two share one with a chance of 3 in 100 million. The seed is
    random so that no pair of values can be made to collide.
    """
    hashes = values.hash(secrets.randbits(64))
    first_rows = hashes.arg_unique()
    keys = hashes.to_numpy()
    return values.gather(first_rows), _positions(keys, keys[first_rows.to_numpy()])


def _positions(keys: NDArray[np.uint64], distinct: NDArray[np.uint64]) -> Codes:
    """Look each key up in a table indexed by its top bits; keys that share a slot go again."""
    bits = (4 * len(distinct)).bit_length()
    shift = np.uint64(64 - max(bits, 1))
    slots = (distinct >> shift).view(np.int64)
    numbers = np.arange(len(distinct), dtype=np.int32)
    table = np.empty(2 ** max(bits, 1), dtype=np.int32)
    table[slots] = numbers
    table[slots[table[slots] != numbers]] = -1
    codes = np.empty(len(keys), dtype=np.int32)
    for start in range(0, len(keys), _BLOCK):  # In blocks, so that temporaries stay in the cache.
        block = slice(start, start + _BLOCK)
        codes[block] = table[(keys[block] >> shift).view(np.int64)]
    if len(shared := np.flatnonzero(table[slots] < 0)):
        again = np.flatnonzero(codes < 0)
        codes[again] = shared[_positions(keys[again] * _MIXER, distinct[shared] * _MIXER)]
    return codes
