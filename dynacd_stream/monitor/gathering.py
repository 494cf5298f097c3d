"""A snapshot's rows as edges and weights, added to what its period holds already."""

from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Ints, distinct
from dynacd_stream.core.keys import each_edge_key
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.core.weights import Weights, compact, volumes, weigh_rows
from dynacd_stream.monitor import repeats
from dynacd_stream.store import codec
from dynacd_stream.store.snapshots import Content


class Gathered(NamedTuple):
    edges: Ints
    weights: Weights
    runs: list[repeats.Run] | None


def gathered(snapshot: Snapshot, ids: Ints, directed: bool, earlier: Content | None) -> Gathered:
    """`ids` has one entry for each of its names."""
    source, target = ids[snapshot.source], ids[snapshot.target]
    weight, runs = snapshot.row_weights(), None
    if snapshot.period:
        seconds = None if snapshot.seconds is None else np.asarray(snapshot.seconds, np.int64)
        hashes = repeats.row_hashes(each_edge_key(source, target, directed), weight, seconds)
        fresh, runs = repeats.unseen(hashes, (earlier and earlier.runs) or [])
        weight = np.where(fresh, 1.0 if weight is None else weight, 0.0)
    own = weigh_rows(source, target, weight, directed)
    if earlier is None:
        return Gathered(own.edges, compact(own), runs)
    edges, weights = codec.decode_edges(earlier.edges), codec.decode_weights(earlier)
    if weights is None:
        return Gathered(distinct(np.concatenate([edges, own.edges])), None, None)
    both = volumes(edges, weights).plus(own)
    return Gathered(both.edges, compact(both), runs)
