"""Ordinary links that join the end of one odd hop to the start of a later one."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from dynacd_stream.core.arrays import distinct, locate
from dynacd_stream.core.keys import each_edge_key, edge_ends
from dynacd_stream.detection.hops import Hop
from dynacd_stream.detection.observation import Observation

# Only the oddest hops are worth joining, and each pair of them is looked up.
_LEAST_ODDS, _MOST_JOINED = 3, 100
_NOTE = "ordinary in itself, but in time between two odd hops"


def weak_hops(seen: Observation, hops: Sequence[Hop], reach: float) -> Iterator[Hop]:
    """Those that lead up to a hop of this snapshot. The first to fit stands for its link."""
    strong = sorted((hop for hop in hops if hop.odds >= _LEAST_ODDS), key=lambda hop: -hop.odds)
    later = [hop for hop in strong if hop.snapshot == seen.now][:_MOST_JOINED]
    known = {hop[:2] for hop in hops}
    gaps = {
        (before.target, after.source): (before, after)
        for before in reversed(strong[:_MOST_JOINED])
        for after in reversed(later)
        if 0 < after.time - before.time <= 2 * reach and len({*before[:2], *after[:2]}) == 4
        if (before.target, after.source) not in known
    }
    if not gaps:
        return
    directed, partners = seen.activity.history.directed, seen.activity.partners.max(axis=1)
    typical = partners[partners > 0].mean()
    sources, targets = np.array(list(gaps)).T
    wanted = distinct(each_edge_key(sources, targets, directed))
    for snapshot in range(min(before.snapshot for before, _ in gaps.values()), seen.now + 1):
        position = snapshot - seen.now + seen.activity.now
        if (details := seen.details_at(position)) is None:
            continue
        totals = details.totals_of(wanted).drop_nulls("first")
        edges = totals["edge"].to_numpy()
        weights = seen.weights_at(position) if len(edges) and seen.weights else None
        columns = *edge_ends(edges), totals["first"], totals["last"]
        for row, (a, b, first, last) in enumerate(np.column_stack(columns).tolist()):
            for ends in [(a, b)] if directed else [(a, b), (b, a)]:
                if ends not in gaps:
                    continue
                before, after = gaps[ends]
                if (time := max(first, before.time + 1)) > min(last, after.time - 1):
                    continue
                del gaps[ends]
                # Many ways lead on from a busy node, and many lead to a popular one.
                ways = partners[ends[0]] * max(partners[ends[1]] / typical, 1)
                weight = weights and weights.weights[locate(weights.edges, edges)[row]].item()
                yield Hop(*ends, snapshot, time, -math.log(max(ways, 1)), _NOTE, weight, True)
