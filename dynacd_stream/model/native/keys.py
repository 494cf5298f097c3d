"""The packing of keys, for use inside kernels."""

from dynacd_stream.core import keys
from dynacd_stream.model.native.compiler import inlined

pack_pair = inlined(keys.pack_pair)
pair_ends = inlined(keys.pair_ends)
pack_edge = inlined(keys.pack_edge)
pair_of = inlined(keys.pair_of)
backward_bit = inlined(keys.backward_bit)
