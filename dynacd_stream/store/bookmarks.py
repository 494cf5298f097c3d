"""How far each network has come in the buckets and queries that it pulls from."""

from collections.abc import Mapping

import sqlalchemy as sa

from dynacd_stream.store.schema import bookmarks
from dynacd_stream.store.sql import change_where_in, upsert


def load(connection: sa.Connection, network_id: int, source: str) -> dict[str, str]:
    query = sa.select(bookmarks.c.item, bookmarks.c.value).where(*_own(network_id, source))
    return {row.item: row.value for row in connection.execute(query)}


def save(
    connection: sa.Connection, network_id: int, source: str, changed: Mapping[str, str | None]
) -> None:
    """None deletes a bookmark."""
    own = {"network_id": network_id, "source": source}
    kept = [{**own, "item": item, "value": value} for item, value in changed.items() if value]
    upsert(connection, bookmarks, kept)
    gone = [item for item, value in changed.items() if not value]
    deletion = sa.delete(bookmarks).where(*_own(network_id, source))
    change_where_in(connection, deletion, bookmarks.c.item, gone)


def _own(network_id: int, source: str) -> tuple[sa.ColumnElement[bool], ...]:
    return bookmarks.c.network_id == network_id, bookmarks.c.source == source
