"""One snapshot and its past: everything that a signal may look at."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from dynacd_stream.core.arrays import NO_KEYS, Floats, Ints, Mask
from dynacd_stream.core.keys import edge_ends, pack_pair
from dynacd_stream.core.weights import Volumes
from dynacd_stream.detection import series, succession
from dynacd_stream.detection.activity import RECENT, Activity
from dynacd_stream.detection.calendar import WEEK, Calendar
from dynacd_stream.detection.change import Change, change_of
from dynacd_stream.detection.context_odds import ContextOdds, DetailsAt
from dynacd_stream.detection.feedback import NO_FEEDBACK, Feedback
from dynacd_stream.detection.incidents import Memory
from dynacd_stream.detection.link_weights import NO_LINKS, LinkChanges, in_focus, link_changes
from dynacd_stream.detection.new_partners import LastFit, NewPartners, weigh_new_partners
from dynacd_stream.model.communities import Communities
from dynacd_stream.settings import Tuning

# A link's usual weight is learned from this many snapshots before the newest.
WEIGHED_SNAPSHOTS = 30
# Nodes are a crowd if at least so many do the same at once, and so many times the usual number.
_SMALLEST_CROWD, _TIMES_THE_USUAL = 6, 3
# So many of a successor's partners may be taken for new ones by mistake.
_MOST_MISTAKEN = 4

Number = TypeVar("Number", float, Floats)


def crowd_threshold(usual: Number) -> Number:
    return _SMALLEST_CROWD + _TIMES_THE_USUAL * usual


@dataclass(frozen=True)
class Observation:
    """Snapshot number `now`, counted from 1. `memory` is as the snapshot before left it.

    Attributes:
        counted, fit_before: The snapshot's counts and the last fit, as they are. Most signals want
            `activity` and `last_fit`, in which successors have their forerunners' past.
        weights: This snapshot's; None if its edges all weigh the same.
        weights_at: Those of any position in the window, or None if they are not known.
        details_at: Likewise, times and context.
        touched: While the snapshot is open, the pairs that its newest rows touch.
    """

    now: int
    counted: Activity
    fit_before: LastFit
    memory: Memory
    weights: Volumes | None
    weights_at: Callable[[int], Volumes | None]
    details_at: DetailsAt
    tuning: Tuning
    calendar: Calendar
    feedback: Feedback = NO_FEEDBACK
    touched: Ints | None = None

    @property
    def is_open(self) -> bool:
        """Whether more of the snapshot's rows may come."""
        return self.touched is not None

    @cached_property
    def activity(self) -> Activity:
        links = self.counted.first_links
        no_news = succession.inherited_links(self.counted, self.forerunners)
        no_news |= self.warming_up[links.node] | self.warming_up[links.partner]
        return self.counted.amended(self.forerunners, no_news)

    @cached_property
    def last_fit(self) -> LastFit:
        origins = self.activity.inherited(self.fit_before.origins, self.activity.now - 1)
        return self.fit_before._replace(origins=origins)

    @cached_property
    def a_while(self) -> int:
        """The snapshots after which a change is the new normal."""
        return max(RECENT, self.calendar.snapshots_in(WEEK))

    @cached_property
    def forerunners(self) -> Ints:
        return succession.find_forerunners(self.counted, self.memory.forerunners)

    @cached_property
    def retired(self) -> Mask:
        """The nodes that have a successor."""
        return np.isin(np.arange(len(self.forerunners)), self.forerunners)

    @cached_property
    def usual_arrivals(self) -> float:
        now = self.counted.now
        counts = np.bincount(self.counted.joined, minlength=now)
        groups = [np.arange(now)[-RECENT:], *map(self.calendar.alike, self.calendar.cycles)]
        # Every node of the window's first snapshot seems to have just arrived.
        usual = [float(np.median(counts[each[each > 0]])) for each in groups if each.any()]
        return max(usual, default=np.inf)

    @cached_property
    def influx(self) -> Ints:
        """Today's newcomers, if they are a crowd, and more than the victims of a sweep or two."""
        links, is_new = self.counted.first_links, ~self.counted.known & self.counted.active
        if is_new.sum() < crowd_threshold(self.usual_arrivals) or not self.tuning.allows("influx"):
            return NO_KEYS
        brought = np.bincount(links.partner[is_new[links.node]])
        return NO_KEYS if 3 * brought.max() > brought.sum() else np.flatnonzero(is_new)

    @cached_property
    def warming_up(self) -> Mask:
        """Nodes that arrived together lately. As when a feed starts, all their links are new."""
        ages = [self.now - each.began for each in self.memory.incidents if each.signal == "influx"]
        ages = [age for age in ages if age <= self.tuning.warmup] + [0] * bool(len(self.influx))
        return np.isin(self.counted.now - self.counted.joined, ages)

    @cached_property
    def context(self) -> ContextOdds:
        details = self.details_at(self.activity.now)
        if details is None or details.stored.context is None:
            return ContextOdds()
        from dynacd_stream.detection.context import weigh_context  # Late, as it needs Polars.

        directed, links = self.activity.history.directed, self.activity.first_links
        first = pack_pair(links.node, links.partner)[links.node < links.partner]
        return weigh_context(self.details_at, self.activity.now, self.homes, directed, first)

    @cached_property
    def partners_by_structure(self) -> NewPartners:
        return weigh_new_partners(self.activity, self.last_fit)

    @cached_property
    def new_partners(self) -> NewPartners:
        """A forerunner is a guess, so a few of a fresh successor's partners may only seem new."""
        found = self.context.added_to(self.partners_by_structure, self.activity.first_links)
        is_fresh = (self.forerunners >= 0) & (self.counted.now - self.counted.joined <= RECENT // 2)
        is_excused = is_fresh & (self.activity.first_time[:, -1] <= _MOST_MISTAKEN)
        return found._replace(
            evidence=np.where(is_excused, found.evidence.clip(max=0), found.evidence)
        )

    @cached_property
    def homes(self) -> Ints:
        """Each node's main community in the last fit, or -1."""
        fit, origins = self.last_fit
        return np.append(Communities(fit.parameters, fit.history.directed).home, -1)[origins]

    @cached_property
    def roles(self) -> Ints:
        """Nodes are peers if they are alike in being young, and in mostly receiving, as servers."""
        tally = self.last_fit.fit.leave_one_out
        receives = np.einsum("ik->i", tally.received) > 4 * np.einsum("ik->i", tally.sent)
        joined = self.activity.joined
        is_young = (joined > 0) & (self.activity.now - joined < RECENT)
        return np.asarray(np.append(receives, 0)[self.last_fit.origins] + 2 * is_young)

    @cached_property
    def partner_series(self) -> series.Series:
        return series.partner_series(self.activity, self.calendar)

    @cached_property
    def weight_series(self) -> series.Series | None:
        if self.weights is None:
            return None
        return series.weight_series(
            self.activity, self.calendar, self.weights_at, WEIGHED_SNAPSHOTS
        )

    @cached_property
    def partner_change(self) -> Change:
        return change_of(*self.partner_series, self.roles)

    @cached_property
    def weight_change(self) -> Change | None:
        return self.weight_series and change_of(*self.weight_series, self.roles)

    @cached_property
    def link_changes(self) -> LinkChanges:
        if self.weights is None:
            return NO_LINKS
        earlier = range(max(self.activity.now - WEIGHED_SNAPSHOTS, 0), self.activity.now)
        today = self.weights if self.touched is None else in_focus(self.weights, self.touched)
        return link_changes(today, filter(None, map(self.weights_at, earlier)))

    def weight_of(self, nodes: tuple[int, ...]) -> dict[str, float]:
        """The figure "weight", if the feed has weights: of a node's links, or of a group's own."""
        if self.weights is None or self.weight_series is None:
            return {}
        if len(nodes) == 1:
            return {"weight": self.weight_series.now.item(nodes[0])}
        is_inside = np.isin(edge_ends(self.weights.edges), nodes).all(axis=0)
        return {"weight": float(self.weights.weights[is_inside].sum())}
