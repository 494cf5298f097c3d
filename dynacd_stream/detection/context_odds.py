"""What context says of a snapshot's links. `context.py` works it out, and alone needs Polars."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dynacd_stream.core.arrays import NO_KEYS, Floats, Ints, locate
from dynacd_stream.core.edge_details import NumberedDetails
from dynacd_stream.core.keys import pack_edge, pair_keys
from dynacd_stream.detection.activity import FirstLinks
from dynacd_stream.detection.new_partners import NewPartners

if TYPE_CHECKING:
    import polars as pl

DetailsAt = Callable[[int], NumberedDetails | None]

# With the words for each.
SCOPES = {
    "link": "the link",
    "source": "its source",
    "target": "its target",
    "communities": "their communities",
    "network": "the network",
}


class Novelty(NamedTuple):
    """A link's oddest value: when it first came, and the scopes in which it is new."""

    column: str
    value: str
    first: int | None
    scopes: tuple[str, ...]

    def __str__(self) -> str:
        """`prune` finds a value in a reason by the name of its column just before it."""
        widest = ["network"] if "network" in self.scopes else self.scopes
        *others, last = (SCOPES[scope] for scope in widest)
        where = f"{', '.join(others)} and {last}" if others else last
        return f"{self.column} {self.value} is new for {where}"


class ContextOdds(NamedTuple):
    """The log-odds that context adds, for the sorted `edges` that have a value new to them.

    `oddest` has a row for each, with its `column`, `value`, `first` and where it is new.
    """

    edges: Ints = NO_KEYS
    odds: Floats = np.empty(0)
    oddest: "pl.DataFrame | None" = None
    n_compared: int = 0

    def of(self, edges: Ints) -> Floats:
        return np.append(self.odds, 0.0)[locate(self.edges, edges)]

    def of_pairs(self, pairs: Ints) -> Floats:
        """That of the odder direction. One that has no new value does not count."""
        odds = np.append(self.odds, np.nan)
        ways = (odds[locate(self.edges, pack_edge(pairs, way))] for way in (False, True))
        return np.asarray(np.nan_to_num(np.fmax(*ways)))

    def added_to(self, partners: NewPartners, links: FirstLinks) -> NewPartners:
        """A node's links tend to have the same port and user, so they share what those add."""
        if not len(self.edges):
            return partners
        odds, counts = self.of_pairs(pair_keys(links.node, links.partner)), np.diff(links.offsets)
        return partners._replace(
            evidence=partners.evidence + links.added_up(odds) / counts.clip(1),
            odds=partners.odds + odds / np.maximum(counts[links.node], counts[links.partner]),
        )

    def novelty(self, edge: int) -> Novelty | None:
        place = locate(self.edges, np.array([edge])).item() if len(self.edges) else -1
        if place < 0 or self.oddest is None or self.odds[place] <= 0:
            return None
        row = self.oddest.row(place, named=True)
        scopes = tuple(scope for scope in SCOPES if row[f"new for {scope}"])
        return Novelty(row["column"], row["value"], row["first"], scopes) if scopes else None
