"""ring, block and path: odd first-time links that hang together. One search finds all three."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, among
from dynacd_stream.core.keys import each_edge_key, pair_keys
from dynacd_stream.core.wording import Wording, about
from dynacd_stream.detection.incidents import Details, Finding, Incident
from dynacd_stream.detection.signals.base import Candidate, NodeDetector
from dynacd_stream.model.native.compiler import kernel

# Triangles close by chance all the time.
_FEWEST_MEMBERS, _MOST_MEMBERS = 4, 30
# A link with lower log-odds than this is an ordinary one, and joins no group.
_LEAST_ODDS = 0
# Taken off each link's log-odds, so that a group does not grow along barely odd links.
_COST_OF_A_LINK = 0.5
# A member may bring no gain until its neighbours join, so the search goes this far past its best.
_LOOK_AHEAD = 4
# The floor suits groups with cycles, which friends of friends often close. Chance makes far fewer
# paths, so one needs only a scan's floor less this, and is credited with the difference.
_EASIER_THAN_A_SCAN = 3.5
# These bound the cost. A node with more odd links than this is scanning.
_MOST_SEEDS, _MOST_LINKS = 5000, 100


class OddNeighbours(NamedTuple):
    """Listed from both ends: node i's lie between `offsets[i]` and `offsets[i + 1]`."""

    offsets: Ints
    partner: Ints
    odds: Floats


class Group(NamedTuple):
    """`links` run from source to target."""

    evidence: float
    links: list[tuple[int, int]]


class Groups(NodeDetector):
    name, share, floor = "ring", 0.5, 7
    early = True

    @cached_property
    def _groups(self) -> dict[tuple[int, ...], Group]:
        """By their members, the leading one first. No two share a node."""
        links, odds = self.activity.first_links, self.seen.new_partners.odds
        new, size = self.activity.first_time[:, -1], int(self.activity.active.sum())
        # Nothing is known of a link between two newcomers, but a knot of them is odd in itself.
        is_unknown = ~self.activity.known[links.node] & ~self.activity.known[links.partner]
        odds = np.where(is_unknown, _COST_OF_A_LINK, odds)
        is_odd = odds > _LEAST_ODDS
        scans = links.added_up(is_odd.astype(float)) > _MOST_LINKS
        odd = np.flatnonzero(is_odd & ~scans[links.node] & ~scans[links.partner])
        if len(odd) < 2 * (_FEWEST_MEMBERS - 1):
            return {}
        node, partner = links.node[odd], links.partner[odd]
        lists = OddNeighbours(np.searchsorted(node, np.arange(len(new) + 1)), partner, odds[odd])
        branching = np.log(new[new > 0].sum() / size)
        path_floor = self.by_signal["scan"].floor - _EASIER_THAN_A_SCAN
        found, lowest_floor = [], min(self.floor, path_floor)
        for evidence, members in find_groups(lists, node, branching, size, lowest_floor):
            own = np.concatenate([np.arange(*lists.offsets[n : n + 2]) for n in members])
            own = own[np.isin(partner[own], members)]
            own = own[links.sent[odd[own]] & (~links.received[odd[own]] | (node < partner)[own])]
            inside = list(zip(node[own].tolist(), partner[own].tolist(), strict=True))
            credit = self.floor - path_floor if _shape(inside) == "path" else 0
            if evidence + credit >= self.floor:
                found.append(Group(evidence + credit, inside))
        times = self._first_times([link for each in found for link in each.links])
        return {_in_order(each.links, times): each for each in found}

    def _first_times(self, links: list[tuple[int, int]]) -> dict[tuple[int, int], int]:
        """Of those that have one."""
        details = self.seen.details_at(self.activity.now)
        if details is None or not links:
            return {}
        sources, targets = np.array(links).T
        edges = each_edge_key(sources, targets, self.activity.history.directed)
        times = dict(details.totals_of(edges).select("edge", "first").drop_nulls().iter_rows())
        return {link: times[e] for link, e in zip(links, edges.tolist(), strict=True) if e in times}

    def measure(self) -> Floats:
        """A group's leading member carries its evidence."""
        evidence = np.zeros(len(self.activity.active))
        for members, group in self._groups.items():
            evidence[members[0]] = group.evidence
        return evidence

    def candidates(self) -> list[Candidate]:
        return [
            Candidate(_shape(each.links), each.evidence, members)
            for members, each in self._groups.items()
        ]

    def extent(self, candidate: Candidate) -> float:
        return len(self._groups[candidate.nodes].links)

    def goes_on(self, incident: Incident) -> bool:
        members, (first, second) = np.array(incident.nodes), np.triu_indices(len(incident.nodes), 1)
        linked = among(pair_keys(members[first], members[second]), self.activity.linked).sum()
        return bool(2 * linked >= (incident.extent or len(first)))

    def explains(self, incident: Incident, pair: tuple[int, ...], first_seen: int) -> bool:
        brought = incident.began <= first_seen < (incident.ended or self.seen.now + 1)
        return set(pair) <= set(incident.nodes) and (brought or incident.began == self.seen.now)

    def details(self, candidate: Candidate) -> Details:
        links = self._groups[candidate.nodes].links
        usual = sum(self.activity.figures(n).get("usual_new", 0) for n in candidate.nodes)
        figures = {"links": len(links), "usual_new": usual / len(candidate.nodes)}
        return Details(
            figures | self.seen.weight_of(candidate.nodes), np.array(candidate.nodes[1:])
        )

    @staticmethod
    def sentences(finding: Finding, words: Wording) -> Iterator[str]:
        members, figures = finding.incident.nodes, finding.details.figures
        shape = " in a path" if finding.incident.signal == "path" else " among themselves"
        yield f"{words.listed(members, 5)} formed {figures['links']:,.0f} new links{shape} at once."
        usual = about(figures["usual_new"])
        yield f"None is a likely pair, and each node usually adds {usual} a snapshot."
        if "weight" in figures:
            yield f"These links weigh {words.weight(figures['weight'])} in all."


def _shape(links: list[tuple[int, int]]) -> str:
    degrees = Counter(node for link in links for node in link)
    if len(links) < len(degrees):
        return "path"
    is_complete = 3 * len(links) > len(degrees) * (len(degrees) - 1)
    return "ring" if is_complete or max(degrees.values()) == 2 else "block"


def _in_order(links: list[tuple[int, int]], times: dict[tuple[int, int], int]) -> tuple[int, ...]:
    """The members, as a walk meets them: from a path's start, or else from the busiest one.

    With times, it starts from the first to link. So the alert keeps its id as the group grows.
    """
    degrees, targets = Counter(n for link in links for n in link), {b for _, b in links}
    sign = 1 if _shape(links) == "path" else -1
    members = [min(degrees, key=lambda node: (sign * degrees[node], node in targets, node))]
    if sign < 0 and (timed := [(times[link], link) for link in links if link in times]):
        members = [min(timed)[1][0]]
    for member in members:
        members += sorted({n for link in links if member in link for n in link} - set(members))
    return tuple(members)


def find_groups(
    links: OddNeighbours, node: Ints, branching: float, size: int, floor: float
) -> Iterator[tuple[float, Ints]]:
    """The evidence and the members of each group, strongest first. `node` is by link."""
    gains = links.odds - _COST_OF_A_LINK
    strength = np.bincount(node, gains)
    degrees = np.diff(links.offsets)
    seeds = np.flatnonzero(
        (node < links.partner) & (degrees[node] > 1) & (degrees[links.partner] > 1)
    )
    promise = np.minimum(strength[node[seeds]], strength[links.partner[seeds]])
    seeds = seeds[np.argsort(-promise, kind="stable")[:_MOST_SEEDS]]
    members, evidence = np.full((len(seeds), _MOST_MEMBERS), -1), np.zeros(len(seeds))
    members[:, 0], members[:, 1] = node[seeds], links.partner[seeds]
    scratch = np.zeros((len(degrees), 3)), np.empty(_MOST_MEMBERS * (_MOST_LINKS + 1), np.int64)
    # A star is a scan, so growing from a node with many odd links costs more.
    costs = branching + np.log(np.maximum(degrees - 1, 1))
    _grow(links._replace(odds=gains), costs, size, members, evidence, *scratch)
    taken: set[int] = set()
    for seed in np.argsort(-evidence, kind="stable")[: (evidence >= floor).sum()]:
        group = members[seed][members[seed] >= 0]
        if taken.isdisjoint(group.tolist()):
            taken.update(group.tolist())
            yield evidence.item(seed), group


@kernel
def _grow(
    links: OddNeighbours,
    costs: Floats,
    size: int,
    groups: Ints,
    evidence: Floats,
    ties: Floats,
    near: Ints,
) -> None:
    """Each row of `groups` starts with a link's ends, and takes in the node that gains most.

    A node's first link to the group pays for the number of ways to grow. Each further one is a
    coincidence, and gains the log of how small a part of the network the group is. `ties` holds
    each node's gains from the group, its links to it, and the least that joining costs.
    """
    for seed in range(len(groups)):
        members, n_near, total, best = groups[seed], 1, 0.0, 0
        near[0] = members[0]
        for count in range(_MOST_MEMBERS):
            closing = math.log(size / (count + 1))
            if count >= 2:
                members[count], most = -1, -1e9
                for other in near[:n_near]:
                    gain = ties[other, 0] + (ties[other, 1] - 1) * closing - ties[other, 2]
                    if ties[other, 1] > 0 and gain > most:
                        members[count], most = other, gain
                if members[count] < 0 or count >= max(best, _FEWEST_MEMBERS) + _LOOK_AHEAD:
                    break
                total += most
            elif count:
                total = ties[members[1], 0] - ties[members[1], 2]
            if count + 1 >= _FEWEST_MEMBERS and total > evidence[seed]:
                evidence[seed], best = total, count + 1
            member = members[count]
            ties[member, 1] = -_MOST_MEMBERS - 1
            for link in range(links.offsets[member], links.offsets[member + 1]):
                other = links.partner[link]
                if ties[other, 1] == 0:
                    near[n_near], ties[other, 2] = other, costs[member]
                    n_near += 1
                ties[other, 0] += links.odds[link]
                ties[other, 1] += 1
        for count in range(best, _MOST_MEMBERS):
            members[count] = -1
        for other in near[:n_near]:
            ties[other, 0] = ties[other, 1] = 0.0
