"""The communities view: who belongs where, and each community's affinity over time."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.model.parameters import TINY
from dynacd_stream.service.pages import charts

_MOST_COMMUNITIES = 64
_NODES_DRAWN = 240
_LEADERS_LISTED, _LEADERS_NAMED = 6, 3


class Community(NamedTuple):
    """`leaders` have the share of their own links that lies here. `line` rises to `peak`."""

    number: int
    nodes: int
    link_share: float
    leaders: list[tuple[Hashable, float]]
    line: str
    peak: float


class HeatMap(NamedTuple):
    """A row for each community shown."""

    columns: int
    shades: list[tuple[float, str]]

    @classmethod
    def of(cls, cells: Floats) -> "HeatMap":
        return cls(cells.shape[1], charts.shades(cells))


@dataclass(frozen=True)
class CommunitiesView:
    """`shown` is busiest first. `between` is there only for a full affinity."""

    shown: list[Community]
    total: int
    nodes: int
    snapshots: Sequence[str]
    memberships: HeatMap
    affinity: HeatMap
    between: HeatMap | None


def communities_view(network: FittedNetwork) -> CommunitiesView:
    communities, activity = network.communities, network.communities.activity
    shares = activity.sum(axis=0) / max(activity.sum(), TINY)
    order = np.argsort(-shares, kind="stable")[:_MOST_COMMUNITIES]
    affinity = _affinity(network)[order]
    peaks = affinity.max(axis=1)
    shown = []
    for k, own, peak in zip(order.tolist(), affinity, peaks.tolist(), strict=True):
        members, line = communities.members[k], charts.steps(own / max(peak, TINY))
        first = members[:_LEADERS_LISTED]
        leaders = [(network.names[node], float(communities.shares(node)[k])) for node in first]
        shown.append(Community(k, len(members), float(shares[k]), leaders, line, peak))
    return CommunitiesView(
        shown,
        len(shares),
        len(network.names),
        network.labels,
        HeatMap.of(_memberships(network, order)),
        HeatMap.of(affinity / np.maximum(peaks, TINY)[:, None]),
        _between(network, order),
    )


def leaders_of(network: FittedNetwork, numbers: Iterable[int]) -> dict[int, list[Hashable]]:
    """A few names, by which to know each of these communities."""
    members = network.communities.members
    return {k: [network.names[node] for node in members[k][:_LEADERS_NAMED]] for k in numbers}


def _affinity(network: FittedNetwork) -> Floats:
    """(K, columns): the paper's w(t), scaled to the links that it would keep up."""
    links = network.communities.activity.copy()
    links[1:] /= max(network.scorer.parameters.beta, TINY)
    starts = charts.column_starts(len(links))
    return np.asarray(np.add.reduceat(links, starts).T / np.diff(starts, append=len(links)))


def _memberships(network: FittedNetwork, order: Ints) -> Floats:
    """(K, nodes): an even sample of each community's members, the most loyal first."""
    communities, blocks = network.communities, []
    stride = math.ceil(len(network.names) / _NODES_DRAWN)
    for k in order.tolist():
        block = [communities.shares(node) for node in communities.members[k][::stride]]
        blocks += [shares[order] for shares in sorted(block, key=lambda shares: -shares[k])]
    return np.array(blocks).reshape(-1, len(order)).T


def _between(network: FittedNetwork, order: Ints) -> HeatMap | None:
    u, v, b = network.scorer.parameters[:3]
    if b.ndim == 2:
        return None
    links = (b.sum(axis=0) * np.outer(u.sum(axis=0), v.sum(axis=0)))[np.ix_(order, order)]
    return HeatMap.of(np.sqrt(links / max(links.max(), TINY)))
