"""How the daemons on one PostgreSQL share the networks out.

Each daemon shows, in advisory locks, which networks it could serve and which it does. All of them
read the same locks and work out the same plan. The plan is advice: the owner lock alone decides.
"""

import time
import zlib
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from typing import TypeVar

import sqlalchemy as sa

from dynacd_stream.errors import StoreError
from dynacd_stream.store.database import Database

GRACE_SECONDS = 10
_PASSED_OVER_SECONDS = 600
_OFFERS, _SERVES = 0x64796E11, 0x64796E12
_LOCKS = sa.text(
    "SELECT classid::int, objid::int, pid FROM pg_locks WHERE locktype = 'advisory' "
    "AND objsubid = 2 AND classid IN (:offers, :serves) "
    "AND database = (SELECT oid FROM pg_database WHERE datname = current_database())"
).bindparams(offers=_OFFERS, serves=_SERVES)

Key = TypeVar("Key", int, str)


def plan(offers: Mapping[Key, Collection[int]], serving: Mapping[Key, int]) -> dict[Key, int]:
    """A daemon for each network. A network that is served moves only to even out the load.

    >>> plan({"mail": [1, 2], "web": [1, 2]}, {"mail": 1, "web": 1})
    {'mail': 2, 'web': 1}
    """
    chosen = {key: daemon for key, daemon in serving.items() if daemon in offers.get(key, ())}
    load, moved = Counter(chosen.values()), True
    while moved:
        moved = False
        for key in sorted(offers, key=lambda key: (len(offers[key]), key)):
            idlest = min(offers[key], key=lambda daemon: (load[daemon], daemon))
            if key in chosen:
                if load[chosen[key]] - load[idlest] < 2:
                    continue
                load[chosen[key]] -= 1
            chosen[key], moved = idlest, True
            load[idlest] += 1
    return chosen


class Sharing:
    """Not for use by several threads."""

    def __init__(self, database: Database, names: Collection[str]) -> None:
        self._database = database
        self._keys = {name: zlib.crc32(name.encode()) >> 1 for name in names}
        self._connection: sa.Connection | None = None
        self._shown: set[tuple[int, int]] = set()
        self._vacant_since: dict[tuple[int, int], float] = {}
        self._passed_over: dict[int, float] = {}

    def wanted(self, owned: Collection[str]) -> set[str]:
        """The networks that this daemon should serve, given those that it does."""
        try:
            with self._database.translated():
                me, offers, serving = self._exchange(owned)
        except StoreError:
            self.close()
            return set(self._keys)
        now = time.monotonic()
        self._passed_over = {k: end for k, end in self._passed_over.items() if end > now}
        for key, daemons in offers.items():
            offers[key] = daemons - (self._passed_over.keys() - {serving.get(key)}) or daemons
        chosen = plan(offers, serving)
        # A daemon that is connected but frozen must not leave its share unserved.
        self._vacant_since = {
            (key, daemon): self._vacant_since.get((key, daemon), now)
            for key, daemon in chosen.items()
            if key not in serving and daemon != me
        }
        for (_, daemon), since in self._vacant_since.items():
            if now - since > GRACE_SECONDS:
                self._passed_over[daemon] = now + _PASSED_OVER_SECONDS
        return {name for name, key in self._keys.items() if chosen.get(key, me) == me}

    def close(self) -> None:
        if self._connection is not None:
            self._connection.invalidate()
            self._connection.close()
        self._connection, self._shown = None, set()

    def _exchange(self, owned: Collection[str]) -> tuple[int, dict[int, set[int]], dict[int, int]]:
        if self._connection is None:
            self._connection = self._database.engine.connect()
            self._connection.execution_options(isolation_level="AUTOCOMMIT")
            # Or else a machine that vanishes would seem to serve its networks for hours.
            self._connection.exec_driver_sql(
                "SET tcp_keepalives_idle = 30; SET tcp_keepalives_interval = 10;"
                "SET tcp_keepalives_count = 3"
            )
        connection = self._connection
        showing = {(_OFFERS, key) for key in self._keys.values()}
        showing |= {(_SERVES, self._keys[name]) for name in owned}
        for lock in showing - self._shown:
            connection.execute(sa.select(sa.func.pg_advisory_lock_shared(*lock)))
        for lock in self._shown - showing:
            connection.execute(sa.select(sa.func.pg_advisory_unlock_shared(*lock)))
        self._shown = showing
        offers: dict[int, set[int]] = defaultdict(set)
        serving = {}
        for kind, key, daemon in connection.execute(_LOCKS):
            if kind == _OFFERS:
                offers[key].add(daemon)
            else:
                serving[key] = daemon
        me: int = connection.execute(sa.select(sa.func.pg_backend_pid())).scalar_one()
        return me, dict(offers), serving
