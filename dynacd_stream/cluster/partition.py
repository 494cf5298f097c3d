"""Which shard holds a pair.

Each node has a place in [0, 1), by a hash. The shards lie in about √n rows of √n. A pair's lower
node picks the row, and its higher one the shard in that row. So all get about as many pairs, and
each sees only about 2/√n of the nodes.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, Shorts, scrambled
from dynacd_stream.core.keys import pair_ends


@dataclass(frozen=True)
class Partition:
    n_shards: int
    places: Floats = field(default_factory=lambda: np.empty(0))

    def shard_of(self, pairs: Ints) -> Ints:
        n_rows, (low, high) = math.isqrt(self.n_shards), pair_ends(pairs)
        firsts = self.n_shards * np.arange(n_rows + 1) // n_rows
        row = np.searchsorted(firsts, self.places[low] * self.n_shards, side="right") - 1
        return np.asarray(firsts[row] + (self.places[high] * np.diff(firsts)[row]).astype(np.int64))

    def split(self, keys: Ints, pairs: Ints) -> list[Ints]:
        """Keys of edges or of pairs, by the shard of each one's pair."""
        shards = self.shard_of(pairs).astype(np.uint16)
        sizes = np.bincount(shards, minlength=self.n_shards)
        return np.split(keys[np.argsort(shards, kind="stable")], sizes.cumsum()[:-1])

    def groups(self) -> Shorts:
        """For each node, the shard that counts it as a shared neighbour."""
        return (self.places * self.n_shards).astype(np.uint16)

    def renumber(self, new_numbers: Ints | None, n_nodes: int) -> "Partition":
        """Nodes keep their places. Those that are dropped share a number with the node before."""
        places = scrambled(np.arange(n_nodes))
        if new_numbers is None:
            places[: len(self.places)] = self.places
        else:
            stay = np.flatnonzero(np.diff(new_numbers, prepend=-1) > 0)
            places[new_numbers[stay]] = self.places[stay]
        return replace(self, places=places)
