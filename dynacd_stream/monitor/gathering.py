"""A snapshot's rows as edges and weights, added to what its label holds already."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Ints, Mask, distinct
from dynacd_stream.core.keys import each_edge_key
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.core.weights import Weights, compact, volumes, weigh_rows
from dynacd_stream.monitor import repeats
from dynacd_stream.store import codec
from dynacd_stream.store.snapshots import Content


class Gathered(NamedTuple):
    """`fresh` marks the rows that were not counted before."""

    edges: Ints
    weights: Weights
    runs: list[repeats.Run] | None
    fresh: Mask


def gathered(snapshot: Snapshot, ids: Ints, directed: bool, earlier: Content | None) -> Gathered:
    """`ids` has one entry for each of its names."""
    source, target = ids[snapshot.source], ids[snapshot.target]
    weight, runs, stored = snapshot.row_weights(), None, None
    fresh = np.ones(len(source), bool)
    if earlier is not None:
        edges, weights = codec.decode_edges(earlier.edges), codec.decode_weights(earlier)
        if weights is None:
            own = weigh_rows(source, target, None, directed)
            return Gathered(distinct(np.concatenate([edges, own.edges])), None, None, fresh)
        stored = volumes(edges, weights)
        runs = [repeats.whole(stored)] if earlier.runs is None else earlier.runs
    if snapshot.adds_up:
        seconds = None if snapshot.seconds is None else np.asarray(snapshot.seconds, np.int64)
        hashes = repeats.row_hashes(each_edge_key(source, target, directed), weight, seconds)
        fresh, runs = np.zeros(len(source), bool), runs or []
        for first, end in pairwise([0, *accumulate(snapshot.parts or [len(source)])]):
            rows = slice(first, end)
            if runs and repeats.is_whole(runs[0]):
                own_weight = None if weight is None else weight[rows]
                part = weigh_rows(source[rows], target[rows], own_weight, directed)
                if repeats.whole(part) == runs[0]:
                    continue
            fresh[rows], runs = repeats.unseen(hashes[rows], runs)
        if not fresh.all():
            weight = np.where(fresh, 1.0 if weight is None else weight, 0.0)
    own = weigh_rows(source, target, weight, directed)
    both = own if stored is None else stored.plus(own)
    return Gathered(both.edges, compact(both), runs, fresh)
