"""Kernels take pairs a block at a time, and put each block through several short loops.

The processor overlaps the steps of a short loop. In one long loop each pair would wait for its own
logarithms, and a loop over each pair's spells would end where the processor does not expect it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dynacd_stream.core.arrays import Floats
from dynacd_stream.model.history import History
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.compiler import inlined

BLOCK = 64


class Scratch(NamedTuple):
    """One thread's room for one block. The first five are by spell, and the others by pair.

    Positions are unsigned, which spares each use of them a test for counting from the end.
    """

    owners: NDArray[np.uint32]
    senders: NDArray[np.uint32]
    receivers: NDArray[np.uint32]
    rates: Floats
    log_rates: Floats
    expected: Floats
    regular: Floats
    anomalous: Floats


def scratch_for(history: History) -> Scratch:
    # A pair has at most one spell for each snapshot, and one more.
    most = BLOCK * (history.n_snapshots + 1) + 1
    by_spell = *np.empty((3, most), np.uint32), *np.empty((2, most))
    return Scratch._make([*by_spell, *np.empty((3, BLOCK))])


@inlined
def open_block(history: History, first: int, end: int, scratch: Scratch) -> History:
    """The next pairs, with each spell's owner and ends in `scratch`. Offsets stay as they were."""
    n_nodes, n_snapshots, directed, pairs, counts, offsets, start, stop, backward = history
    end, (owners, senders, receivers) = min(first + BLOCK, end), scratch[:3]
    pairs, counts, offsets = pairs[first:end], counts[first:end], offsets[first : end + 1]
    base, top = offsets[0], offsets[-1]
    start, stop, backward = start[base:top], stop[base:top], backward[base:top]
    for spell in range(len(start) + 1):
        owners[spell] = 0
    for p in range(1, len(pairs)):
        owners[offsets[p] - base] += 1
    owner = 0
    for spell in range(len(start)):
        owner += owners[spell]
        low, high = keys.pair_ends(pairs[owner])
        swap = (low ^ high) * backward[spell]
        owners[spell], senders[spell], receivers[spell] = owner, low ^ swap, high ^ swap
    return History(n_nodes, n_snapshots, directed, pairs, counts, offsets, start, stop, backward)
