"""The pair view: an explanation, laid out for drawing."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.node_labels import NO_TABLE, LabelTable
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.explanation.pair import Direction, Explanation, explain
from dynacd_stream.model.parameters import TINY
from dynacd_stream.service.pages import charts
from dynacd_stream.service.pages.communities import leaders_of
from dynacd_stream.service.pages.neighbourhood import Neighbourhood, neighbourhood

_DECADES = ("100%", "10%", "1%", "0.1%", "0.01%", "0.001%", "0.0001%")


class LaneColumn(NamedTuple):
    """One snapshot, or several: then any link in them counts, and their lowest chance."""

    label: str
    linked: bool
    appeared: bool
    chance: float
    y: float


class Lane(NamedTuple):
    """One direction over time. `surprise` is the snapshot and chance of its least likely link."""

    source: Hashable
    target: Hashable
    columns: list[LaneColumn]
    line: str
    linked: int
    surprise: tuple[str, float] | None


class Sighting(NamedTuple):
    """A snapshot that links the pair, and its weight there in each direction that has one."""

    snapshot: str
    weights: list[float | None]

    @property
    def weight(self) -> float:
        return sum(filter(None, self.weights))


@dataclass(frozen=True)
class PairView:
    """The lanes share a log axis, whose labels are `ticks`. `leaders` is by community."""

    account: Explanation
    lanes: list[Lane]
    ticks: list[str]
    leaders: dict[int, list[Hashable]]
    neighbourhood: Neighbourhood
    sightings: list[Sighting]


def pair_view(
    network: FittedNetwork, first: Hashable, second: Hashable, table: LabelTable = NO_TABLE
) -> PairView:
    account = explain(network, first, second, table)
    lowest = max(min(min(way.expected) for way in account.directions), TINY)
    decades = min(2 * max(math.ceil(-math.log10(lowest) / 2), 1), len(_DECADES) - 1)
    return PairView(
        account,
        [_lane(way, account.snapshots, decades) for way in account.directions],
        [_DECADES[0], _DECADES[decades // 2], _DECADES[decades]],
        leaders_of(network, [k for each in account.communities for k in each.shares]),
        neighbourhood(network, network.number(account.source), network.number(account.target)),
        _sightings(account),
    )


def _sightings(account: Explanation) -> list[Sighting]:
    linked = np.flatnonzero(np.any([way.observed for way in account.directions], axis=0))
    return [
        Sighting(account.snapshots[t], [w.weights[t] for w in account.directions if w.weights])
        for t in linked[::-1].tolist()
    ]


def _lane(way: Direction, labels: Sequence[str], decades: int) -> Lane:
    observed, expected = np.array(way.observed), np.array(way.expected)
    starts = charts.column_starts(len(labels))
    chances = np.minimum.reduceat(expected, starts)
    heights = 1 + np.log10(np.maximum(chances, 10.0**-decades)) / decades
    linked = np.logical_or.reduceat(observed, starts)
    appeared = np.logical_or.reduceat(np.diff(observed.astype(int), prepend=0) == 1, starts)
    values = (each.tolist() for each in (linked, appeared, chances, np.round(100 - 100 * heights)))
    columns = list(map(LaneColumn, charts.column_labels(labels), *values))
    rarest = int(np.where(observed, expected, np.inf).argmin())
    surprise = (labels[rarest], way.expected[rarest]) if observed.any() else None
    line = charts.steps(heights)
    return Lane(way.source, way.target, columns, line, int(observed.sum()), surprise)
