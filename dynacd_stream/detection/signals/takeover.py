"""takeover: a node whose first-time partners are mostly those of one other node."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, among
from dynacd_stream.core.signals import SIGNALS
from dynacd_stream.core.wording import Wording, rounded
from dynacd_stream.detection.activity import LATELY, Activity
from dynacd_stream.detection.incidents import Details, Finding, Incident
from dynacd_stream.detection.new_partners import NewPartners
from dynacd_stream.detection.signals.base import Candidate
from dynacd_stream.detection.signals.growth import Growth, closing_sentences
from dynacd_stream.detection.succession import match_circles

# Fewer partners than this are shared by chance all the time.
_FEWEST_TAKEN = 5
# The shared partners are at least this share of the node's new ones, and of the other's own.
_LEAST_SHARE = 0.5
# Links are not independent evidence, so however many there are, they count as at most this many.
_MOST_INDEPENDENT_LINKS = 100
# This bounds the cost. Those with the most unusual number of new partners are searched.
_MOST_SUSPECTS = 2000
# Nodes are replaced as a matter of routine if it happened in so many of the last snapshots.
_ROUTINE_SNAPSHOTS = 3
# The old node's loss of partners counts for at most so many standard deviations.
_MOST_DEVIATIONS = 7


class Takeovers(Growth):
    name, share, floor = "takeover", 0.25, 10

    @cached_property
    def _found(self) -> tuple[Floats, Ints]:
        """For each node, the evidence, and whose partners it took."""
        evidence, owners = find_takeovers(self.activity, self.seen.new_partners)
        now, heirs = self.activity.now, self.activity.heirs
        earlier = sum(0 < now - came <= self.seen.a_while for came in heirs)
        if now in heirs and earlier < min(_ROUTINE_SNAPSHOTS, now // 2):
            nodes, forerunners = heirs[now]
            partners = self.activity.partners[nodes, -1]
            evidence[nodes] = np.where(partners >= _FEWEST_TAKEN, self.floor + partners, 0)
            owners[nodes] = forerunners
        # That the old node has gone is evidence too.
        fall = self.seen.partner_change.z[owners].clip(-_MOST_DEVIATIONS, 0)
        return np.where(evidence > 0, evidence + fall**2 / 2, 0), owners

    def measure(self) -> Floats:
        return self._found[0]

    def goes_on(self, incident: Incident) -> bool:
        """The old node may take some snapshots to fall silent."""
        has_faded = bool(incident.others) and self.seen.partner_change.size[incident.others[0]] < -1
        is_young = self.seen.now - incident.began <= LATELY
        return (is_young and bool(has_faded)) or super().goes_on(incident)

    def covers(self, incident: Incident, candidate: Candidate) -> bool:
        """The old node's silence is the other half of the same event."""
        is_loss = not SIGNALS[candidate.signal].rises
        return is_loss and candidate.nodes == incident.others[:1]

    def details(self, candidate: Candidate) -> Details:
        node, counted = candidate.nodes[0], self.seen.counted
        owner, new = (
            self._found[1].item(node),
            counted.first_links.partner[counted.first_links.of(node)],
        )
        circle = np.union1d(counted.partners_of(owner), counted.lost_by(owner))
        figures = {
            "new": len(new),
            "is_new": not counted.known[node],
            "owner_has": counted.partners.item(owner, -1),
            "owner_had": counted.usual_partners(np.array([owner])).item(),
        }
        return Details(figures | self.seen.weight_of((node,)), new[among(new, circle)], owner)

    @staticmethod
    def sentences(finding: Finding, words: Wording) -> Iterator[str]:
        node, (figures, partners, owner) = words(finding.incident.nodes[0]), finding.details
        assert owner is not None
        new, taken = figures["new"], len(partners)
        yield (
            f"{node}{' is new, and' if figures['is_new'] else ''} took on {taken:,} partners of "
            f"{words(owner)}: {'all' if taken == new else f'{taken:,}'} of its {new:,} new ones."
        )
        has = f"has {figures['owner_has']:,}" if figures["owner_has"] else "has fallen silent"
        yield f"{words(owner)} {has}; it usually has {rounded(figures['owner_had'])}."
        yield from closing_sentences(finding.details, words)


def find_takeovers(activity: Activity, strangers: NewPartners) -> tuple[Floats, Ints]:
    """The evidence is the log-odds of picking from the owner's circle, against picking as usual."""
    new = activity.first_time[:, -1]
    size = max((activity.active & activity.known).sum(), 1)
    evidence, owners = np.zeros(len(new)), np.full(len(new), -1)
    suspects = np.flatnonzero((new >= _FEWEST_TAKEN) & (strangers.excess > 0))
    if not len(suspects):
        return evidence, owners
    suspects = suspects[np.argsort(-strangers.excess[suspects], kind="stable")[:_MOST_SUSPECTS]]
    surprise = -np.log(strangers.most_familiar / size)
    # A copy has the owner's partners of today. A successor has some of those that it had lately.
    matches = (
        match_circles(activity, each, suspects, surprise)
        for each in (activity.linked, activity.lately)
    )
    node, owner, shared, summed, picks, circle = map(np.concatenate, zip(*matches, strict=True))
    odds = summed - shared * np.log(circle) + (picks - shared) * math.log(1 - _LEAST_SHARE)
    # The best of so many circles matches a little by chance.
    found = odds / (1 + shared / _MOST_INDEPENDENT_LINKS) - math.log(size)
    fits = (shared >= _FEWEST_TAKEN) & (found > 0) & (shared >= _LEAST_SHARE * picks)
    has, had = activity.partners[owner[fits], -1], activity.usual_partners(owner[fits])
    # Those that the owner met only once, as by a mailing list, were never its circle.
    is_its_own = _LEAST_SHARE * shared[fits] <= np.maximum(has, had)
    fits[fits] = is_its_own & (shared[fits] >= _LEAST_SHARE * np.where(has > 0, has, had))
    for match in np.flatnonzero(fits)[np.argsort(-found[fits], kind="stable")]:
        # Two nodes with the same new partners match each other. The likelier reading stands.
        if owners[node[match]] < 0 and owners[owner[match]] < 0:
            evidence[node[match]], owners[node[match]] = found[match], owner[match]
    return evidence, owners
