"""One snapshot's odd links: by their ends, their context and their weight together."""

from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import NO_KEYS, Floats, Ints, Mask, distinct, locate, union
from dynacd_stream.core.keys import each_edge_key, edge_ends
from dynacd_stream.detection.activity import RECENT
from dynacd_stream.detection.hops import NO_TIME, Hop
from dynacd_stream.detection.observation import Observation
from dynacd_stream.model.native import keys
from dynacd_stream.model.native.compiler import kernel

# The log-odds of a first-time link with a newcomer, of whom nothing is known.
_OF_A_NEWCOMERS_LINK = 0.6
# A node that has had no new partner lately gains no more than this by it.
_MOST_FOR_STAYING_PUT = 0.5
# A weight over so many times the most before adds to the log-odds, this steeply and up to a bound.
_USUAL_RISE, _STEEPNESS, _MOST_FOR_A_WEIGHT = 2, 1.5, 6
# From this gain on, the weight is worth a remark.
_NOTABLY_HEAVY = 1
FIRST_TIME = "a first-time link"


class OddLinks(NamedTuple):
    """Sorted edges, with the log-odds that each is no ordinary link."""

    edges: Ints
    odds: Floats
    is_first: Mask
    is_heavy: Mask

    def oddest(self, chosen: Mask, most: int) -> "OddLinks":
        """The oddest first."""
        rows = np.flatnonzero(chosen)
        rows = rows[np.argsort(-self.odds[rows], kind="stable")[:most]]
        return OddLinks._make(each[rows] for each in self)


def odd_links(seen: Observation, *, with_weights: bool) -> OddLinks:
    """All that are first-time, or have a new value, or weigh far more than before."""
    links, directed = seen.activity.first_links, seen.activity.history.directed
    # Each pair from its lower end, and then from its higher one, which is the order of edges.
    lower = np.flatnonzero(links.node < links.partner)
    own = np.column_stack([lower, links.twin[lower]]).ravel() if directed else lower
    own = own[links.sent[own]]
    first = each_edge_key(links.node[own], links.partner[own], directed)
    heavy, gains = _by_weight(seen, first) if with_weights else (NO_KEYS, np.empty(0))
    edges = union(first, distinct(np.concatenate([seen.context.edges, heavy])))
    if seen.warming_up.any():
        edges = edges[~seen.warming_up[np.array(edge_ends(edges))].any(axis=0)]

    by_ends = np.nan_to_num(seen.partners_by_structure.odds[own], neginf=_OF_A_NEWCOMERS_LINK)
    by_ends -= _roaming(seen)[links.node[own]]
    by_weight, places = _spread(heavy, gains, edges), locate(first, edges)
    odds = np.append(by_ends, 0)[places] + by_weight + seen.context.of(edges)
    return OddLinks(edges, odds, places >= 0, by_weight > _NOTABLY_HEAVY)


def _spread(some: Ints, values: Floats, edges: Ints) -> Floats:
    """The values of `some` edges, by their places among the sorted `edges`; 0 for the others."""
    found = np.zeros(len(edges) + 1)
    found[locate(edges, some)] = values
    return found[:-1]


def _by_weight(seen: Observation, first: Ints) -> tuple[Ints, Floats]:
    """Edges and their gains. A `first`-time one is held against all that its source has sent."""
    if seen.weights is None:
        return NO_KEYS, np.empty(0)
    directed, now, old = seen.activity.history.directed, seen.activity.now, seen.link_changes
    senders = np.array(edge_ends(first))[: 1 if directed else 2]
    heaviest = np.zeros(len(seen.warming_up))
    for past in filter(None, map(seen.weights_at, range(max(now - RECENT, 0), now))):
        _raise_to_heaviest_sent(past.edges, past.weights, directed, heaviest)
    edges, most = np.append(first, old.edges), np.append(heaviest[senders].max(axis=0), old.most)
    weights = np.append(seen.weights.weights[locate(seen.weights.edges, first)], old.weight)
    # With a typical weight added, a rise from next to nothing to little does not count.
    usual = _USUAL_RISE * (most + abs(np.median(seen.weights.weights)))
    rows = np.flatnonzero((weights > usual) & (most > 0))
    gains = _STEEPNESS * np.log(weights[rows] / usual[rows])
    return edges[rows], gains.clip(max=_MOST_FOR_A_WEIGHT)


@kernel
def _raise_to_heaviest_sent(edges: Ints, weights: Floats, directed: bool, heaviest: Floats) -> None:
    for n in range(len(edges)):
        low, high = keys.pair_ends(keys.pair_of(edges[n]))
        sender = high if keys.backward_bit(edges[n]) else low
        heaviest[sender] = max(heaviest[sender], weights[n])
        if not directed:
            heaviest[high] = max(heaviest[high], weights[n])


def _roaming(seen: Observation) -> Floats:
    """The log of how much more often than others each node takes new partners, as a help desk."""
    activity = seen.activity
    positions = np.arange(activity.now + 1 - activity.first_time.shape[1], activity.now)
    counts = (activity.first_time[:, :-1] * (positions > activity.joined[:, None])).sum(axis=1)
    return np.asarray(np.log((counts + 1) / (counts.mean() + 1)).clip(-_MOST_FOR_STAYING_PUT))


def as_hops(seen: Observation, links: OddLinks) -> list[Hop]:
    """An old link became odd when its new value came, or else by its last row."""
    details, times = seen.details_at(seen.activity.now), {}
    if details and len(links.edges):
        totals = details.totals_of(links.edges).select("edge", "first", "last").drop_nulls()
        times = {edge: (first, last) for edge, first, last in totals.iter_rows()}
    weights = [None] * len(links.edges)
    if seen.weights:
        weights = seen.weights.weights[locate(seen.weights.edges, links.edges)].tolist()
    hops, columns = [], (each.tolist() for each in (*edge_ends(links.edges), *links))
    for weight, a, b, edge, odds, is_first, is_heavy in zip(weights, *columns, strict=True):
        novelty, (first, last) = seen.context.novelty(edge), times.get(edge, (NO_TIME, NO_TIME))
        time = first if is_first else (novelty.first or first) if novelty else last
        heavier = "far heavier than " + ("its source's others" if is_first else "before")
        remarks = [FIRST_TIME] * is_first + [heavier] * is_heavy
        note = "; ".join([*remarks, str(novelty)] if novelty else remarks)
        value = (novelty.column, novelty.value) if novelty else ()
        hops.append(Hop(a, b, seen.now, time, round(odds, 4), note, weight, value=value))
    return hops
