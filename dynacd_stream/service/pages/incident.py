"""A node's links in one snapshot, as a fan on either side of it: known partners, and new ones."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Ints, Mask, among, distinct
from dynacd_stream.core.keys import pair_keys
from dynacd_stream.explanation.node_history import NodeHistory

_ROWS, _COLOURS = 14, 6
_THINNEST, _THICKEST = 1.2, 11.0


class Spoke(NamedTuple):
    """A row of the drawing: one partner, or with no `node` a bundle of `size`.

    Attributes:
        community: None for a bundle from several.
        ways: Whether edges run from the node, and to it.
        thickness: By its weight where the feed has volumes, and else by its size.
    """

    node: int | None
    name: Hashable
    size: int
    community: int | None
    ways: tuple[bool, bool]
    weight: float | None
    thickness: float = _THINNEST


@dataclass(frozen=True)
class Drawing:
    """`sides` and `totals` have an entry for the known partners, and one for the new.

    Attributes:
        lost_since: For a node with no link, the snapshot whose partners are drawn instead.
        chords: The rows of new partners that began to link with each other at the same time.
        colours: A place in the palette for the main communities, the node's own first.
    """

    sides: list[list[Spoke]]
    totals: list[int]
    lost_since: str | None
    chords: list[tuple[int, int]]
    colours: dict[int, int]


def by_community(history: NodeHistory, chosen: Mask, at: int) -> list[tuple[int, Ints]]:
    """Places in `history.partners`: the largest group first, and in each the heaviest first."""
    places, weights = np.flatnonzero(chosen), history.weights(at)
    if weights is not None:
        places = places[np.argsort(-weights[places], kind="stable")]
    homes = history.network.communities.home[history.partners[places]]
    sizes = np.bincount(homes)
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    return [(k, places[homes == k]) for k in order.tolist()]


def drawing(history: NodeHistory, at: int, new: Mask) -> Drawing:
    network, shown = history.network, at
    if not (history.linked(at) | new).any():
        shown = next((t for t in range(at - 1, -1, -1) if history.linked(t).any()), at)
    chosen = [history.linked(shown) & ~new, new]
    sides = [list(_spokes(history, by_community(history, each, shown), shown)) for each in chosen]
    sizes = [[s.size if s.weight is None else abs(s.weight) for s in side] for side in sides]
    # Against at least 25 times the least, so that links of much the same size all stay thin.
    every = [size for side in sizes for size in side if size] or [1]
    most = max(*every, 25 * min(every))
    sides = [
        [
            spoke._replace(thickness=round(max(_THICKEST * (size / most) ** 0.7, _THINNEST), 1))
            for spoke, size in zip(side, own, strict=True)
        ]
        for side, own in zip(sides, sizes, strict=True)
    ]
    homes = [network.communities.home.item(history.node)]
    homes += [s.community for side in sides[::-1] for s in side if s.community is not None]
    return Drawing(
        sides,
        [int(each.sum()) for each in chosen],
        network.labels[shown] if shown != at else None,
        list(_chords(history, sides[1], at)),
        {k: place for place, k in enumerate(list(dict.fromkeys(homes))[:_COLOURS])},
    )


def _spokes(history: NodeHistory, groups: list[tuple[int, Ints]], at: int) -> Iterator[Spoke]:
    (sent, received), weights = history.ways(at), history.weights(at)

    def spoke(places: Ints, community: int | None) -> Spoke:
        node = history.partners.item(places[0]) if len(places) == 1 else None
        name = None if node is None else history.network.names[node]
        ways = bool(sent[places].any()), bool(received[places].any())
        weight = None if weights is None else float(weights[places].sum())
        return Spoke(node, name, len(places), community, ways, weight)

    fits = sum(len(places) for _, places in groups) <= _ROWS
    apart = groups if fits or len(groups) <= _COLOURS + 1 else groups[:_COLOURS]
    room = _ROWS - (len(apart) < len(groups))
    # The smallest groups choose first, and leave what they do not need to the larger.
    rows: list[int] = []
    for left, (_, places) in zip(range(len(apart), 0, -1), apart[::-1], strict=True):
        rows.insert(0, len(places) if fits else min(len(places), math.floor(room / left)))
        room -= rows[0]
    for (k, places), count in zip(apart, rows, strict=True):
        yield from (spoke(part, k) for part in np.split(places, range(1, count)))
    if rest := groups[len(apart) :]:
        yield spoke(np.concatenate([places for _, places in rest]), None)


def _chords(history: NodeHistory, side: list[Spoke], at: int) -> Iterator[tuple[int, int]]:
    single = [(row, spoke.node) for row, spoke in enumerate(side) if spoke.node is not None]
    couples = np.array(list(combinations(single, 2)), np.int64).reshape(-1, 2, 2)
    keys = pair_keys(couples[:, 0, 1], couples[:, 1, 1])
    linked = history.network.scorer.history.lookup(distinct(keys))
    is_new = among(keys, linked.pairs[linked.seen().first == at])
    return map(tuple, couples[is_new, :, 0].tolist())
