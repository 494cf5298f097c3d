"""All the evidence about nodes in one snapshot, and the least of it that may alert."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynacd_stream.core.alert import SIGNALS, Signal
from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.detection.activity import Activity
from dynacd_stream.detection.budget import Contest
from dynacd_stream.detection.rings import find_rings
from dynacd_stream.detection.steadiness import STEADY_PARTNERS, silences, surges
from dynacd_stream.detection.strangers import Before, Strangers, weigh_strangers
from dynacd_stream.detection.takeovers import find_takeovers
from dynacd_stream.detection.volume import LEAST_EVIDENCE

CREEP_SNAPSHOTS = 4
# One snapshot adds at most this to a creep, so that a single scan is none.
_MOST_OF_A_CREEP = 5.0
_NO_NEW_PARTNER = -1.0


@dataclass(frozen=True)
class Signals:
    """Evidence by contest and node. A node's signal is that of the first contest that it wins.

    Attributes:
        trail: Each node's evidence of strangers in the last snapshots, newest first.
        creep_lengths: The number of those that make its strongest creep.
        rings: Members, by the first of them, which carries the ring's evidence.
        owners: Whose circle a node took.
    """

    activity: Activity
    strangers: Strangers
    evidence: dict[Contest, Floats]
    trail: Floats
    creep_lengths: Ints
    rings: dict[int, Ints]
    owners: Ints

    def codes(self, contest: Contest) -> Ints | int:
        """Each node's signal in a contest, as a place in SIGNALS."""
        if contest == "strangers":
            return self._kinds_of_strangers
        if contest != "surge":
            return SIGNALS.index(contest)
        # A surge of first-time partners is named for what it is.
        is_mostly_new = 2 * self.activity.first_time[:, -1] > self.activity.partners[:, -1]
        return np.where(is_mostly_new, self._kinds_of_strangers, SIGNALS.index("surge"))

    def signal(self, contest: Contest, node: int) -> Signal:
        codes = self.codes(contest)
        return SIGNALS[codes if isinstance(codes, int) else codes.item(node)]

    @cached_property
    def _kinds_of_strangers(self) -> Ints:
        links = self.activity.first_links
        reaches_out = links.added_up(1.0 * links.sent - links.received) >= 0
        kinds = np.where(reaches_out, SIGNALS.index("scan"), SIGNALS.index("funnel"))
        return np.where(self.activity.known, kinds, SIGNALS.index("newcomer"))


def floors(n_active: int) -> dict[Contest, float]:
    """Below these nothing alerts, however calm the network is."""
    # The oddest of more nodes looks odder, by chance alone.
    strangers = max(math.log(max(n_active, 1)) - 1, 6)
    return {
        "ring": 10,
        "takeover": 10,
        "strangers": strangers,
        "surge": math.log(3),
        "creep": strangers + 1,
        "silence": STEADY_PARTNERS,
        "volume": LEAST_EVIDENCE,
    }


def read_signals(activity: Activity, before: Before, trail: Floats) -> Signals:
    """`trail` is that of the snapshot before, with a row for each of today's nodes."""
    strangers, new = weigh_strangers(activity, before), activity.first_time[:, -1]
    step = np.where(new > 0, strangers.evidence.clip(max=_MOST_OF_A_CREEP), _NO_NEW_PARTNER)
    steps = np.column_stack([np.where(activity.known, step, 0), trail])
    creeps = steps.cumsum(axis=1)[:, 1:]
    rings, ring_evidence = find_rings(activity, strangers), np.zeros(len(new))
    for members, found in rings:
        ring_evidence[members[0]] = found
    takeovers, owners = find_takeovers(activity, strangers)
    evidence: dict[Contest, Floats] = {
        "ring": ring_evidence,
        "takeover": takeovers,
        "strangers": np.where(new >= 2, strangers.evidence, 0),
        "surge": surges(activity),
        "creep": np.where(steps[:, 0] > 0, creeps.max(axis=1), 0),
        "silence": silences(activity),
    }
    by_first = {int(members[0]): members for members, _ in rings}
    return Signals(
        activity, strangers, evidence, steps[:, :-1], creeps.argmax(axis=1) + 2, by_first, owners
    )
