"""Rings: four or more strangers who all begin to link with each other at once."""

import math
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, locate
from dynacd_stream.core.keys import pack_pair
from dynacd_stream.detection.activity import Activity, FirstLinks
from dynacd_stream.detection.neighbours import neighbours_in, overlaps
from dynacd_stream.detection.strangers import Strangers

_FEWEST_MEMBERS = 4
_MISSING_LINK = -3.0
_MOST_SEEDS = 100


class Ring(NamedTuple):
    """`evidence` is minus the log of the number of such groups that chance would make."""

    members: Ints
    evidence: float


def find_rings(activity: Activity, strangers: Strangers) -> list[Ring]:
    """No two share a node."""
    links, new, size = activity.first_links, activity.first_time[:, -1], activity.active.sum()
    busy = np.minimum(new[links.node], new[links.partner]) >= _FEWEST_MEMBERS - 1
    seeds = np.flatnonzero(busy & (links.node < links.partner))
    ends = links.node[seeds], links.partner[seeds]
    shared = overlaps(neighbours_in(pack_pair(*ends), len(new)), *ends)
    if not (closed := shared >= _FEWEST_MEMBERS - 2).any():
        return []
    chances = new[links.node] * strangers.familiarity / size
    chances = np.sqrt(chances * chances[links.twin]).clip(max=1)
    surprise = strangers.unanswered - np.log(chances)
    promising = np.argsort(-(surprise[seeds] * np.sqrt(shared))[closed], kind="stable")

    rings, tried, taken = [], 0, np.zeros(len(new), bool)
    for seed in seeds[closed][promising[: _MOST_SEEDS**2]].tolist():
        if taken[links.node[seed]] or taken[links.partner[seed]]:
            continue
        ring = _grown(links, surprise, seed, int(size))
        if len(ring.members) >= _FEWEST_MEMBERS and not taken[ring.members].any():
            rings.append(ring)
            taken[ring.members] = True
        if (tried := tried + 1) == _MOST_SEEDS:
            break
    return rings


def _grown(links: FirstLinks, surprise: Floats, seed: int, size: int) -> Ring:
    """From one link, take in the partners of both ends for as long as the evidence rises."""
    members = [int(links.node[seed]), int(links.partner[seed])]
    near = np.intersect1d(links.partner[links.of(members[0])], links.partner[links.of(members[1])])

    def gains_from(member: int) -> Floats:
        own = links.of(member)
        places = locate(links.partner[own], near)
        return np.where(places >= 0, surprise[own][places], _MISSING_LINK)

    evidence = surprise[seed] - math.log(size**2 / 2)
    gains = gains_from(members[0]) + gains_from(members[1])
    while True:
        best, ways = int(gains.argmax()), math.log(size / (len(members) + 1))
        if gains[best] <= max(ways, 0):
            return Ring(np.sort(members), float(evidence))
        evidence += gains[best] - ways
        members.append(int(near[best]))
        gains += gains_from(members[-1])
        gains[best] = -np.inf
