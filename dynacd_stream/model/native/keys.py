"""The packing of keys, for use inside kernels."""

import sys

from dynacd_stream.core import keys
from dynacd_stream.model.native.compiler import inlined

_pair_ends = inlined(keys.pair_ends)
pack_pair = inlined(keys.pack_pair)
pack_edge = inlined(keys.pack_edge)
pair_of = inlined(keys.pair_of)
backward_bit = inlined(keys.backward_bit)


@inlined
def pair_ends(pair: int) -> tuple[int, int]:
    """An index that is known not to be negative needs no test for counting from the end."""
    return _pair_ends(pair & sys.maxsize)
