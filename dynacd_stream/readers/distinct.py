"""Numbers the distinct values of a long column, so that costly work is done once for each."""

import secrets

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dynacd_stream.core.arrays import Ints, distinct
from dynacd_stream.core.threads import in_slices, in_stretches

Codes = NDArray[np.int32]

MIXER = np.uint64(0x9E3779B97F4A7C15)
_MOST_GAPS = 16


def factorize(values: pl.Series) -> tuple[pl.Series, Codes]:
    """The distinct values in order of first appearance, and each row's position among them.

    Values are told apart by a 64-bit hash, which is several times quicker than comparing text.
    Among a million distinct values, two share one with a chance of 3 in 100 million. The seed is
    random so that no pair of values can be made to collide. Long integers never do.
    """
    seed = secrets.randbits(64)
    if values.dtype == pl.Int64 and not values.has_nulls():
        hashes = pl.Series(values.to_numpy().view(np.uint64) * np.uint64(seed | 1))
    else:
        hashes = values.hash(seed)
    first_rows = _first_rows(hashes)
    keys = hashes.to_numpy()
    return values.gather(first_rows), _positions(keys, keys[first_rows.to_numpy()])


def ordered_distinct(values: Ints) -> Ints:
    """Numbers that lie close together, as a log's seconds do, are ticked off and not sorted."""
    low, high = int(values.min()), int(values.max())
    if high - low > _MOST_GAPS * len(values):
        return distinct(values)
    present = np.zeros(high - low + 1, bool)
    present[values - low] = True
    return np.flatnonzero(present) + low


def _first_rows(hashes: pl.Series) -> pl.Series:
    """Polars finds them on one thread."""
    found = in_stretches(lambda a, b: hashes[a:b].arg_unique() + a, len(hashes), len(hashes) // 100)
    rows = pl.concat(found)
    return rows if len(found) == 1 else rows.gather(hashes.gather(rows).arg_unique())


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

    def look_up(some: slice) -> None:
        codes[some] = table.take((keys[some] >> shift).view(np.int64))

    in_slices(look_up, len(keys))
    if len(shared := np.flatnonzero(table[slots] < 0)):
        again = np.flatnonzero(codes < 0)
        codes[again] = shared[_positions(keys[again] * MIXER, distinct[shared] * MIXER)]
    return codes
