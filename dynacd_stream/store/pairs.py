"""Listing the pairs' cached counts and scores. NumPy is imported late, for other listings' sake."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Literal

import sqlalchemy as sa

from dynacd_stream.store import nodes
from dynacd_stream.store.schema import snapshots

if TYPE_CHECKING:
    from dynacd_stream.store.pair_layers import Columns

COLUMNS = (
    *("source", "target", "q", "misfit", "first_seen", "last_seen", "scored_at"),
    *("a0", "n01", "n10", "n11", "weight"),
)
Order = Literal["q", "misfit"]
_ROWS_AT_ONCE = 100_000


def count(connection: sa.Connection, network_id: int, node: str | None = None) -> int:
    return len(_chosen(connection, network_id, node, ["pair"])["pair"])


def listing(
    connection: sa.Connection,
    network_id: int,
    order: Order,
    node: str | None = None,
    limit: int | None = None,
    offset: int = 0,
) -> Iterator[dict[str, Any]]:
    """Highest score first. Rows are made as they are needed, since there may be many millions."""
    import numpy as np

    from dynacd_stream.core.keys import pair_ends
    from dynacd_stream.store.pair_layers import read, taken

    scores = _chosen(connection, network_id, node, ["pair", "q", "misfit"])
    if limit and offset + limit < len(scores[order]):
        least = np.partition(scores[order], -(offset + limit))[-(offset + limit)]
        scores = taken(scores, scores[order] >= least)
    ranking = np.lexsort((-scores["misfit" if order == "q" else "q"], -scores[order]))
    chosen = scores["pair"][ranking[offset:][:limit]]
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


def _chosen(
    connection: sa.Connection, network_id: int, node: str | None, names: list[str]
) -> "Columns":
    from dynacd_stream.core.keys import pair_ends
    from dynacd_stream.store.pair_layers import read, taken

    columns = read(connection, network_id, names)
    if node is None:
        return columns
    wanted = nodes.ids_of(connection, network_id, [node]).get(node, -1)
    low, high = pair_ends(columns["pair"])
    return taken(columns, (low == wanted) | (high == wanted))
