"""A snapshot's rows as edges and weights, added to those already stored under its label."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple
from zlib import crc32

import numpy as np

from dynacd_stream.core.arrays import Ints, union
from dynacd_stream.core.edge_details import EdgeDetails
from dynacd_stream.core.edge_summing import summarise_rows
from dynacd_stream.core.keys import each_edge_key, edge_ends
from dynacd_stream.core.reduced import Part, Rows, parts_of
from dynacd_stream.core.snapshot import Snapshot
from dynacd_stream.core.weights import Volumes, Weights, compact, volumes, weigh_rows
from dynacd_stream.monitor import repeats
from dynacd_stream.store import codec
from dynacd_stream.store.snapshots import Content, Entry


class Gathered(NamedTuple):
    """`runs` fingerprints the rows (see `repeats`). `loops` counts self-loops in the new rows."""

    edges: Ints
    weights: Weights
    runs: list[repeats.Run] | None
    loops: int
    details: EdgeDetails | None


def gathered(
    snapshot: Snapshot,
    ids: Ints,
    directed: bool,
    earlier: Content | None,
    earlier_details: EdgeDetails | None,
    first_new_node: int | None,
) -> Gathered:
    """`ids` gives the id of each name in the snapshot. The rows are added to `earlier`."""
    own = weigh_rows(ids, snapshot.source, snapshot.target, snapshot.row_weights(), directed)
    fresh, runs, stored = parts_of(snapshot), None, None
    if earlier is not None:
        edges = codec.decode_edges(earlier.edges)
        if (weights := codec.decode_weights(earlier, lambda _: edges)) is None:
            both = union(edges, own.edges)
            return Gathered(both, None, None, _count_loops(snapshot, fresh), None)
        stored = volumes(edges, weights)
        runs = [repeats.whole(stored)] if earlier.runs is None else earlier.runs
    if snapshot.adds_up:
        n_rows = sum(part.size for part in fresh)
        stable_ids = _stable_ids(snapshot, ids, first_new_node)
        fresh, runs = _unseen(snapshot, stable_ids, directed, runs or [])
        if sum(part.size for part in fresh) < n_rows:
            own = _weighed(own.edges, fresh, ids, directed)
    total = own if stored is None else stored.plus(own)
    blocks = (rows for part in fresh if snapshot.has_details for rows in part.blocks())
    details = summarise_rows(blocks, ids, directed, snapshot.context_texts, earlier_details)
    return Gathered(total.edges, compact(total), runs, _count_loops(snapshot, fresh), details)


def renumbered(
    entry: Entry, content: Content, details: EdgeDetails | None, numbers: Ints, directed: bool
) -> tuple[Entry, Content, EdgeDetails | None]:
    """A snapshot's stored data, with `numbers[id]` in place of each node's id."""
    edges, weights = volumes(codec.decode_edges(content.edges), codec.decode_weights(content) or 0)
    moved = weigh_rows(numbers, *edge_ends(edges), weights, directed)
    details = details and details.renumbered(numbers, directed)
    entry = entry._replace(
        digest=codec.digest(moved.edges),
        weights_digest=codec.weights_digest(compact(moved)),
        details_digest=details and details.digest,
    )
    encoded = codec.encode_edges(moved.edges), codec.encode_weights(compact(moved))
    return entry, Content(*encoded, content.runs), details


def _stable_ids(snapshot: Snapshot, ids: Ints, first_new_node: int | None) -> Ints:
    """Ids for fingerprints. A new node may yet be renumbered, so it gets a hash of its name."""
    if first_new_node is None:
        return ids
    new, stable = np.flatnonzero(ids >= first_new_node), ids.copy()
    stable[new] = [crc32(snapshot.names[at].encode()) >> 2 for at in new.tolist()]
    return stable


def _unseen(
    snapshot: Snapshot, ids: Ints, directed: bool, runs: list[repeats.Run]
) -> tuple[list[Part], list[repeats.Run]]:
    """The rows that no run has counted yet, and the list of runs extended by those rows."""

    def hashes(part: Part) -> Iterator[repeats.Hashes]:
        for source, target, weight, seconds, _ in part.blocks():
            keys = each_edge_key(ids[source], ids[target], directed)
            # This must match stored fingerprints, which omit context, and times except in a log.
            yield repeats.row_hashes(keys, weight, seconds if snapshot.period else None)

    rows_in_memory, fresh = Rows(snapshot.source, snapshot.target, snapshot.row_weights()), []
    bounds = pairwise([0, *accumulate(snapshot.parts or [len(snapshot.source)])])
    for part, (first, end) in zip(parts_of(snapshot), bounds, strict=True):
        if runs and repeats.is_whole(runs[0]):
            source, target, weight, *_ = rows_in_memory.at(slice(first, end))
            if repeats.whole(weigh_rows(ids, source, target, weight, directed)) == runs[0]:
                continue
        new = part.within(repeats.unseen(partial(hashes, part), part.size, runs))
        if new.size:
            fresh.append(new)
            runs = [*runs, repeats.run_of(hashes(new), new.size)]
    return fresh, runs


def _weighed(edges: Ints, parts: Sequence[Part], ids: Ints, directed: bool) -> Volumes:
    """The weight that these rows add to each of `edges`, which must include the rows' edges."""
    sums = np.zeros(len(edges))
    for source, target, weight, *_ in (rows for part in parts for rows in part.blocks()):
        own = weigh_rows(ids, source, target, weight, directed)
        sums[np.searchsorted(edges, own.edges)] += own.weights
    return Volumes(edges, sums)


def _count_loops(snapshot: Snapshot, parts: Sequence[Part]) -> int:
    if not (snapshot.source == snapshot.target).any():
        return 0
    return sum(int((rows.source == rows.target).sum()) for p in parts for rows in p.blocks())
