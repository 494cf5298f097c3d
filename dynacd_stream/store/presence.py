"""Which daemons are on one PostgreSQL, shown in advisory locks that end with their holders."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import sqlalchemy as sa

from dynacd_stream.store.database import Database

_LOCKS = sa.text(
    "SELECT classid::int, objid::int, pid FROM pg_locks WHERE locktype = 'advisory' "
    "AND objsubid = 2 AND classid IN (:offers, :serves) "
    "AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
)


class Attendance(NamedTuple):
    """By network key: the daemons that could serve it, and the one that does."""

    me: int
    offers: dict[int, set[int]]
    serving: dict[int, int]


class Presence:
    """Not for use by several threads."""

    def __init__(self, database: Database) -> None:
        self._session = database.session()
        self._shown: set[tuple[int, int]] = set()

    def answer(self, offered: Iterable[int], served: Iterable[int]) -> Attendance:
        """Show this daemon's networks, and read everyone's."""
        session = self._session
        offering, serves = session.key("offers"), session.key("serves")
        showing = {(offering, key) for key in offered} | {(serves, key) for key in served}
        for lock in showing - self._shown:
            session.run(sa.select(sa.func.pg_advisory_lock_shared(*lock)))
        for lock in self._shown - showing:
            session.run(sa.select(sa.func.pg_advisory_unlock_shared(*lock)))
        self._shown = showing
        offers: dict[int, set[int]] = defaultdict(set)
        serving = {}
        for kind, key, daemon in session.run(_LOCKS, offers=offering, serves=serves):
            if kind == offering:
                offers[key].add(daemon)
            else:
                serving[key] = daemon
        [[me]] = session.run(sa.select(sa.func.pg_backend_pid()))
        return Attendance(me, dict(offers), serving)

    def close(self) -> None:
        self._session.close()
        self._shown = set()
