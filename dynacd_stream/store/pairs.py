"""Listing the pairs' cached counts and scores."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import sqlalchemy as sa

from dynacd_stream.core.alert import PairOrder
from dynacd_stream.core.arrays import Floats
from dynacd_stream.core.keys import pair_ends
from dynacd_stream.store import nodes
from dynacd_stream.store.pair_layers import Columns, joined, read, stream, taken
from dynacd_stream.store.schema import snapshots

COLUMNS = (
    *("source", "target", "q", "misfit", "first_seen", "last_seen", "scored_at"),
    *("a0", "n01", "n10", "n11", "weight"),
)
_ROWS_AT_ONCE = 100_000
# "recent" is misfit, halved for every so many snapshots since the pair first linked.
_HALF_LIFE = 3


def count(connection: sa.Connection, network_id: int, node: str | None = None) -> int:
    return sum(len(each["pair"]) for each in _chosen(connection, network_id, node, ["pair"]))


def listing(
    connection: sa.Connection,
    network_id: int,
    order: PairOrder,
    node: str | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> Iterator[dict[str, Any]]:
    """Highest score first. Rows are made as they are needed, since there may be many millions."""

    def ranked(parts: list[Columns], most: int | None) -> Columns:
        scores = joined(parts)
        if most and most < len(scores[order]):
            scores = taken(scores, scores[order] >= np.partition(scores[order], -most)[-most])
        second = scores["misfit" if order == "q" else "q"]
        return taken(scores, np.lexsort((-second, -scores[order]))[:most])

    best: list[Columns] = []
    names_read = ["pair", "q", "misfit", *["first_seen"] * (order == "recent")]
    freshness = _freshness(connection, network_id)
    for part in _chosen(connection, network_id, node, names_read):
        if order == "recent":
            part = part | {order: part["misfit"] * freshness[part["first_seen"]]}
        best = [ranked([*best, part], offset + limit)] if limit else [*best, part]
    if not best:
        return
    chosen = ranked(best, None)["pair"][offset:][:limit]
    found = read(connection, network_id, only=np.sort(chosen))
    places = np.searchsorted(found["pair"], chosen)

    own = snapshots.c.network_id == network_id
    labels = dict(connection.execute(sa.select(snapshots.c.id, snapshots.c.label).where(own)).all())
    names = nodes.names_of(connection, network_id, np.unique(pair_ends(chosen)).tolist())
    for first in range(0, len(places), _ROWS_AT_ONCE):
        part = taken(found, places[first : first + _ROWS_AT_ONCE])
        values = {name: column.tolist() for name, column in part.items()}
        for name, ends in zip(COLUMNS, pair_ends(part["pair"]), strict=False):
            values[name] = [names[end] for end in ends.tolist()]
        for name in ("first_seen", "last_seen", "scored_at"):
            values[name] = [labels[each] for each in values[name]]
        values["weight"] = [None if math.isnan(each) else each for each in values["weight"]]
        for row in zip(*(values[name] for name in COLUMNS), strict=True):
            yield dict(zip(COLUMNS, row, strict=True))


def _freshness(connection: sa.Connection, network_id: int) -> Floats:
    """By snapshot id. The links of the first snapshot were there before, so they are no news."""
    own = sa.select(snapshots.c.id, snapshots.c.state).where(snapshots.c.network_id == network_id)
    rows = connection.execute(own.order_by(snapshots.c.position.desc())).all()
    newest_first = [id for id, state in rows if state == "applied"][:-1]
    found = np.zeros(max((id for id, _ in rows), default=0) + 1)
    found[newest_first] = 0.5 ** (np.arange(len(newest_first)) / _HALF_LIFE)
    return found


def _chosen(
    connection: sa.Connection, network_id: int, node: str | None, names: list[str]
) -> Iterator[Columns]:
    if node is None:
        yield from stream(connection, network_id, names)
        return
    wanted = nodes.ids_of(connection, network_id, [node]).get(node, -1)
    for part in stream(connection, network_id, names):
        low, high = pair_ends(part["pair"])
        yield taken(part, (low == wanted) | (high == wanted))
