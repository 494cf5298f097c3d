"""The node view: one snapshot of a node, against its past."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.alert import Alert
from dynacd_stream.core.arrays import Mask, among
from dynacd_stream.detection.activity import RECENT
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.explanation.node_history import NodeHistory, usual
from dynacd_stream.explanation.pair import Membership, membership
from dynacd_stream.service.pages import charts
from dynacd_stream.service.pages.communities import leaders_of
from dynacd_stream.service.pages.incident import Drawing, by_community, drawing

_SNAPSHOTS_DRAWN, _SNAPSHOTS_AFTER = 48, 12
_HEADROOM = 3
_GROUPS_LISTED, _PARTNERS_LISTED, _HEAVIEST_LISTED = 12, 12, 6


class Measure(NamedTuple):
    """A value for each snapshot drawn, and what was usual by then. `line` draws the usual."""

    values: list[float]
    usual: list[float | None]
    top: int
    line: str

    @classmethod
    def of(cls, values: list[float], skipped: int, back: int) -> "Measure":
        """The first few values serve only to tell the usual. The one at `-back` matters most."""
        habit = [usual(values, at) for at in range(skipped, len(values))]
        needed = max([*filter(None, habit), values[-back] if back <= len(values) else 0, 0])
        # One far larger snapshot would flatten all the others, so its bar is cut.
        highest = min(max(values[skipped:]), _HEADROOM * needed or math.inf)
        top = charts.axis_top(max(highest, needed))
        heights = [None if each is None else max(each, 0) / top for each in habit]
        return cls(values[skipped:], habit, top, charts.steps(heights))


class PartnerList(NamedTuple):
    """The new partners in one community, and the first of their names."""

    community: int
    size: int
    names: list[Hashable]


class Heavy(NamedTuple):
    partner: Hashable
    weight: float
    heaviest_before: float


@dataclass(frozen=True)
class NodeView:
    """`at` is the place, in `snapshots`, of the one that the drawing and the lists are about.

    Attributes:
        weights: They cover the last of `snapshots`, as older ones are not kept in memory.
        usual_new: The mean of its new partners, less those that it arrived with.
    """

    name: Hashable
    directed: bool
    snapshots: Sequence[str]
    at: int
    partners: Measure
    new: list[int]
    usual_new: float | None
    weights: Measure | None
    drawing: Drawing
    groups: list[PartnerList]
    heaviest: list[Heavy]
    membership: Membership
    leaders: dict[int, list[Hashable]]


def node_view(
    network: FittedNetwork, name: Hashable, snapshot: str | None = None, alert: Alert | None = None
) -> NodeView:
    """In this snapshot if the window has it, and else in the newest."""
    history, labels = NodeHistory(network, network.number(name)), network.labels
    at = labels.index(snapshot) if snapshot in labels else len(labels) - 1
    stop = min(max(at + 1 + _SNAPSHOTS_AFTER, _SNAPSHOTS_DRAWN), len(labels))
    start = max(stop - _SNAPSHOTS_DRAWN, 0)
    counted = range(max(start - RECENT, 0), stop)
    partners = [float(history.linked(t).sum()) for t in counted]
    new = np.bincount(history.first, minlength=stop)
    recent = range(max(at - RECENT, int(history.first.min()) + 1), at)
    habit = [new[t] for t in recent if partners[t - counted.start]]

    is_new = _is_new(history, at, alert if alert and alert.snapshot == labels[at] else None)
    groups = [
        PartnerList(
            k, len(own), [network.names[n] for n in history.partners[own[:_PARTNERS_LISTED]]]
        )
        for k, own in by_community(history, is_new, at)[:_GROUPS_LISTED]
    ]
    belonging = membership(network, history.node)
    return NodeView(
        name=name,
        directed=network.scorer.history.directed,
        snapshots=labels[start:stop],
        at=at - start,
        partners=Measure.of(partners, start - counted.start, stop - at),
        new=new[start:stop].tolist(),
        usual_new=float(np.mean(habit)) if habit else None,
        weights=_weights(history, counted, start, at),
        drawing=drawing(history, at, is_new),
        groups=groups,
        heaviest=_heaviest(history, at),
        membership=belonging,
        leaders=leaders_of(network, [*belonging.shares, *(group.community for group in groups)]),
    )


def _is_new(history: NodeHistory, at: int, alert: Alert | None) -> Mask:
    """An alert may have gathered its new partners over several snapshots."""
    is_new: Mask = history.first == at
    if alert and alert.measure == "new partners":
        numbers = history.network.numbers
        gathered = sorted(numbers[name] for name in alert.partners if name in numbers)
        is_new |= among(history.partners, np.array(gathered, np.int64))
    return is_new


def _weights(history: NodeHistory, counted: range, start: int, at: int) -> Measure | None:
    totals: list[float] = []
    for t in reversed(counted):
        if (weights := history.weights(t)) is None:
            break
        totals.insert(0, float(weights.sum()))
    skipped = max(len(totals) - (counted.stop - start), 0)
    return Measure.of(totals, skipped, counted.stop - at) if totals else None


def _heaviest(history: NodeHistory, at: int) -> list[Heavy]:
    if (weights := history.weights(at)) is None:
        return []
    before, names = history.heaviest_before(at), history.network.names
    linked = np.flatnonzero(history.linked(at))
    return [
        Heavy(names[history.partners[place]], weights.item(place), before.item(place))
        for place in linked[np.argsort(-weights[linked], kind="stable")[:_HEAVIEST_LISTED]]
    ]
