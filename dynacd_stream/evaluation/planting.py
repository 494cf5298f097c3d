"""Known anomalies for a network that has none labelled: links between random nodes."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from dynacd_stream.core.arrays import NO_KEYS, Ints, among, union
from dynacd_stream.core.keys import edge_keys, linked_nodes, linked_pairs, pair_of

LinkKind = Literal["once", "lasting"]

LASTING_SNAPSHOTS = 6
# New links for each snapshot: a share of its edges, but at least one and at most so many.
_DOSES: dict[LinkKind, tuple[float, int]] = {"once": (0.01, 15), "lasting": (0.005, 8)}
_TRIES = 200


class PlantedLink(NamedTuple):
    """`pair` is its key, and `start` the position of its first snapshot."""

    pair: int
    kind: LinkKind
    start: int


class Planting(NamedTuple):
    """The snapshots with the links added, none before position `start`."""

    snapshots: list[Ints]
    links: list[PlantedLink]
    start: int


def plant(snapshots: Sequence[Ints], directed: bool, seed: int, *, earliest: int = 1) -> Planting:
    """Add links to the second half of a series of sorted edge keys, and not before `earliest`.

    Both nodes of a link are active in its first snapshot, were known before it, and are never
    linked otherwise. A lasting link stays for six snapshots, or all that a short series has left.
    """
    random, planted, links = np.random.default_rng(seed), list(snapshots), []
    start = max(len(snapshots) // 2, earliest)
    lengths = {"once": 1, "lasting": max(min(LASTING_SNAPSHOTS, len(snapshots) - start), 2)}
    real = linked_pairs(np.concatenate([NO_KEYS, *snapshots]))
    known, taken = NO_KEYS, set()
    for t, edges in enumerate(snapshots):
        active = linked_nodes(edges)
        eligible, known = active[among(active, known)], union(known, active)
        free = _unlinked_edges(eligible, real, directed, random)
        for kind, (share, most) in _DOSES.items():
            if not start <= t <= len(snapshots) - lengths[kind]:
                continue
            chosen: list[int] = []
            for edge in free:
                if pair_of(edge) not in taken:
                    taken.add(pair_of(edge))
                    chosen.append(edge)
                if len(chosen) >= min(max(round(share * len(edges)), 1), most):
                    break
            links += [PlantedLink(pair_of(edge), kind, t) for edge in chosen]
            for later in range(t, t + lengths[kind]):
                planted[later] = np.sort(np.append(planted[later], np.array(chosen, np.int64)))
    return Planting(planted, links, start)


def _unlinked_edges(
    nodes: Ints, linked: Ints, directed: bool, random: np.random.Generator
) -> Iterator[int]:
    """Random edges among these nodes. A nearly complete network yields few, or none."""
    if len(nodes):
        source, target = random.choice(nodes, (2, _TRIES))
        edges = edge_keys(source, target, directed)
        yield from random.permutation(edges[~among(pair_of(edges), linked)]).tolist()
