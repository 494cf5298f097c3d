"""The map of one snapshot: communities on a circle, the traffic between them, and the odd links.

Its size follows the number of communities, and not that of nodes. The discs keep their places from
one snapshot to the next.
"""

import math
import zlib
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynacd_stream.core.alert import Alert
from dynacd_stream.core.arrays import Floats, Ints
from dynacd_stream.core.errors import InputError
from dynacd_stream.core.link import Link
from dynacd_stream.core.text import clip
from dynacd_stream.explanation.fitted import FittedNetwork
from dynacd_stream.explanation.traffic import CommunityTraffic, traffic

_MOST_PLACES, _MOST_ROADS, _MOST_ODD_LINKS, _SNAPSHOTS_IN_STRIP = 20, 60, 150, 60
# In the drawing's units, of which it is 400 wide.
_RING, _LARGEST_DISC, _SMALLEST_DISC, _WIDEST_ROAD = 132, 40, 5, 16

Point = tuple[float, float]


class Disc(NamedTuple):
    """A community's disc. With no `number`, it stands for all the smaller ones."""

    number: int | None
    leader: Hashable | None
    nodes: int
    inside: float
    outside: float
    x: float
    y: float
    radius: float
    label_x: float
    label_y: float


class Road(NamedTuple):
    first: Disc
    second: Disc
    traffic: float
    before: float | None
    width: float
    path: str


class OddLink(NamedTuple):
    alert: Alert
    link: Link
    ends: tuple[Point, Point]
    path: str


@dataclass(frozen=True)
class MapView:
    """`strip` holds the snapshots around this one, each with its number of high alerts."""

    snapshot: str
    before: str | None
    after: str | None
    strip: list[tuple[str, int]]
    directed: bool
    measure: str
    n_edges: int
    n_nodes: int
    places: list[Disc]
    roads: list[Road]
    odd_links: list[OddLink]
    n_odd_links: int


def position_of(network: FittedNetwork, snapshot: str | None) -> int:
    """None is the newest."""
    if snapshot is not None and snapshot not in network.labels:
        raise InputError(f"the window has no snapshot {clip(snapshot)!r}, so it cannot be mapped")
    return len(network.labels) - 1 if snapshot is None else network.labels.index(snapshot)


def map_view(
    network: FittedNetwork, at: int, alerts: Sequence[Alert], n_high: Mapping[str, int]
) -> MapView:
    """`alerts` are this snapshot's, the most urgent first."""
    labels, history = network.labels, network.scorer.history
    numbers, groups = _grouped(network)
    weights = network.volumes_at(at)
    now, before = traffic(history, at, weights, groups, len(numbers)), None
    earlier = network.volumes_at(at - 1) if at and weights else None
    if at and (earlier or not weights):
        before = traffic(history, at - 1, earlier, groups, len(numbers)).between
    places = _places(network, numbers, groups, now)
    odd = list(_odd_links(network, alerts, places, groups))
    stop = min(max(at + _SNAPSHOTS_IN_STRIP // 2, _SNAPSHOTS_IN_STRIP), len(labels))
    return MapView(
        snapshot=labels[at],
        before=labels[at - 1] if at else None,
        after=labels[at + 1] if at + 1 < len(labels) else None,
        strip=[(each, n_high.get(each, 0)) for each in labels[:stop][-_SNAPSHOTS_IN_STRIP:]],
        directed=history.directed,
        measure="weight" if weights else "edges",
        n_edges=now.n_edges,
        n_nodes=int(now.active.sum()),
        places=places,
        roads=_roads(places, now.between, before),
        odd_links=odd[:_MOST_ODD_LINKS][::-1],
        n_odd_links=len(odd),
    )


def _grouped(network: FittedNetwork) -> tuple[list[int | None], Ints]:
    """The community of each place, and the place of each node."""
    home = network.communities.home
    sizes = np.bincount(home)
    present = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    apart = np.sort(present if len(present) <= _MOST_PLACES else present[: _MOST_PLACES - 1])
    places = np.full(len(sizes), len(apart))
    places[apart] = np.arange(len(apart))
    return [*apart.tolist(), *[None] * (len(apart) < len(present))], places[home]


def _places(
    network: FittedNetwork, numbers: list[int | None], groups: Ints, now: CommunityTraffic
) -> list[Disc]:
    active, inside = np.bincount(groups[now.active], minlength=len(numbers)), now.between.diagonal()
    outside = now.between.sum(axis=0) + now.between.sum(axis=1) - 2 * inside
    ring = _RING if len(numbers) > 1 else 0
    largest = min(_LARGEST_DISC, 0.95 * _RING * math.sin(math.pi / max(len(numbers), 2)))
    # Against the window's sizes, so that a quiet snapshot looks quiet.
    radii = (largest * np.sqrt(active / np.bincount(groups).max())).clip(_SMALLEST_DISC).round(1)
    places = []
    for place, k in enumerate(numbers):
        angle, radius = 2 * math.pi * place / len(numbers) - math.pi / 2, radii.item(place)
        leader = None if k is None else network.names[network.communities.leaders(k, 1)[0]]
        figures = active.item(place), inside.item(place), outside.item(place)
        label = _polar(ring + radius + 13, angle)
        places.append(Disc(k, leader, *figures, *_polar(ring, angle), radius, *label))
    return places


def _roads(places: list[Disc], now: Floats, before: Floats | None) -> list[Road]:
    """The busiest first."""
    rows, columns = np.nonzero(np.triu(now, 1))
    order = np.argsort(-now[rows, columns], kind="stable")[:_MOST_ROADS]
    return [
        Road(
            places[k],
            places[m],
            now.item(k, m),
            None if before is None else before.item(k, m),
            round(max(_WIDEST_ROAD * math.sqrt(now[k, m] / now.max()), 0.5), 1),
            _curve((places[k].x, places[k].y), (places[m].x, places[m].y)),
        )
        for k, m in zip(rows[order].tolist(), columns[order].tolist(), strict=True)
    ]


def _odd_links(
    network: FittedNetwork, alerts: Sequence[Alert], places: list[Disc], groups: Ints
) -> Iterator[OddLink]:
    links: dict[tuple[str, str], tuple[Alert, Link]] = {}
    for alert in alerts:
        for link in alert.links:
            # A node that has lost its partners has only earlier links, which are not odd.
            if link.snapshot == alert.snapshot or alert.measure != "partners":
                links.setdefault((link.source, link.target), (alert, link))
    numbers = network.numbers if links else {}
    for ends, (alert, link) in links.items():
        if all(name in numbers for name in ends):
            start, stop = (_spot(name, places[groups[numbers[name]]]) for name in ends)
            yield OddLink(alert, link, (start, stop), _curve(start, stop))


def _spot(name: str, place: Disc) -> Point:
    """Where in its disc a node stands. It follows from the name, so a path joins up."""
    turn, reach = divmod(zlib.crc32(name.encode()), 2**16)
    x, y = _polar(0.8 * place.radius * math.sqrt(reach / 2**16), 2 * math.pi * turn / 2**16)
    return round(place.x + x, 1), round(place.y + y, 1)


def _polar(distance: float, angle: float) -> Point:
    return round(distance * math.cos(angle), 1), round(distance * math.sin(angle), 1)


def _curve(start: Point, stop: Point) -> str:
    """Longer lines bend further toward the middle, which keeps them clear of other discs."""
    kept = 1 - min(math.dist(start, stop) / (2 * _RING), 1) ** 0.7
    x, y = (round(kept * (a + b) / 2, 1) for a, b in zip(start, stop, strict=True))
    return f"M{start[0]} {start[1]}Q{x} {y} {stop[0]} {stop[1]}"
