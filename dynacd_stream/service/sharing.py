"""How the daemons on one PostgreSQL share the networks out.

Each daemon shows, in advisory locks, which networks it could serve and which it does. All of them
read the same locks and work out the same plan. The plan is advice: the owner lock alone decides.
"""

import time
import zlib
from collections import Counter
from collections.abc import Collection, Mapping
from typing import TypeVar

from dynacd_stream.core.errors import StoreError
from dynacd_stream.store.database import Database
from dynacd_stream.store.presence import Presence

GRACE_SECONDS = 10
_PASSED_OVER_SECONDS = 600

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
        self._presence = Presence(database)
        self._keys = {name: zlib.crc32(name.encode()) >> 1 for name in names}
        self._vacant_since: dict[tuple[int, int], float] = {}
        self._passed_over: dict[int, float] = {}

    def wanted(self, owned: Collection[str]) -> set[str]:
        """The networks that this daemon should serve, given those that it does."""
        try:
            served = [self._keys[name] for name in owned]
            me, offers, serving = self._presence.answer(self._keys.values(), served)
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
        self._presence.close()
