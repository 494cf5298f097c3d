"""Which daemons are on one PostgreSQL, shown in advisory locks that end with their holders."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import sqlalchemy as sa

from dynacd_stream.store.database import Database

_OFFERS, _SERVES = 0x64796E11, 0x64796E12
_LOCKS = sa.text(
    "SELECT classid::int, objid::int, pid FROM pg_locks WHERE locktype = 'advisory' "
    "AND objsubid = 2 AND classid IN (:offers, :serves) "
    "AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
).bindparams(offers=_OFFERS, serves=_SERVES)


class Attendance(NamedTuple):
    """By network key: the daemons that could serve it, and the one that does."""

    me: int
    offers: dict[int, set[int]]
    serving: dict[int, int]


class Presence:
    """Not for use by several threads."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._connection: sa.Connection | None = None
        self._shown: set[tuple[int, int]] = set()

    def answer(self, offered: Iterable[int], served: Iterable[int]) -> Attendance:
        """Show this daemon's networks, and read everyone's."""
        showing = {(_OFFERS, key) for key in offered} | {(_SERVES, key) for key in served}
        with self._database.translated():
            if self._connection is None:
                self._connection = self._database.engine.connect()
                self._connection.execution_options(isolation_level="AUTOCOMMIT")
            connection = self._connection
            for lock in showing - self._shown:
                connection.execute(sa.select(sa.func.pg_advisory_lock_shared(*lock)))
            for lock in self._shown - showing:
                connection.execute(sa.select(sa.func.pg_advisory_unlock_shared(*lock)))
            self._shown = showing
            locks = connection.execute(_LOCKS).all()
            me = connection.execute(sa.select(sa.func.pg_backend_pid())).scalar_one()
        offers: dict[int, set[int]] = defaultdict(set)
        serving = {}
        for kind, key, daemon in locks:
            if kind == _OFFERS:
                offers[key].add(daemon)
            else:
                serving[key] = daemon
        return Attendance(me, dict(offers), serving)

    def close(self) -> None:
        if self._connection is not None:
            self._connection.invalidate()
            self._connection.close()
        self._connection, self._shown = None, set()
