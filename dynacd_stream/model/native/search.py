"""Searching a sorted array for values that are themselves in order."""

import numpy as np

from dynacd_stream.core.arrays import Ints
from dynacd_stream.core.threads import in_stretches
from dynacd_stream.model.native.compiler import kernel
from dynacd_stream.model.native.simd import prefetch


def search_in_order(ordered: Ints, wanted: Ints) -> Ints:
    """`np.searchsorted`, several times quicker as each search goes on from the last."""
    out = np.zeros(len(wanted), np.int64)
    if len(ordered):
        in_stretches(lambda a, b: _search(ordered, wanted[a:b], out[a:b]), len(out), len(out) // 10)
    return out


@kernel
def _search(ordered: Ints, wanted: Ints, out: Ints) -> None:
    at, last = 0, len(ordered) - 1
    for n in range(len(wanted)):
        for stride in (4096, 8):
            while at + stride <= last and ordered[at + stride] < wanted[n]:
                at += stride
                prefetch(ordered, at + 256)
        below = 0
        for ahead in range(8):
            below += ordered[min(at + ahead, last)] < wanted[n]
        out[n] = at = min(at + below, last + 1)
