"""An alert's links, laid out as a drawing of who reached whom and as a timeline."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from dynacd_stream.core.link import Link

_MOST_NODES_DRAWN = 16


class TimedLink(NamedTuple):
    """A link, with where its bar starts and how long it is, as shares of the timeline."""

    number: int
    link: Link
    start: float | None
    length: float


class Arc(NamedTuple):
    """Link `number` runs between two rows of the drawing."""

    number: int
    source: int
    target: int


@dataclass(frozen=True)
class Story:
    """`nodes` are the drawing's rows, in the order in which they come into it."""

    steps: list[TimedLink]
    span: tuple[datetime, datetime] | None
    nodes: list[str]
    arcs: list[Arc]
    n_nodes: int


def story(links: Sequence[Link]) -> Story:
    times = [time for link in links for time in (link.first, link.last) if time]
    span = (min(times), max(times)) if times else None
    steps = [TimedLink(n, link, *_bar(link, span)) for n, link in enumerate(links, 1)]
    nodes = list(dict.fromkeys(end for link in links for end in (link.source, link.target)))
    # The victims of a scan must not crowd out the nodes from which the story goes on.
    leading = {link.source for link in links} | {link.target for link in links[-1:]}
    drawn = set(sorted(nodes, key=lambda name: name not in leading)[:_MOST_NODES_DRAWN])
    rows = {name: row for row, name in enumerate(name for name in nodes if name in drawn)}
    arcs = [
        Arc(number, rows[link.source], rows[link.target])
        for number, link, *_ in steps
        if link.source in rows and link.target in rows
    ]
    return Story(steps, span, list(rows), arcs, len(nodes))


def _bar(link: Link, span: tuple[datetime, datetime] | None) -> tuple[float | None, float]:
    if not (span and link.first and link.last) or span[0] == span[1]:
        return None, 0
    whole = span[1] - span[0]
    return (link.first - span[0]) / whole, (link.last - link.first) / whole
