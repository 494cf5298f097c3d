"""ring: four or more strangers who all begin to link with each other at once."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, among, locate
from dynacd_stream.core.keys import pack_pair, pair_keys
from dynacd_stream.core.wording import Wording, rounded
from dynacd_stream.detection.activity import RECENT, Activity, FirstLinks
from dynacd_stream.detection.incidents import Details, Finding, Incident
from dynacd_stream.detection.neighbours import neighbours_in, overlaps
from dynacd_stream.detection.new_partners import NewPartners
from dynacd_stream.detection.signals.base import Candidate, NodeDetector

# Triangles close by chance all the time.
_FEWEST_MEMBERS = 4
# What each link that a clique lacks takes off the log-odds.
_MISSING_LINK = -3.0
# This bounds the cost of the search.
_MOST_SEEDS = 100


class Rings(NodeDetector):
    name, share, floor = "ring", 0.15, 10

    @cached_property
    def _rings(self) -> "list[Ring]":
        return find_rings(self.activity, self.seen.new_partners)

    def measure(self) -> Floats:
        """A ring's first member carries its evidence."""
        evidence = np.zeros(len(self.activity.active))
        for members, found in self._rings:
            evidence[members[0]] = found
        return evidence

    def candidates(self) -> list[Candidate]:
        found = sorted((tuple(members.tolist()), evidence) for members, evidence in self._rings)
        return [Candidate("ring", each, members) for members, each in found if each >= self.floor]

    def goes_on(self, incident: Incident) -> bool:
        members, (first, second) = np.array(incident.nodes), np.triu_indices(len(incident.nodes), 1)
        lasts = among(pair_keys(members[first], members[second]), self.activity.linked).mean()
        return bool(lasts >= 0.5) and self.seen.now - incident.began < RECENT

    def explains(self, incident: Incident, pair: tuple[int, ...], first_seen: int) -> bool:
        brought = incident.began <= first_seen < (incident.ended or self.seen.now + 1)
        return set(pair) <= set(incident.nodes) and (brought or incident.began == self.seen.now)

    def details(self, candidate: Candidate) -> Details:
        members, links = np.array(candidate.nodes), self.activity.first_links
        inside = sum(among(links.partner[links.of(each)], members).sum() for each in members)
        return Details({"links": inside // 2} | self.seen.weight_of(candidate.nodes), members[1:])

    @staticmethod
    def sentences(finding: Finding, words: Wording) -> Iterator[str]:
        members, figures = words.listed(finding.incident.nodes, 5), finding.details.figures
        yield f"{members} formed {rounded(figures['links'])} new links among themselves at once."
        if "weight" in figures:
            yield f"These links weigh {rounded(figures['weight'])} in all."


class Ring(NamedTuple):
    """`evidence` is minus the log of the number of such groups that chance would make."""

    members: Ints
    evidence: float


def find_rings(activity: Activity, strangers: NewPartners) -> list[Ring]:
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
