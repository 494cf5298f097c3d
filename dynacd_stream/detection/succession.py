"""Newcomers that take another node's place: a new lease, a new pod, a new phone."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, Mask, among, distinct, union
from dynacd_stream.core.keys import pair_ends, pair_keys
from dynacd_stream.detection.activity import LATELY, Activity, FirstLinks
from dynacd_stream.detection.neighbours import Neighbours, neighbours_in
from dynacd_stream.model.history import History, count_ends
from dynacd_stream.model.native.compiler import kernel

# Fewer partners than this are shared by chance all the time.
_FEWEST_SHARED = 3
# This share of a successor's partners were its forerunner's.
_INHERITED = 0.5
# How alike the two must be, as a cosine: if the forerunner has fallen silent, and if it has not.
_LIKE_THE_SILENT, _LIKE_THE_ACTIVE = 0.4, 0.8
# Among several that fit, one that fell silent in this very snapshot counts as so much more alike.
_FOR_JUST_LEAVING = 0.5
# These bound the cost. A hub is a partner of so many nodes that it points at none of them.
_LARGEST_CIRCLE, _MOST_STEPS = 2000, 5_000_000


class Matches(NamedTuple):
    """Pairs of a node and an owner, who was lately linked with some of the node's new partners.

    Attributes:
        shared, summed: How many such partners there are, and the sum of a value over them.
        new: How many new partners the node has, hubs aside.
        circle: How many partners the owner has.
    """

    node: Ints
    owner: Ints
    shared: Floats
    summed: Floats
    new: Ints
    circle: Ints


def match_circles(
    activity: Activity, pairs: Ints, nodes: Ints, values: Floats | None = None
) -> Matches:
    """`pairs` make the circles; `values` are by first link. Of many `nodes`, the first count."""
    links, size = activity.first_links, len(activity.active)
    sizes = count_ends(pairs, size)
    steps = np.where(sizes <= _LARGEST_CIRCLE, sizes, 0)[links.partner]
    nodes = nodes[links.added_up(1.0 * steps)[nodes].cumsum() <= _MOST_STEPS]
    is_asked, is_picked = np.zeros((2, size), bool)
    is_asked[nodes] = True
    picks = is_asked[links.node] & (steps > 0)
    is_picked[links.partner[picks]] = True
    low, high = pair_ends(pairs)
    circles = neighbours_in(pairs[is_picked[low] | is_picked[high]], size)
    most = int(steps[picks].sum()) // _FEWEST_SHARED
    matched, sums = np.empty((2, most), np.int64), np.empty((2, most))
    values = np.zeros(len(picks)) if values is None else values
    room = np.zeros((size, 2)), np.empty(size + 1, np.int64)
    found = _match(links, picks, values, circles, nodes, activity.known, *room, matched, sums)
    (node, owner), (shared, summed) = matched[:, :found], sums[:, :found]
    new = np.bincount(links.node[picks], minlength=size)
    return Matches(node, owner, shared, summed, new[node], sizes[owner])


@kernel
def _match(
    links: FirstLinks,
    picks: Mask,
    values: Floats,
    circles: Neighbours,
    nodes: Ints,
    known: Mask,
    tally: Floats,
    met: Ints,
    matched: Ints,
    sums: Floats,
) -> int:
    """Returns the number of matches. `tally` has the two sums for each owner it has `met`."""
    found = 0
    for node in nodes:
        n_met = 0
        for link in range(links.offsets[node], links.offsets[node + 1]):
            partner = links.partner[link]
            if picks[link]:
                for owner in circles.nodes[circles.offsets[partner] : circles.offsets[partner + 1]]:
                    met[n_met] = owner
                    n_met += tally[owner, 0] == 0
                    tally[owner, 0] += 1
                    tally[owner, 1] += values[link]
        for owner in met[:n_met][::-1]:
            if tally[owner, 0] >= _FEWEST_SHARED and owner != node and known[owner]:
                matched[0, found], matched[1, found] = node, owner
                sums[0, found], sums[1, found] = tally[owner, 0], tally[owner, 1]
                found += 1
            tally[owner, 0] = tally[owner, 1] = 0
    return found


def find_forerunners(activity: Activity, earlier: Ints) -> Ints:
    """`earlier` gives each node's forerunner, or -1. This adds those of today's newcomers.

    A node that is still there when a handover would be over was only alike, and is no forerunner.
    """
    is_mistaken = activity.active[earlier] & (activity.now - activity.joined >= LATELY)
    found = np.where(activity.known & ~is_mistaken, earlier, -1)
    newcomers = np.flatnonzero(~activity.known & (activity.partners[:, -1] >= _FEWEST_SHARED))
    if not len(newcomers):
        return found
    node, owner, shared, _, new, _ = match_circles(activity, activity.lately, newcomers)
    usual = activity.usual_partners(owner)
    is_silent = 4 * activity.partners[owner, -1] <= usual
    hubs = activity.partners[node, -1] - new
    likeness = (shared + hubs) / np.sqrt((new + hubs) * np.maximum(usual, shared + hubs))
    fits = shared >= _INHERITED * new
    fits &= likeness >= np.where(is_silent, _LIKE_THE_SILENT, _LIKE_THE_ACTIVE)
    taken = set(found[found >= 0].tolist())
    has_just_left = is_silent & (4 * activity.partners[owner, -2] > usual)
    ranks = (likeness + _FOR_JUST_LEAVING * has_just_left)[fits]
    for match in np.flatnonzero(fits)[np.argsort(-ranks, kind="stable")]:
        if found[node[match]] < 0 and owner[match] not in taken:
            found[node[match]] = owner[match]
            taken.add(owner[match])
    return found


def inherited_links(activity: Activity, forerunners: Ints) -> Mask:
    """By first link: those that only seem new, as they joined the ends' forerunners before."""
    links = activity.first_links
    roots = np.where(forerunners >= 0, forerunners, np.arange(len(forerunners)))
    while (roots != roots[roots]).any():
        roots = roots[roots]
    in_a_line = np.bincount(roots)[roots] > 1
    asked = in_a_line[links.node] | in_a_line[links.partner]
    if asked.any():
        pairs = pair_keys(roots[links.node[asked]], roots[links.partner[asked]])
        task = partial(_linked_before, roots, in_a_line, distinct(pairs))
        asked[asked] = among(pairs, activity.history.reduce(task, union))
    return asked


def _linked_before(roots: Ints, in_a_line: Mask, wanted: Ints, history: History) -> Ints:
    low, high = pair_ends(history.pairs)
    own = np.flatnonzero(in_a_line[low] | in_a_line[high])
    own = own[history.start[history.offsets[own]] < history.n_snapshots - 1]
    return wanted[among(wanted, distinct(pair_keys(roots[low[own]], roots[high[own]])))]
