"""takeover: a node whose first-time partners are, nearly exactly, another node's partners."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints, Mask, among
from dynacd_stream.core.wording import Wording, rounded
from dynacd_stream.detection.activity import Activity
from dynacd_stream.detection.incidents import Details, Finding
from dynacd_stream.detection.neighbours import Neighbours
from dynacd_stream.detection.new_partners import NewPartners
from dynacd_stream.detection.signals.base import Candidate
from dynacd_stream.detection.signals.growth import Growth, closing_sentences
from dynacd_stream.model.native.compiler import kernel

# Fewer partners than this are shared by chance all the time.
_FEWEST_TAKEN = 5
# What each of the owner's partners that was not taken takes off the log-odds.
_LEFT_OUT = -3.0
# These bound the cost. A hub is a partner of so many nodes that it points at none of them.
_MOST_SUSPECTS, _LARGEST_CIRCLE = 2000, 2000


class Takeovers(Growth):
    name, share, floor = "takeover", 0.25, 10

    @cached_property
    def _found(self) -> tuple[Floats, Ints]:
        return find_takeovers(self.activity, self.seen.new_partners)

    def measure(self) -> Floats:
        return self._found[0]

    def details(self, candidate: Candidate) -> Details:
        figures, partners, _ = super().details(candidate)
        owner = self._found[1].item(candidate.nodes[0])
        circle = self.activity.partners_of(owner)
        figures |= {"circle": len(circle), "owner_is_silent": not self.activity.active[owner]}
        return Details(figures, partners[among(partners, circle)], owner)

    @staticmethod
    def sentences(finding: Finding, words: Wording) -> Iterator[str]:
        node, (figures, partners, owner) = words(finding.incident.nodes[0]), finding.details
        assert owner is not None
        gone = ", which has fallen silent" if figures["owner_is_silent"] else ""
        yield (
            f"{node} took on {len(partners):,} of the {rounded(figures['circle'])} partners "
            f"of {words(owner)}{gone}. All of those are new to it."
        )
        yield from closing_sentences(finding.details, words)


def find_takeovers(activity: Activity, strangers: NewPartners) -> tuple[Floats, Ints]:
    """For each node, the evidence, and whose circle it took."""
    links, new, active = activity.first_links, activity.first_time[:, -1], activity.active
    size = max((active & activity.known).sum(), 1)
    evidence, owners = np.zeros(len(new)), np.full(len(new), -1)
    suspects = np.flatnonzero((new >= _FEWEST_TAKEN) & (new <= _LARGEST_CIRCLE))
    suspects = suspects[np.argsort(-strangers.excess[suspects], kind="stable")[:_MOST_SUSPECTS]]
    if len(suspects):
        surprise = -np.log((new[links.node] * strangers.most_familiar / size).clip(max=1))
        firsts = links.offsets, links.partner, surprise
        sizes = np.where(active, activity.partners[:, -1], np.diff(activity.circles.offsets))
        scratch = np.zeros((len(new), 3)), np.empty(len(new), np.int64)
        _match(
            suspects,
            *firsts,
            activity.circles,
            sizes,
            active,
            activity.known,
            *scratch,
            evidence,
            owners,
        )
    # The best of so many circles matches a little by chance.
    return np.maximum(evidence - math.log(size), 0), owners


@kernel
def _match(
    suspects: Ints,
    offsets: Ints,
    first_partners: Ints,
    surprise: Floats,
    circles: Neighbours,
    sizes: Ints,
    active: Mask,
    known: Mask,
    sums: Floats,
    met: Ints,
    evidence: Floats,
    owners: Ints,
) -> None:
    """For each owner of a circle, `sums` has the links shared, the new ones, and their surprise."""
    starts, nodes = circles.offsets, circles.nodes
    for suspect in suspects:
        n_met, n_strangers, link = 0, 0, offsets[suspect]
        for partner in nodes[starts[suspect] : starts[suspect + 1]]:
            is_new = link < offsets[suspect + 1] and first_partners[link] == partner
            is_stranger = is_new and known[partner]
            if active[partner] and sizes[partner] <= _LARGEST_CIRCLE:
                for owner in nodes[starts[partner] : starts[partner + 1]]:
                    if sums[owner, 0] == 0:
                        met[n_met] = owner
                        n_met += 1
                    sums[owner, 0] += 1
                    if is_stranger:
                        sums[owner, 1] += 1
                        sums[owner, 2] += surprise[link]
            link, n_strangers = link + is_new, n_strangers + is_stranger
        fewest = max(_FEWEST_TAKEN, n_strangers / 2)
        for owner in met[:n_met]:
            found = sums[owner, 2] + _LEFT_OUT * (sizes[owner] - sums[owner, 0])
            is_match = owner != suspect and known[owner] and sums[owner, 1] >= fewest
            if is_match and found > evidence[suspect]:
                evidence[suspect], owners[suspect] = found, owner
            sums[owner, 0] = sums[owner, 1] = sums[owner, 2] = 0.0
